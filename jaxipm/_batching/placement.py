"""Give each device its own part of a batch, so that no loop waits for another device."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from jaxipm._backends.task import batch_shape

Devices = tuple[Any, ...]
AXIS = "jaxipm_batch"


def on_devices(run: Callable[[Any], Any], batch: Any, rank: int, devices: Devices | None) -> Any:
    """`run(batch)`. A batch that is already sharded stays where it lies."""
    if layout := explicit_layout(batch, rank):
        return _sharded(run, follow_layout(batch, rank), *layout)
    shape, context = batch_shape(batch, rank), jax.sharding.get_abstract_mesh()
    if not devices or max(shape, default=0) <= 1 or context.manual_axes or context.explicit_axes:
        return run(batch)

    mesh, names = _device_layout(shape, devices)
    axis = names.index(mesh.axis_names)
    size = shape[axis]

    def pad(leaf: Array) -> Array:
        widths = [(0, -size % mesh.size * (i == axis)) for i in range(leaf.ndim)]
        return jnp.pad(leaf, widths, mode="edge") if leaf.shape[axis] > 1 else leaf

    result = _sharded(run, jax.tree.map(pad, batch), mesh, names)
    return jax.tree.map(lambda leaf: jax.lax.slice_in_dim(leaf, 0, size, axis=axis), result)


def with_own_empties(tree: Any) -> Any:
    """Make them anew inside `shard_map`, since JAX 0.11.2 crashes if one is passed in."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    return jax.tree.map(lambda leaf: leaf if leaf.size else jnp.zeros_like(leaf), tree)


def free_to_move(tree: Any, devices: Devices | None) -> Any:
    """Fetch the arrays that are committed to other devices, which `jit` refuses to move."""

    def fetch(leaf: Any) -> Any:
        concrete = isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer)
        stuck = concrete and leaf.committed and leaf.sharding.device_set != set(devices or ())
        return np.asarray(leaf) if stuck and not any(jax.typeof(leaf).sharding.spec) else leaf

    return jax.tree.map(fetch, tree) if devices else tree


def dealt_out(tree: Any, own_axes: Any, shape: tuple[int, ...], devices: Devices) -> Any:
    """Split concrete data of this batch shape as `on_devices` will, if the parts come out even.

    Otherwise each program that reads them makes a copy, at worst a whole one for each device.
    """
    arrays = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]
    laid_out = any(len(a.devices()) > 1 or any(jax.typeof(a).sharding.spec) for a in arrays)
    uneven = not shape or max(shape) % len(devices)
    if laid_out or uneven or not jax.sharding.get_abstract_mesh().empty:
        return tree
    mesh, names = _device_layout(shape, devices)
    sharding = NamedSharding(mesh, PartitionSpec(*names))

    def deal(leaf: Any, own: int) -> Any:
        if leaf.shape[: leaf.ndim - own] != shape or not leaf.size:
            return leaf
        # CPU devices take their parts of a NumPy array without a copy.
        return jax.device_put(np.asarray(leaf) if devices[0].platform == "cpu" else leaf, sharding)

    return jax.tree.map(deal, tree, own_axes)


def explicit_layout(batch: Any, rank: int) -> tuple[Any, tuple[Any, ...]] | None:
    """The mesh, and its name for each batch axis, if any leaf is sharded over Explicit axes."""
    shardings = [jax.typeof(leaf).sharding for leaf in jax.tree.leaves(batch)]
    shardings = [sharding for sharding in shardings if any(sharding.spec)]
    if not shardings:
        return None
    names = (next(filter(None, (s.spec[axis] for s in shardings)), None) for axis in range(rank))
    return shardings[0].mesh, tuple(names)


def mesh_of(batch: Any, rank: int) -> AbstractContextManager[Any]:
    """`vmap` over a sharded axis needs the mesh as its context, which the user may not have set."""
    layout = explicit_layout(batch, rank)
    if layout and jax.sharding.get_abstract_mesh().empty:
        return jax.sharding.use_abstract_mesh(layout[0])
    return nullcontext()


def follow_layout(batch: Any, rank: int) -> Any:
    """Shard every leaf as the sharded ones are, and along batch axes alone."""
    if not (layout := explicit_layout(batch, rank)):
        return batch
    mesh, names = layout
    return jax.tree.map(
        lambda leaf: jax.reshard(leaf, NamedSharding(mesh, _spec(leaf, names))), batch
    )


def _device_layout(shape: tuple[int, ...], devices: Devices) -> tuple[Any, tuple[Any, ...]]:
    """The mesh, and its name for each batch axis: the longest goes over all the devices."""
    # JAX allows no second mesh inside `jax.set_mesh`.
    context = jax.sharding.get_abstract_mesh()
    mesh = Mesh(np.array(devices), (AXIS,), (AxisType.Auto,)) if context.empty else context
    longest = np.argmax(shape)
    return mesh, tuple(mesh.axis_names if i == longest else None for i in range(len(shape)))


def _sharded(run: Callable[[Any], Any], batch: Any, mesh: Any, names: tuple[Any, ...]) -> Any:
    specs = jax.tree.map(lambda leaf: _spec(leaf, names), batch)
    out = PartitionSpec(*names)
    return jax.shard_map(
        lambda part: run(with_own_empties(part)),
        mesh=mesh,
        in_specs=(specs,),
        out_specs=out,
        check_vma=False,
    )(batch)


def _spec(leaf: Array, names: tuple[Any, ...]) -> PartitionSpec:
    sizes = leaf.shape[: len(names)]
    return PartitionSpec(
        *(name if size > 1 else None for name, size in zip(names, sizes, strict=True))
    )
