"""What depends on the data alone, and so is done once: presolve, first units, and convexity."""

from dataclasses import replace
from typing import NamedTuple

from jax import Array

from jaxipm._ipm.convexity import convexity
from jaxipm._ipm.head_start import HeadStart
from jaxipm._ipm.method import Method
from jaxipm._ipm.recovery import PrimalDual
from jaxipm._problem.check import Check, check
from jaxipm._problem.data import Problem
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._problem.scaling import Factors, Scaler
from jaxipm._settings import Settings


class Limits(NamedTuple):
    tol: Array
    maxiter: Array


class Prepared:
    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        method: Method,
        settings: Settings,
        flattened: bool,
        head_start: HeadStart | None = None,
    ) -> None:
        if problem.warm_start is not None:
            settings = replace(settings, corrections=settings.warm_corrections)
        self.problem, (self.tol, self.maxiter) = problem, limits
        self.method, self.settings, self.flattened = method, settings, flattened
        self.head_start = head_start
        self.scaler = Scaler(problem, settings)
        self.convexity = convexity(problem, settings)

    def scaled(self, factors: Factors, costs: Array | bool = True) -> ScaledProblem:
        return self.scaler.scaled(factors, self.tol, self.convexity.ridge, costs)

    def check(self, point: PrimalDual, barrier: Array | None = None) -> Check:
        x, y, _, z, *_ = point
        return check(self.problem, x, y, z, barrier, self.convexity.blur, self.tol, self.settings)
