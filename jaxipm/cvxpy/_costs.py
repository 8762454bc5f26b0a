"""What the losses need of a layer whose one parameter is the cost."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm.cvxpy._canonical import NOWHERE, Canonical
from jaxipm.cvxpy._values import Shapes, read_values


@dataclass(frozen=True, eq=False)
class CostMaps:
    """From the model's parameter and variables to the vectors c and x of the canonical form."""

    program: Canonical
    shapes: Shapes

    @classmethod
    def checked(cls, program: Canonical, shapes: Shapes) -> "CostMaps":
        need = "a loss needs a CVXPY layer whose one parameter is the cost"
        if len(shapes) != 1:
            names = ", ".join(name for name, _ in shapes) or "none"
            raise ValueError(f"{need}, but its parameters are: {names}")
        blocks = program.equalities, program.inequalities, program.cones
        others = [program.P.entries, *(rows.b for rows in blocks), *(r.A.entries for r in blocks)]
        if any(part.varies.any() for part in others):
            raise ValueError(
                f"{need}, but {shapes[0][0]} is in a constraint or in a term that is not linear"
            )
        return cls(program, shapes)

    def costs(self, value: Any) -> Array:
        flat, batch, dtype = read_values(self.shapes, [value])
        return jnp.broadcast_to(self.program.c(flat, dtype), (*batch, len(self.program.c)))

    def decisions(self, values: Any) -> Array:
        """Entries that the layer does not return are zero, so the objective must not need them."""
        c, P = self.program.c, self.program.P
        places = [at for at in jax.tree.leaves(self.program.places) if (at < len(c)).all()]
        positions = np.concatenate([np.zeros(0, int), *(at.ravel() for at in places)])
        in_objective = np.union1d(np.flatnonzero(c.varies | (c.constant != 0)), P.rows)
        if not np.isin(in_objective, positions).all():
            raise ValueError(
                "decisions cannot be given for this CVXPY layer: its objective depends on "
                "variables that it does not return, such as those that CVXPY adds for abs. "
                "Use regret or spo_plus, without decisions"
            )

        values = [values] if len(places) == 1 and not isinstance(values, tuple) else values
        if not isinstance(values, list | tuple) or len(values) != len(places):
            raise TypeError(f"decisions must be a tuple of the layer's {len(places)} variables")
        flat, batch, dtype = read_values(tuple(("decisions", at.shape) for at in places), values)
        entries = jnp.concatenate([jnp.broadcast_to(f, (*batch, f.shape[-1])) for f in flat], -1)
        # A symmetric variable has each entry twice.
        targets, sources = np.unique(positions, return_index=True)
        targets, sources = targets[targets != NOWHERE], sources[targets != NOWHERE]
        return jnp.zeros((*batch, len(c)), dtype).at[..., targets].set(entries[..., sources])
