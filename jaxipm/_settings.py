"""Every constant of the method, with its reason. `python -m benchmarks settings` tries without."""

import functools
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike


@dataclass(frozen=True)
class Settings:
    """The defaults are for float64. `settings_for` gives those of float32."""

    default_tol: float = 1e-8
    eps: float = 2.0**-52
    data_eps: float = 2.0**-52
    default_maxiter: int = 300

    # Presolve. Restoring and checking the answer costs a second kernel, and about two iterations.
    # That pays from this many rows and columns on, if at most this share of their product is left.
    presolve_from_size: int = 24
    presolve_share: float = 0.7
    # Each round of reductions costs a product with A, and later ones find little.
    presolve_rounds: int = 16
    # To see whether it is dominated, a row is compared with so many others, and not with all.
    presolve_comparisons: int = 8

    # Scaling. More passes save no iterations.
    equilibration_passes: int = 3
    # Below this share of the other data, a constant or a cost starts to lose its say in the units.
    # Costs keep theirs for longer, because beside a huge penalty the small ones decide the optimum.
    small_constant: float = 1e-4
    small_cost: float = 1e-6
    # A bound is far from a size that it exceeds, or falls short of, by this factor. A far bound
    # starts to lose its say in the units, and a Farkas proof leaves it out if it can.
    far_bound: float = 30
    # If x turns out smaller than this in its unit, the unit follows it.
    out_of_scale: float = 1e-3
    # Bounds are kept at least this share of `tol` apart.
    least_width: float = 1e-3

    # Regularisation is this share of the curvature that a barrier would give, so it fades with μ.
    regularisation: float = 1e-4
    # It stops fading at this μ, below which the factorisation would lose all its digits.
    least_mu: float = 1e-6
    # Divergence and a failed attempt each multiply it by this.
    regularisation_growth: float = 100
    # A diagonal that is not inverted needs only enough to keep an empty row from dividing by zero.
    uninverted_share: float = 1e-6
    # Where Θ and E are both inverted, their product must outweigh rounding, so E needs this share.
    second_inverse_share: float = 1e-2
    # There Θ's is at least this after a failed attempt.
    least_augmented_theta: float = 1e-3
    # An equality's is at least this many times `tol`. Otherwise the multipliers of redundant rows
    # that agree only within `tol` would drift far enough to spoil the gap.
    equality_regularisation: float = 3
    # An inequality's is too, up to this many roundings of the data, for the sake of opposite rows.
    # More would cost an ill-conditioned problem its accuracy.
    inequality_regularisation: float = 250
    # The factor's diagonal shift starts at eps, and grows so after each breakdown.
    shift_growth: float = 16

    # Refinement. From this many rows or columns on it is nearly always needed, so it starts at
    # once. Smaller problems start it when progress slows.
    refine_from_size: int = 300
    # A step is accurate enough once its error is this share of the residual that it removes.
    refinement_accuracy: float = 1e-2
    # The data may be inconsistent by this share of `tol`, so steps resolve nothing smaller.
    refinement_floor: float = 0.3

    # Steps go at least this fraction of the way to the boundary, and further as σ falls.
    step_fraction: float = 0.998
    # Beyond this, the slack that is left would be mostly rounding error.
    longest_step_fraction: float = 1 - 1e-6
    # After a failed attempt, and far from a μ-centre, staying central matters more than speed.
    safe_step_fraction: float = 0.9

    # Gondzio's centrality corrections pay when a factorisation costs many solves, which it does
    # from this many rows and columns on.
    corrections_from_size: int = 200
    corrections: int = 3
    # After a warm start, further ones cost more time than they save.
    warm_corrections: int = 1
    # Each tries to lengthen the step by this.
    correction_aim: float = 0.3

    # The check. No floor is below a share of the largest term of its kind. Rounding sets that
    # share, within these limits.
    floor_shares: tuple[float, float] = (1e-8, 1e-3)
    # The gap is judged against the objective's terms, up to this many times its value.
    gap_terms: float = 100
    # An attempt is resumed up to so many times, each for the gap that the check asks for.
    resumptions: int = 6

    # Termination. The active set is clear when each pair's s and z tend to differ by this factor.
    separation: float = 1e4
    # A slack or a multiplier has vanished below this share of its terms, or below `tol`.
    vanished_share: float = 1e-6
    # At a basis, below this many times `tol`. Less would only cost time, in float32.
    vanished_factor: float = 100
    # Multipliers that are not unique have run off beyond this, in a scaled LP. They may then
    # hide the costs. A QP's guess cuts them down.
    runaway_multiplier: float = 1e8
    # Beyond this they may be balancing the rounding of the data, which takes a closer look.
    suspect_multiplier: float = 1e4
    # A value may be made by rounding if its terms' rounding is this share of it.
    rounded_share: float = 1e-3
    # With κ this many times τ, the problem seems to have no solution.
    divergence: float = 10
    # A certificate is accepted below these: at first, after no optimum was found, and after no
    # feasible point was found either.
    certificate_tols: tuple[float, float, float] = (1e-10, 1e-7, 1e-6)
    # A certificate keeps the entries above (τ / its size)^this of its size. The others stay near τ.
    support_exponent: float = 0.625
    # A near miss is projected onto its tight constraints up to this many times.
    polishing_rounds: int = 4
    # A QP's first attempt turns to that once κ is this many times τ.
    polishing_divergence: float = 1e10
    # Whatever the rounding, a certificate rules out solutions up to this many times the data.
    ruled_out_size: float = 1e4
    # On the way to a centre, a value this many times its start is taken to grow without limit.
    unbounded_growth: float = 1e6
    # A slack below this many times `tol` suggests an implicit equality.
    implicit_slack: float = 10
    # A centre's least slacks are about μ. Steps must be accurate to this share of them.
    slack_resolution: float = 0.03

    # Stalls. A step, or a pass of refinement, makes progress if it cuts the error to this share.
    progress: float = 0.9
    # An attempt ends after so many steps without progress: far from any proof, within
    # `near_error` of one, and within `close_error`, where rounding is the likely cause.
    patience: tuple[int, int, int] = (50, 20, 4)
    # While it aims for a smaller gap, a full step that does not halve the error counts as several.
    creeping_count: int = 5
    # Near a proof, slow steps are refined.
    near_error: float = 1e-3
    close_error: float = 1e-6

    # The fast path. It ends once μ is below the first of these and each pair is clear, or below
    # the second, where float32 stops telling small values from zero and pivots are cheaper.
    sighting_mu: tuple[float, float] = (1e-2, 1e-5)
    # Near a basis it also ends at this sum of the products, which leaves a few pivots.
    sighting_gap: float = 0.02
    # With cones it ends at this relative gap. Beyond it, float32 spoils the primal equations.
    sighting_cone_gap: float = 1e-4
    # On the way to a centre it ends at this error, of which one more step leaves about the cube.
    sighting_error: float = 2e-3
    # It gives up after so many steps that are shorter than this, as an infeasible problem takes.
    short_steps: int = 2
    short_step: float = 0.1
    # An iterate with a larger error than this is not worth going on from.
    head_start_error: float = 0.1
    # From one with less, the path goes back towards its cold start by this times that error.
    head_start_retreat: float = 1
    # The exact end regularises by this, which balances the error that it leaves against rounding.
    face_regularisation: float = 1e-7
    # It solves up to so many times, until the point moves by less than this. The forces that are
    # then left are the product of the two, so a near tie does not pass for a tie.
    face_solves: int = 3
    face_accuracy: float = 1e-6
    # With cones, each step to the faces is refined until it moves by less than this.
    cone_face_accuracy: float = 1e-4
    # It takes up to so many pivots, and more for each row of a dense factor, which is dearer.
    face_pivots: int = 12
    face_pivots_per_row: float = 1 / 8
    # An active set may be a basis if it has at most so many constraints too many.
    misread_pairs: int = 2

    # Warm starts. One whose scaled residuals have a root mean square above this is ignored.
    warm_distance: float = 1
    # The path is joined where μ is this many times those residuals.
    warm_mu: float = 2
    # A QP's active set is guessed from `near_error` on, up to so many times.
    active_set_guesses: int = 5
    # Multipliers that are not unique have drifted beyond this many times what is needed.
    multiplier_limit: float = 100
    # A multiplier decides x through curvature, which may be weak. So at an exact guess, only a
    # multiplier or an x below this is taken for zero.
    exact_error: float = 1e-12
    # So is one that so many roundings of the data could have made.
    weak_roundings: float = 4
    # If a right guess leaves less than this share of x, it is solved once more.
    cancellation: float = 0.1

    # A guess has reached the cones' faces within this share of `tol`.
    face_distance: float = 1e-2
    # The squares of a cone's tangent plane count as at least this share of those of its rows.
    tangent_share: float = 1e-2
    # On the path, a slack below `tol`^this may be a root of the gap, as that of |x|^1.5 at 0 is.
    unsettled_exponent: float = 0.25
    # A multiplier below this share of each dual equation that it enters may be the root of a gap.
    idle_force: float = 1e-4
    # With cones, a point beyond 1/`tol`^this does not show that the constraints can be met.
    far_exponent: float = 0.75
    # A rotated cone is boosted if one side is this many times the other, and by at most so much.
    imbalance: float = 1e4
    largest_boost: float = 2.0**40
    # A variable is in both sides alike unless one of its entries is this many times the other.
    lopsided: float = 100
    # Before any boost, it gets so many steps in the user's units.
    trial_steps: int = 70
    # An x below this share of 1 and of the least constant is the noise of a zero.
    noise_share: float = 1e-10

    # Drifted multipliers are taken back, and offsets taken out of a derivative's units, in up to so
    # many passes. Each gets no further than one row along a chain.
    chain_passes: int = 64

    # Active sets. Rows or columns are dependent if a combination is this small beside them.
    dependence: float = 1e-8
    # Refinement finds a combination of rows only up to the condition of the rest.
    row_margin: float = 30
    # Curvature below this many times P's ridge is flat.
    flat_ridges: float = 2
    # Rows only seemed dependent if that leaves this share of an optimum's forces unbalanced.
    unbalanced_share: float = 1e-2
    # Refinement ends at this residual, so a smaller share of a solution is zero.
    active_set_accuracy: float = 1e-7
    # It takes at most so many passes: in all, and since it last dropped a part of the sides.
    active_set_passes: tuple[int, int] = (48, 12)

    # Pivots. An entry of the tableau counts from this share of the largest beside it.
    least_pivot: float = 1e-11
    # A start's columns are left out of its basis if they are independent by less than this.
    first_pivot: float = 1e-7
    # The row and the column must agree on a pivot to this share.
    pivot_agreement: float = 1e-4
    # Bland's rule, which is slow, takes over after so many steps of no length, and one more for
    # each row and column.
    longest_stall: int = 100
    # The tolerances of the pivots double with each round after so many, up to the last.
    usual_rounds: int = 4
    most_rounds: int = 18
    # The pivots begin from a warm start if at most this share of its v and its d must change.
    pivot_distance: float = 0.3
    # Within this many times `tol`, the start may itself pass the check.
    held_distance: float = 1e3
    # A basis is factored anew after so many pivots. Without a sparse LU, a warm start gets no more.
    most_updates: int = 48
    # With one, it gets so many for each row. They take about as long as the path would.
    pivots_per_row: float = 0.25
    # Without one, a basis of a sparse matrix with more entries than this is dearer than the path.
    most_dense: int = 250_000
    # A crossover may take this many steps for each row and column.
    crossover_steps: int = 10
    # If it would take more pushes than this, and than half the rows, a perturbed LP leads the way.
    # Its data differ by this share. Less takes more iterations, and more takes more pivots.
    most_pushes: int = 24
    perturbation: float = 1e-3
    # After at most so many steps from a warm start, the point is not solved for again.
    few_steps: int = 12
    # A residual below this share of the point is not solved for.
    unrefined_share: float = 1e-14
    # A QP's start may hold so many constraints. More are quicker to factor than to exchange.
    most_held: int = 48
    # So few are found again about as quickly as they are held, and with less to undo.
    fewest_held: int = 6
    # A QP's point has settled once the last round should have left this share of it in error.
    settled_error: float = 1e-13
    # A full P may be singular, so its factor has this share of its rows' sizes added.
    proximity: float = 1e-9
    # A variable without curvature gets this share of the largest.
    flat_proximity: float = 1e-7
    # Equalities may be dependent, so they give way by this many eps.
    equality_give: float = 64
    # A variable can be held if it moves this many times as far as that alone would let it.
    pivot_margin: float = 100

    # Convexity. With P scaled to a unit diagonal, eigenvalues down to minus this count as rounding.
    convexity_limit: float = 1e-6
    # Rounding P's entries changes it by at most this share of its rows' sizes.
    curvature_rounding: float = 2.0**-50
    # This many times P's rounding, as a share of its terms, is excused in the dual residual.
    blur: float = 4
    # The least eigenvalue is bracketed within this factor, for the sake of the message.
    convexity_bracket: float = 1.02

    def least_floor(self, tol: Array) -> Array:
        return jnp.clip(10 * self.rounding / tol, *self.floor_shares)

    @property
    def null_share(self) -> float:
        """A part of an active set's sides that is smaller than this is their rounding."""
        return 4 * self.rounding

    @property
    def tip_share(self) -> float:
        """As `tangent_share`, for a difference of two rows. Their rounding stays dependent."""
        return (4 * self.data_eps / (self.row_margin * self.dependence)) ** 2

    @property
    def weak_multiplier(self) -> float:
        """Rounding the data could have made a multiplier, or a force, below this."""
        return max(self.exact_error, self.weak_roundings * self.data_eps)

    @property
    def dwarfing(self) -> float:
        """Beside terms that are this many times as large, a value may be their rounding."""
        return self.rounded_share / self.data_eps

    @property
    def regularisations(self) -> list[tuple[float, float]]:
        """The two parts of an active set's Δ, in the order in which they are tried."""
        even, least = 10 * self.dependence, 7 * self.eps**0.5
        tilt = even**0.5
        return [
            (even, even),
            (even * tilt, even / tilt),  # For weak curvature.
            (even / tilt, even * tilt),  # For nearly dependent rows.
            (least**2, 1),  # For the weakest curvature that rounding lets through.
            (100 * even, 100 * even),  # For a factorisation that has broken down.
            (even, even**2),  # For rows that only variables with a stiff barrier tell apart.
        ]

    @property
    def rounding(self) -> float:
        """The relative error to expect in a sum."""
        return 4 * self.eps

    @property
    def huge(self) -> float:
        """A weight that swamps any other, and whose square is finite."""
        return self.eps**-2

    @property
    def largest_shift(self) -> float:
        """Beyond this, refinement can no longer undo the shift."""
        return self.eps**0.25


