"""Presolve: the reductions that constant data allow, and the way back to the problem as posed.

`search` finds them in NumPy, and `plan` describes them as a static `Reduction`. That gathers the
reduced problem and spreads its answer, and `postsolve` gives the multipliers of what was removed.

All of these number the limits alike, as if every row and variable had two: the rows' upper limits,
their lower ones, the lower bounds and the upper bounds. The rows are those of A_ub and then of
A_eq. Each limit reads gᵀx ≤ h, so a lower one is negated. An equality's y is in its upper limit's
place.
"""
