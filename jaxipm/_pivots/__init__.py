"""Pivots: they go on from a warm start, and take the path's optimum to a vertex.

They work on the *bounded form*, in which each row has a variable of its own:

    minimise cᵀx + ½ xᵀPx   subject to   lower ≤ v ≤ upper,   v = (x, A x).

The reduced costs d have an entry for each of v. The rows' are their marginals, and the others
follow as c + P x − Aᵀ(the rows'). At an optimum d > 0 only at a lower limit, and d < 0 only at an
upper one.
"""
