"""The cones' complementarity, linearised: it reads ds + W² dz = g, with a block of W² for each."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._problem.cones import Cones, Split


class Weight(NamedTuple):
    """W² = ρ (2 σσᵀ/δ − J), where σ = (1, v), δ = 1 − ‖v‖² and J = diag(1, −I).

    It takes the place of a linear inequality's s/z. In this form it has limits at an optimum. On
    the cone's boundary δ = 0 and s lies along σ, and at its tip ρ = 0.
    """

    rho: Array
    v: Array
    delta: Array

    @property
    def at_tip(self) -> Array:
        return (self.rho == 0) & (self.delta > 0)

    def diagonal(self, cones: Cones) -> Array:
        """What `_kkt/cone_rows` leaves of it."""
        return cones.spread(self.rho * self.delta / (1 + cones.dot(self.v, self.v)), self.rho)


def on_faces(
    cones: Cones, on_boundary: Array, at_tip: Array, u: Array, s: Array, z: Array
) -> Weight:
    """On the boundary the slack's tail points along u, and s/z is the ratio of the heads.

    No guard may leave a division by zero behind it, since this is differentiated.
    """
    squares = cones.dot(u, u)
    has_direction = on_boundary & (squares > 0)
    per_norm = jnp.where(has_direction, lax.rsqrt(jnp.where(has_direction, squares, 1)), 0)
    ratio = jnp.maximum(s, 0) / jnp.where(on_boundary & (z > 0), z, 1)
    rho = jnp.where(on_boundary, ratio, jnp.where(at_tip, 0, 1))
    return Weight(rho, cones.times(per_norm, u), jnp.where(on_boundary, 0, jnp.ones_like(s)))


class _Rotation(NamedTuple):
    """The hyperbolic rotation that takes e to w, which has w.t² − ‖w.u‖² = 1."""

    cones: Cones
    w: Split

    def __call__(self, v: Split, factor: Array, sense: int = 1) -> Split:
        """The rotated v, times a factor for each cone. With `sense` −1 it is rotated back."""
        cones, w = self
        along = sense * cones.dot(w.u, v.u)
        tail = v.u + cones.times(sense * (v.t + along / (1 + w.t)), w.u)
        return Split(factor * (w.t * v.t + along), cones.times(factor, tail))


class NesterovTodd:
    """The scaling W with W z = W⁻¹s = λ. The products that steps act on are λ∘λ."""

    def __init__(self, cones: Cones, s: Array, z: Array) -> None:
        self.cones = cones
        (s_size, s_unit), (z_size, z_unit) = self._s, self._z = self._polar(s), self._polar(z)
        cosine = jnp.maximum(s_unit.t * z_unit.t + cones.dot(s_unit.u, z_unit.u), 1)
        gamma = jnp.sqrt((1 + cosine) / 2)
        w_tail = cones.times(0.5 / gamma, s_unit.u - z_unit.u)
        w = Split(jnp.sqrt(1 + cones.dot(w_tail, w_tail)), w_tail)
        self._rotation, self._eta = _Rotation(cones, w), jnp.sqrt(s_size / z_size)
        self.weight = Weight(s_size / z_size, cones.times(1 / w.t, w.u), 1 / w.t**2)

        self._determinant = s_size * z_size  # Of λ.
        root = jnp.sqrt(self._determinant)
        share = root / (s_unit.t + z_unit.t + 2 * gamma)
        of_s, of_z = share * (gamma + z_unit.t), share * (gamma + s_unit.t)
        self._lam = Split(root * gamma, cones.times(of_s, s_unit.u) + cones.times(of_z, z_unit.u))

    def products(self, s: Array, z: Array) -> Array:
        """(W⁻¹s)∘(W z): of the iterate, of a point near it, or of a step."""
        cones = self.cones
        scaled = self._rotation(cones.split(s), 1 / self._eta, -1), self._scaled(cones.split(z))
        return cones.joined(*cones.product(*scaled))

    def slack_step(self, r_c: Array, dz: Array | None = None) -> Array:
        """The ds with λ∘(W⁻¹ds + W dz) = r_c. By default dz is zero."""
        cones, lam, wanted = self.cones, self._lam, self.cones.split(r_c)
        t = (lam.t * wanted.t - cones.dot(lam.u, wanted.u)) / self._determinant
        u = cones.times(1 / lam.t, wanted.u - cones.times(t, lam.u))
        if dz is not None:
            taken = self._scaled(cones.split(dz))
            t, u = t - taken.t, u - taken.u
        return cones.joined(*self._scaled(Split(t, u)))

    def inverse_max_step(self, ds: Array, dz: Array) -> list[Array]:
        """For each cone. Once s is rotated to e, the step's least eigenvalue tells."""
        cones, inverses = self.cones, []
        for (size, unit), step in ((self._s, ds), (self._z, dz)):
            t, u = _Rotation(cones, unit)(cones.split(step), 1 / size, -1)
            inverses.append(cones.norm(u) - t)
        return inverses

    def _scaled(self, v: Split) -> Split:
        return self._rotation(v, self._eta)

    def _polar(self, v: Array) -> tuple[Array, Split]:
        """√(t² − ‖u‖²), and v divided by that. Rounding may have put v on the boundary."""
        t, u = self.cones.split(v)
        norm = self.cones.norm(u)
        size = jnp.sqrt(jnp.maximum(t - norm, jnp.finfo(t.dtype).eps * t) * (t + norm))
        return size, Split(t / size, self.cones.times(1 / size, u))
