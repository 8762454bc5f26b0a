"""What it means to remove each setting, and a way to do so without compiling again."""

import dataclasses
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from math import inf
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

from jaxipm import _settings
from jaxipm._backends import dispatch
from jaxipm._backends.task import Pivots, Task
from jaxipm._batching.executor import Executor
from jaxipm._settings import Settings, settings_for

# A number, the name of another setting, or `AS_IN_FLOAT64`.
Replacement = float | str
AS_IN_FLOAT64 = "its value in float64"

DECIDE_THE_PROGRAM = (
    *("presolve_from_size", "presolve_share", "presolve_rounds", "presolve_comparisons"),
    *("most_updates", "pivots_per_row", "most_dense", "most_pushes", "most_held"),
)
OF_THE_FAST_PATH = (
    *("sighting_mu[0]", "sighting_mu[1]", "sighting_gap", "sighting_error", "short_steps"),
    *("short_step", "head_start_error", "head_start_retreat", "face_regularisation", "face_solves"),
    *("face_accuracy", "face_pivots", "face_pivots_per_row", "misread_pairs"),
)
# These steer Python or define the interface, so they stay what they are.
FIXED = {
    "default_tol": "the default of an argument",
    "default_maxiter": "the default of an argument",
    "eps": "a property of the dtype",
    "data_eps": "a property of the dtype",
    "corrections_from_size": "it decides what is compiled; `corrections` tries the rule itself",
    **dict.fromkeys(DECIDE_THE_PROGRAM, "it decides what is compiled"),
    **dict.fromkeys(OF_THE_FAST_PATH, "it steers the fast path, which is left out here"),
}

# The replacements to try, in order. A number turns the rule off, or takes its factor away.
REPLACEMENTS: dict[str, tuple[Replacement, ...]] = {
    # Scaling.
    "equilibration_passes": (1,),
    "small_constant": (0, "small_cost"),
    "small_cost": (0, "small_constant"),
    "far_bound": (inf, 1),
    "out_of_scale": (0,),
    "least_width": (0, 1),
    # Regularisation.
    "regularisation": (0,),
    "least_mu": (0,),
    "regularisation_growth": (1,),
    "uninverted_share": (1, 0),
    "second_inverse_share": (1,),
    "least_augmented_theta": (0,),
    "shift_growth": (1, "regularisation_growth"),
    "equality_regularisation": (0, 1),
    "inequality_regularisation": (0, inf),
    # Refinement.
    "refine_from_size": (inf, "corrections_from_size"),
    "refinement_accuracy": (1,),  # With 0 there are more passes, whose time is not measured.
    "refinement_floor": (0, 1),
    # Steps.
    "step_fraction": ("longest_step_fraction", "safe_step_fraction"),
    "longest_step_fraction": (1, "step_fraction"),
    "safe_step_fraction": ("step_fraction",),
    "corrections": (0, 1),
    "warm_corrections": ("corrections",),
    "correction_aim": (1,),
    # The check.
    "floor_shares[0]": (0,),
    "floor_shares[1]": (inf,),
    "gap_terms": (inf, 1),
    "resumptions": (inf, 1),
    # Termination.
    "separation": (1,),
    "vanished_share": (0, inf),
    "vanished_factor": (1,),
    "runaway_multiplier": (inf, "dwarfing"),
    "suspect_multiplier": (inf, 0),
    "rounded_share": (inf, 1),
    "divergence": (1, inf),
    "certificate_tols[0]": ("certificate_tols[1]",),
    "certificate_tols[1]": ("certificate_tols[0]", "certificate_tols[2]"),
    "certificate_tols[2]": ("certificate_tols[1]",),
    "support_exponent": (inf, 0.5),
    "polishing_rounds": (0, 1),
    "polishing_divergence": (inf,),
    "ruled_out_size": (0, 1),
    "unbounded_growth": (inf,),
    "implicit_slack": (inf, 1),
    "slack_resolution": (inf, 1),
    # Stalls.
    "progress": (1,),
    "patience[0]": ("patience[1]", inf),
    "patience[1]": ("patience[0]",),
    "patience[2]": ("patience[1]",),
    "creeping_count": (1,),
    "near_error": (0, inf),
    "close_error": (inf,),
    # Warm starts and guesses.
    "warm_distance": (inf,),
    "warm_mu": (1,),
    "active_set_guesses": (1,),
    "chain_passes": (0, 2),
    "multiplier_limit": (inf, 1),
    "exact_error": (0, "rounding"),
    "cancellation": (0,),
    # Active sets.
    "dependence": ("default_tol",),
    "row_margin": (1,),
    "flat_ridges": (0, 1),
    "unbalanced_share": (inf,),
    "active_set_accuracy": ("dependence",),
    "active_set_passes[0]": ("active_set_passes[1]",),
    "active_set_passes[1]": ("active_set_passes[0]",),
    # Pivots.
    "least_pivot": (0, "first_pivot"),
    "first_pivot": ("least_pivot",),
    "pivot_agreement": (inf,),
    "longest_stall": (inf,),
    "usual_rounds": ("most_rounds",),
    "most_rounds": ("usual_rounds",),
    "pivot_distance": (inf,),
    "held_distance": (1,),
    "crossover_steps": (1,),
    "perturbation": ("default_tol",),
    "few_steps": (0, inf),
    "unrefined_share": (0,),
    "fewest_held": (0,),
    "settled_error": (1, "exact_error"),
    "proximity": (0, "flat_proximity"),
    "flat_proximity": ("proximity",),
    "equality_give": (1,),
    "pivot_margin": (1,),
    # Convexity.
    "convexity_limit": ("curvature_rounding",),
    "curvature_rounding": ("data_eps",),
    "blur": (0, 1),
    "convexity_bracket": (inf,),
}

