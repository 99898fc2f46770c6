"""The small least-squares problems in the state.

With many modes, a small shift is almost a change of amplitudes, so least squares alone cannot tell
the two apart, and the frames would drift off their waves. The coordinates therefore come from a
problem in which weak modes are held back firmly. The amplitudes then take up all the rest.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.numerics import epsilon
from jtr._dynamics._decoder import Decoder

_FIRM = 3e-2  # of the data's variation: weaker modes have little say in where the frames are
_WEAK = 0.1  # of what the modes miss: still weaker ones are damped
_LOOSE = 1e-3  # of the data's variation: a frame that shows less than this stops moving
_SMALL = 4096  # multiplications, below which a call of a matrix product costs more than they do


def normal_equations(
    slopes: Float[Array, "n C ..."], target: Float[Array, "C ..."], weights: Array | None = None
) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
    """Those for the mean square of `target` minus a combination of the `slopes`.

    `weights` on the cells take the place of their mean.
    """
    weighted = slopes / target.size if weights is None else slopes * (weights / len(target))
    both = jnp.concatenate([slopes, target[None]]).reshape(len(slopes) + 1, -1)
    weighted = weighted.reshape(len(slopes), -1)
    if len(slopes) * both.size < _SMALL:
        products = (weighted[:, None] * both).sum(-1)
    else:
        products = weighted @ both.T
    return products[:, :-1], products[:, -1]


def solve(gram: Float[Array, "n n"], right: Float[Array, " n"], damping: Array) -> Array:
    """With `damping` on the diagonal, and enough more that rounding leaves it positive definite."""
    floor = 8 * epsilon(gram.dtype) * gram + jnp.finfo(gram.dtype).tiny
    damped = jnp.where(np.eye(len(gram), dtype=bool), gram + damping + floor, gram)
    return jax.lax.custom_linear_solve(
        lambda x: (damped * x).sum(1), right, lambda _, b: eliminated(damped, b), symmetric=True
    )


@jax.jit
def eliminated(matrix: Float[Array, "n n"], right: Float[Array, " n"]) -> Float[Array, " n"]:
    """Gauss–Jordan without pivoting. Two batches of LAPACK calls at once can hang XLA on a CPU."""

    def step(k: Array, work: Array) -> Array:
        row, column = (jax.lax.dynamic_index_in_dim(work, k, axis) for axis in (0, 1))
        row /= jax.lax.dynamic_index_in_dim(row, k, 1)
        return jnp.where(jnp.arange(len(work))[:, None] == k, row, work - column * row)

    if not len(right):
        return right
    return jax.lax.fori_loop(0, len(right), step, jnp.column_stack([matrix, right]))[:, -1]


def rates(decoder: Decoder, gram: Array, right: Array, state: Array, restoring: Array) -> Array:
    """Of the state, from the normal equations for the rate of the snapshot.

    At the rate `restoring`, the frames also move to where the amplitudes are most usual.
    """
    is_mode = np.arange(len(state)) < decoder.rank
    firm = _prior(decoder, np.where(is_mode, _FIRM, _LOOSE).astype(state.dtype))
    motion = solve(gram, right - restoring * firm * state * is_mode, firm)[decoder.rank :]
    return _with_amplitudes(decoder, gram, right, motion)


def gauss_newton_steps(
    decoder: Decoder, state: Array, place: Array, snapshot: Array, shares: Float[Array, " K"]
) -> Float[Array, "K n"]:
    """Towards the state of `snapshot`, with each of these `shares` of the step in the coordinates.

    Coordinates that the snapshot does not show go to `place`.
    """
    rank, firm = decoder.rank, _prior(decoder, _FIRM)
    values, slopes = decoder.linearised(state)
    gram, right = normal_equations(slopes, snapshot - values)
    excess = state.at[rank:].add(-place)
    motion = solve(gram, right - firm * excess, firm)[rank:]
    size = motion @ gram[rank:, rank:] @ motion + ((motion / decoder.spreads[rank:]) ** 2).sum()
    motion *= jax.lax.rsqrt(jnp.maximum(size, 1))
    right -= _prior(decoder, 0.0) * excess
    return jax.vmap(lambda share: _with_amplitudes(decoder, gram, right, share * motion))(shares)


def improved(
    decoder: Decoder, state: Array, place: Array, snapshot: Array, move: Any = 1.0
) -> tuple[Array, Array]:
    """The state after the longest Gauss–Newton step that does no harm, and its residual."""
    shares = move * jnp.array([1, 0.25, 0], state.dtype)
    trials = state + gauss_newton_steps(decoder, state, place, snapshot, shares)
    residuals = snapshot - jax.vmap(decoder)(trials)
    misses = (residuals**2).reshape(len(shares), -1).mean(1)
    best = jnp.argmax(misses <= 1.2 * misses[-1] + decoder.noise**2 + (_WEAK * _FIRM) ** 2)
    return trials[best], residuals[best]


def _prior(decoder: Decoder, size: Any) -> Float[Array, " n"]:
    return (jnp.maximum(_WEAK * decoder.noise, size) / decoder.spreads) ** 2


def _with_amplitudes(decoder: Decoder, gram: Array, right: Array, motion: Array) -> Array:
    rank = decoder.rank
    rest = right[:rank] - (gram[:rank, rank:] * motion).sum(1)
    return jnp.concatenate([solve(gram[:rank, :rank], rest, _prior(decoder, 0.0)[:rank]), motion])
