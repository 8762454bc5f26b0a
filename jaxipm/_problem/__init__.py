"""One problem's data, as the user gives them and as the method sees them.

Every problem is brought to one form:

    minimise cᵀx + ½ xᵀPx   subject to   A x = b,   G x + s = h,   s ≥ 0,

with multipliers y and z ≥ 0 such that c + P x + Aᵀy + Gᵀz = 0. G stacks the limits of the rows
and the bounds of the variables. Each (s, z) is a complementary *pair*. For the paper's
standard form G = −I, so the paper's pair (x, s) is (s, z) here, and its y is −y.

The rows of A_soc are further rows with an upper limit, whose s and z lie in second-order `cones`.
"""
