"""The fast path: follow the path in float32 until the optimum is in sight, and end in float64.

It decides only what is plainly optimal. Every other problem gets a head start in `_ipm/solver`.
"""
