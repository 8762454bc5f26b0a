"""The factor that a QP's pivots start from: that of the KKT system of its equalities."""

import jax.numpy as jnp
from jax import Array

from jaxipm._kkt.choice import kkt_solver
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.vectors import entry, join, largest
from jaxipm._pivots.bounded import Bounded, Point, joined
from jaxipm._problem.quadratic import row_sizes


class Equalities:
    """It has a proximal term where P may be singular, whose effect refinement takes away."""

    def __init__(self, form: Bounded, ridge: Array | None) -> None:
        problem, settings = form.problem, form.settings
        of_ub, of_eq = jnp.split(form.rows, [len(problem.b_ub)])
        self._A_ub = problem.A_ub.scaled(of_ub, form.columns)
        self._cuts = [len(form.c), len(form.c) + len(of_ub)]

        assert problem.P_diagonal is not None
        sizes = row_sizes(form.P, problem.P_diagonal * form.columns**2)
        self.stiffest = stiffest = jnp.where(largest(sizes) > 0, largest(sizes), 1)
        share = 0 if isinstance(form.P, Diagonal) else settings.proximity
        theta = jnp.where(sizes > 0, share * sizes, settings.flat_proximity * stiffest)
        theta += 0 if ridge is None else ridge * form.columns**2
        # About how far each variable follows a unit force. A flat one is tied to others by rows.
        compliance = 1 / jnp.where(sizes > 0, sizes, stiffest)
        reach = joined(compliance, form.A.squared() @ compliance)
        self.reach = jnp.where(reach > 0, reach, 1)

        A_eq = problem.A_eq.scaled(of_eq, form.columns)
        self._kkt = kkt_solver(A_eq, form.P, len(of_eq) > 0, form.c.dtype)
        inverted = self._kkt.inverts_E and len(of_eq) > 0
        give = settings.flat_proximity if inverted else settings.equality_give * settings.eps
        E, shift = give * self.reach[self._cuts[1] :], jnp.asarray(settings.rounding, theta.dtype)
        self._factor = self._kkt.factor(theta, E, shift)
        # Whether one solve is as good as several.
        self.is_exact = (theta == 0).all() & (not inverted)
        noise = jnp.where((sizes > 0).all(), 0, settings.eps / settings.flat_proximity)
        self._least_share = settings.pivot_margin * (give + noise)

        def to_force(j: Array) -> Array:
            return self.response(Point(jnp.zeros_like(form.units), form.unit_vector(j)))

        # `response` to a unit d_j. Whatever goes into it also goes into the factor or the reach.
        self.to_force = form.A.routines.remembering(to_force, form.size, (self._factor, self.reach))

    def response(self, given: Point) -> Array:
        """The equalities' d and the others' v that follow from the given rest, less any that is
        given of themselves. There are no costs."""
        (v_x, v_ub, v_eq), (d_x, d_ub, _) = (jnp.split(part, self._cuts) for part in given)
        x, lam = self._kkt.solve(self._factor, d_x + self._A_ub.T @ d_ub, v_eq)
        return joined(x - v_x, join(self._A_ub @ x - v_ub, -lam))

    def is_pivot(self, response: Array, j: Array) -> Array:
        """Unless j follows a unit force of its own further than this, what is held decides it."""
        return response > self._least_share * entry(self.reach, j)
