"""Solving inside a program that runs on several devices.

Left to itself, XLA would split each operation of a solver, and the devices would vote on every test of every
loop. Here each device solves whole instances alone.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

Owners = Sequence[Sequence[int]]
"""For each leaf, the enclosing `vmap`s that map it, by their depth. Each gives the leaf one leading axis."""


def level_sizes(leaves: Sequence[Any], owners: Owners) -> tuple[int, ...]:
    """The size of each `vmap`, from the outermost on."""
    sizes = {level: x.shape[k] for x, own in zip(leaves, owners, strict=True) for k, level in enumerate(own)}
    return tuple(sizes[level] for level in range(len(sizes)))


def on_each_device(function: Callable[..., Any], mesh: AbstractMesh, owners: Owners, *leaves: Any) -> Any:
    """`function(*leaves)`, whose results have a leading axis for every `vmap`, with the instances shared out.

    Each axis of the mesh that is not yet manual splits the outermost `vmap` that it divides. If it divides
    none, its devices all do the same work.
    """
    sizes = level_sizes(leaves, owners)
    free = [axis for axis in mesh.axis_names if axis not in mesh.manual_axes]
    splits: list[tuple[str, ...]] = [() for _ in sizes]
    for axis in free:
        for level, size in enumerate(sizes):
            parts = math.prod(mesh.shape[name] for name in (*splits[level], axis))
            if not jax.export.is_symbolic_dim(size) and size and size % parts == 0:
                splits[level] += (axis,)
                break
    with jax.sharding.use_abstract_mesh(mesh):
        return jax.shard_map(
            function,
            in_specs=tuple(PartitionSpec(*(splits[level] or None for level in own)) for own in owners),
            out_specs=PartitionSpec(*(axes or None for axes in splits)),
            axis_names=frozenset(free),
            check_vma=False,
        )(*leaves)


def without_explicit_axes(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)` for one instance, whose operations then need not say how their results are sharded.

    The results are whole on each device, but for the axis of an enclosing `vmap`, which stays as it lies.
    """
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in jax.tree.leaves(args))]
    mesh = next((mesh for mesh in meshes if AxisType.Explicit in mesh.axis_types), None)
    if mesh is None:
        return function(*args)
    with jax.sharding.use_abstract_mesh(mesh):
        whole = NamedSharding(mesh, PartitionSpec())
        return jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=whole)(*args)


def gathered(x: jax.Array, rows: Any) -> jax.Array:
    """`x[rows]`. On a mesh with explicit axes, each device gets all of them."""
    mesh = jax.typeof(x).sharding.mesh
    return (
        x.at[rows].get(out_sharding=NamedSharding(mesh, PartitionSpec())) if mesh.explicit_axes else x[rows]
    )
