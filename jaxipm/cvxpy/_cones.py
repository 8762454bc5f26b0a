"""Name what a model needs beyond linear rows and second-order cones."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
from cvxpy.atoms import EXP_ATOMS, POWCONE_ATOMS, POWCONE_ND_ATOMS, PSD_ATOMS
from cvxpy.constraints import PSD, ExpCone, OpRelEntrConeQuad, PowCone3D, PowConeND

# For each kind of cone, the atoms and the constraints that CVXPY reduces to it.
OTHER_CONES = {
    "the semidefinite cone": (*PSD_ATOMS, PSD, OpRelEntrConeQuad),
    "the exponential cone": (*EXP_ATOMS, ExpCone),
    "a power cone": (*POWCONE_ATOMS, *POWCONE_ND_ATOMS, PowCone3D, PowConeND),
}


def other_cone(problem: cp.Problem) -> str | None:
    """The first such need in words, with solvers that meet it."""
    for variable in problem.variables():
        if attributes := [name for name in ("PSD", "NSD") if variable.attributes[name]]:
            what = f"the variable {variable.name()} is {attributes[0]}, and so"
            return _sentence(what, "the semidefinite cone")
    for part in parts_of(problem.objective, *problem.constraints):
        # A subclass may be an approximation by second-order cones.
        for cone in (cone for cone, kinds in OTHER_CONES.items() if type(part) in kinds):
            kind = "constraint" if isinstance(part, cp.Constraint) else "atom"
            return _sentence(f"the {kind} {type(part).__name__} in {part}", cone)
    return None


def parts_of(*wholes: Any) -> Iterator[Any]:
    """Each of them, and all the expressions within, the outer ones first."""
    for whole in wholes:
        yield whole
        yield from parts_of(*whole.args)


def _sentence(what: str, cone: str) -> str:
    return (
        f"{what} needs {cone}, and jaxipm has only second-order cones. The solvers cp.CLARABEL and "
        "cp.SCS take it, and so does cvxpylayers"
    )