_FLOAT32 = Settings(
    default_tol=1e-5,
    imbalance=100,
    eps=2.0**-23,
    data_eps=2.0**-23,
    regularisation=1e-2,
    least_mu=1e-2,
    second_inverse_share=1,
    refine_from_size=0,
    longest_step_fraction=1 - 1e-3,
    certificate_tols=(1e-5, 1e-5, 1e-4),
    unbounded_growth=3e2,
    polishing_divergence=1e5,
    exact_error=1e-6,
    dependence=5e-7,
    active_set_accuracy=1e-3,
    convexity_limit=2e-5,
    curvature_rounding=2.0**-23,
    least_pivot=1e-6,
    first_pivot=1e-4,
    unrefined_share=1e-7,
    pivot_agreement=1e-2,
    settled_error=1e-6,
    perturbation=1e-2,
    proximity=1e-5,
    flat_proximity=1e-3,
)

# Of the fast path's steps. They are not refined, so they are regularised little. Staying further
# from the boundary spares a chunk of problems the few that would otherwise jam.
ROUGH = replace(_FLOAT32, default_maxiter=20, least_mu=1e-4, step_fraction=0.95)


def with_cones(settings: Settings) -> Settings:
    """Near a cone's boundary the next step can only be short, so centrality matters more.

    And near its tip, the least multiplier may be all that holds a variable.
    """
    settings = replace(settings, step_fraction=0.95, longest_step_fraction=0.99, weak_roundings=0)
    return replace(settings, corrections_from_size=0, corrections=2)


# A step in float32 is so cheap that corrections pay only beside a larger factorisation.
ROUGH_WITH_CONES = replace(with_cones(ROUGH), corrections_from_size=32)

# Rounding the data blurs these, however precise the arithmetic is.
_FOLLOW_THE_DATA = (
    "default_tol",
    "data_eps",
    "certificate_tols",
    "polishing_divergence",
    "dependence",
    "least_pivot",
    "first_pivot",
    "perturbation",
)
_FOLLOW_P = "convexity_limit", "curvature_rounding"


@functools.cache
def settings_for(
    data: DTypeLike, arithmetic: DTypeLike | None = None, P: DTypeLike | None = None
) -> Settings:
    """A back end may compute in a wider dtype than the data's, and P may come in a narrower one."""

    def of(dtype: DTypeLike | None) -> Settings:
        return _FLOAT32 if np.dtype(data if dtype is None else dtype) == np.float32 else Settings()

    followed = {name: getattr(of(data), name) for name in _FOLLOW_THE_DATA}
    followed |= {name: getattr(of(P), name) for name in _FOLLOW_P}
    return replace(of(arithmetic), **followed)
