"""The four ways to name a pivot: a vector, a column index, a matrix and a pivot map."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact, Int

from jtr._core.checks import as_finite, require


def _is_integer(values: Any) -> bool:
    leaves = jax.tree.leaves(values)
    dtypes = [leaf.dtype if hasattr(leaf, "dtype") else np.asarray(leaf).dtype for leaf in leaves]
    return all(jnp.issubdtype(dtype, jnp.integer) for dtype in dtypes)


def resolve_pivot(
    given: Any, A: Inexact[Array, "N M"], pivot: Any
) -> Inexact[Array, "N #M"] | Int[Array, " #M"]:
    """The pivots as columns, or as indices into the columns of `A`.

    `given` is `A` as the user passed it. Where N = M, a vector of integers could be a profile or
    a pivot map; it is a profile if the data are integers too.
    """
    size, count = A.shape
    if isinstance(pivot, bool) or pivot is None:
        raise TypeError(f"pivot must be a vector, column index, matrix or pivot map, not {pivot}.")
    values = as_finite(pivot, "pivot")
    is_profile = values.shape == (size,) and (size != count or _is_integer(given))
    if values.shape in [(), (count,)] and not is_profile and _is_integer(jnp.asarray(pivot)):
        index = jnp.asarray(pivot).astype(int).reshape(-1)
        message = f"pivot names a column out of range: A has {count} columns."
        return require(index, ((-count <= index) & (index < count)).all(), message) % count
    if values.shape not in [(size,), (size, 1), (size, count)]:
        raise ValueError(
            f"pivot must be a vector ({size},), a matrix ({size}, {count}), a column index or a "
            f"pivot map of {count} integers, but has shape {values.shape}."
        )
    if jnp.iscomplexobj(values) and not jnp.iscomplexobj(A):
        raise ValueError("pivot is complex, but A is real.")
    return values.astype(A.dtype).reshape(size, -1)
