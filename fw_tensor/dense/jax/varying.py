"""Inside `shard_map`, JAX tracks the mesh axes over which each value varies. Loops and callbacks must keep to that."""

from typing import Any

import jax
from jax import lax


def _axes_of(value: Any) -> frozenset[str]:
    return frozenset(jax.typeof(value).manual_axis_type.varying)


def varying_like(values: Any, *others: Any) -> Any:
    """The tree of values, each declared to vary over every axis that any of them, or of the others, varies over."""
    axes = frozenset[str]().union(*map(_axes_of, jax.tree.leaves((values, others))))

    def cast(value: Any) -> Any:
        missing = tuple(sorted(axes - _axes_of(value)))
        return lax.pcast(value, missing, to="varying") if missing else value

    return jax.tree.map(cast, values)
