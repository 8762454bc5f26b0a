"""A call that has been read and checked."""

from typing import Any, NamedTuple

import jax

from jaxipm._api.forms import Form
from jaxipm._api.options import Options
from jaxipm._ipm.prepared import Limits
from jaxipm._problem.data import Problem


class Program(NamedTuple):
    """All that shapes the compiled program, beside the shapes of the arrays."""

    form: Form
    options: Options
    structure: Any  # Of the problem and its limits.


class Call(NamedTuple):
    """It is flat, since `jit` takes far longer over a tree."""

    program: Program
    leaves: list[Any]

    @classmethod
    def of(cls, form: Form, problem: Problem, limits: Limits, options: Options) -> "Call":
        leaves, structure = jax.tree.flatten((problem, limits))
        return cls(Program(form, options, structure), leaves)

    def parts(self) -> tuple[Form, Problem, Limits, Options]:
        form, options, structure = self.program
        problem, limits = jax.tree.unflatten(structure, self.leaves)
        return form, problem, limits, options
