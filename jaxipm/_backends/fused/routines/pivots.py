"""How the kernels of both targets shift and invert a pivot. `Factorisation` states the rule."""

from jaxipm._backends.fused.builder import Address, Value
from jaxipm._backends.fused.layout import Layout


def enlarge_diagonal(address: Address, layout: Layout, shift: Address, E: Address) -> None:
    """Raise an entry of the diagonal by the share `shift`, and add E's entry to that."""
    entry = layout.load_element(address)
    address.store(entry + entry * layout.load_element(shift) + layout.load_element(E))


def with_growth(pivot: Value, shift: Value, missing: Value, included: Value | None = None) -> Value:
    """Add the growth that the pivot is `missing`, and the share `shift` of all its growth."""
    return pivot + missing + shift * (missing if included is None else missing + included)


def inverse_of(pivot: Value, negative: Value | None = None) -> Value:
    """NaN if the pivot has the wrong sign. By default it should be positive."""
    size = pivot if negative is None else negative.select(-pivot, pivot)
    return (size > 0).select(1 / pivot, float("nan"))