# What stands for infinity, so that a product with zero is zero and every loop ends.
LARGEST = {float: 1e30, int: 10_000}


def entries(settings: Settings) -> dict[str, float]:
    """Each number of the settings, by a name such as `progress` or `patience[1]`."""
    found = {}
    for name, value in dataclasses.asdict(settings).items():
        is_tuple = isinstance(value, tuple)
        found |= {f"{name}[{i}]": v for i, v in enumerate(value)} if is_tuple else {name: value}
    return found


def replacements() -> dict[str, tuple[Replacement, ...]]:
    """The table, and for each setting that float32 overrides, the removal of that."""
    wide, narrow = (entries(settings_for(dtype)) for dtype in (np.float64, np.float32))
    if absent := wide.keys() - REPLACEMENTS.keys() - FIXED.keys():
        raise SystemExit(f"{__file__} must say how to remove {', '.join(sorted(absent))}")
    targets = {by for each in REPLACEMENTS.values() for by in each if isinstance(by, str)}
    named = REPLACEMENTS.keys() | FIXED.keys() | targets
    if stale := {name for name in named - wide.keys() if not hasattr(Settings, name)}:
        raise SystemExit(f"{__file__} names what is no setting: {', '.join(sorted(stale))}")
    return {
        name: each + (AS_IN_FLOAT64,) * (wide[name] != narrow[name])
        for name, each in REPLACEMENTS.items()
    }


def values(settings: Settings, removed: Mapping[str, Replacement]) -> list[float]:
    """In the order of `entries`. A setting that is merged into a removed one follows it."""
    own, wide = entries(settings), entries(Settings())

    def value(name: str) -> float:
        if name not in removed:
            return own[name] if name in own else getattr(settings, name)
        if (by := removed[name]) == AS_IN_FLOAT64:
            return wide[name]
        return value(by) if isinstance(by, str) else by

    return [min(value(name), LARGEST[_type(name)]) for name in own]


def _type(name: str) -> type:
    declared = Settings.__annotations__[name.partition("[")[0]]
    return getattr(declared, "__args__", [declared])[0]


class Switchboard:
    """Within `connected`, each compiled program asks for its settings whenever it runs."""

    def __init__(self) -> None:
        self.removed: Mapping[str, Replacement] = {}
        self.usual: dict[Task, Settings] = {}  # What each task has asked `settings_for` for.

    @contextmanager
    def connected(self) -> Iterator[None]:
        """The XLA program then computes float32 data in float32, as it does on a TPU."""
        plain_run = dispatch.run

        def run(task: Task, batch: Any, rank: int, backend: Any, *earlier: Any, **_: Any) -> Any:
            problem, extra = batch
            kind = _SwitchedPivots if isinstance(task, Pivots) else _Switched
            switched = kind(task, self, backend.preference.name == "XLA")
            shape = jax.ShapeDtypeStruct((3 * len(entries(Settings())),), np.float32)
            parts = jax.pure_callback(lambda: self._parts(switched), shape)
            data = problem, (extra, parts[(None,) * rank])
            return plain_run(switched, data, rank, backend, *earlier)

        with (
            _everywhere("run", plain_run, run),
            _everywhere("Pivots", Pivots, (Pivots, _SwitchedPivots)),
            mock.patch.dict(Executor.__call__.__kwdefaults__, mapper=run),
            mock.patch.object(dispatch, "WITH_FLOAT64", ()),
            mock.patch.object(_settings, "max", jnp.maximum, create=True),
        ):
            yield

    def _parts(self, task: Task) -> np.ndarray:
        """Three float32 numbers add up to any float64 one, and get through while x64 is off."""
        left, parts = np.array(values(self.usual[task], self.removed)), []
        for _ in range(3):
            parts.append(left.astype(np.float32))
            left -= parts[-1]
        return np.concatenate(parts)


@dataclasses.dataclass(frozen=True)
class _Switched:
    """A task that takes its settings as further data."""

    task: Task
    switchboard: Switchboard
    on_xla: bool  # Its arithmetic differs, and so do its settings.

    def __call__(self, problem: Any, extra: Any) -> Any:
        def traced(*dtypes: Any) -> Settings:
            usual = self.switchboard.usual[self] = settings_for(*dtypes)
            fields: dict[str, Any] = {}
            for name, value in zip(entries(usual), sum(jnp.split(extra[1], 3)), strict=True):
                field = name.partition("[")[0]
                value = value.astype(np.int32) if _type(name) is int else value
                fields[field] = value if field == name else (*fields.get(field, ()), value)
            return dataclasses.replace(usual, **{f: v for f, v in fields.items() if f not in FIXED})

        with _everywhere("settings_for", settings_for, traced):
            return self.task(problem, extra[0])

    def result_shapes(self, problem: Any, extra: Any) -> Any:
        return self.task.result_shapes(problem, extra[0])


class _SwitchedPivots(_Switched):
    """These have a layout of their own."""


@contextmanager
def _everywhere(name: str, original: Any, stand_in: Any) -> Iterator[None]:
    """Replace a function in each module of the package that has imported it."""
    with ExitStack() as patches:
        for path, module in list(sys.modules.items()):
            if path.startswith("jaxipm.") and vars(module).get(name) is original:
                patches.enter_context(mock.patch.object(module, name, stand_in))
        yield
