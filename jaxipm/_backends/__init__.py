"""Back ends, which run a function of one problem on a whole batch.

A *batch of rank r* is a pytree whose leaves all have r leading axes. Each of them has the
batch's size, or size 1 where the leaf is shared along it, so nothing shared is ever copied.
"""
