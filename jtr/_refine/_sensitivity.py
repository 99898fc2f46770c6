"""How sensitive the relative error is to each number in a model: the preconditioner."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jtr._core.numerics import abs2, divide, norm, real_dtype, sqrt, unit_of
from jtr._model import Frame
from jtr._refine._kinds import Parts, Target, kind_of


def sensitivities(model: Any, target: Target, reach: Float[Array, ""], floor: float) -> Parts:
    """Estimates of ‖∂Â/∂θ‖ / ‖A‖ for every θ, treating each shift as one that keeps norms.

    `reach` is the relative size of the changes to come. Weak snapshots and amplitudes count as the
    fraction `floor` of typical ones, which bounds their steps. Entries without any effect get 0.
    """
    kind, dtype = kind_of(model), real_dtype(target.snapshots)
    by_snapshot = jnp.ones(len(target.snapshots), dtype)
    by_field = jnp.ones((), dtype) if target.field_scales is None else 1 / target.field_scales
    if target.root_weights is not None:
        weights = target.root_weights**2
        by_snapshot = _rms_weight(weights, tuple(range(1, weights.ndim)), floor)
        if target.field_scales is not None:
            own = _rms_weight(weights, (0, *range(2, weights.ndim)), floor) / sqrt(weights.mean())
            by_field = by_field * own.reshape(by_field.shape)

    by_field = by_field[..., None]  # against modes
    frames = kind.frames(model)
    # Squares are taken in these units, so that no scale of the data overflows.
    unit = unit_of(jnp.stack([jnp.abs(frame.modes * by_field).max() for frame in frames]))

    def curvatures(frame: Frame, grams: Array | None) -> Frame:
        scaled = frame.modes * by_field / unit, frame.amplitudes * (unit / target.size)
        return _curvatures(Frame(*scaled, frame.shifts), grams, by_snapshot, reach, floor)

    each = map(jax.vmap(curvatures), frames, kind.slope_grams(model, by_field))
    squares = kind.from_frames(model, list(each))
    factors: dict[str, Any] = {
        "profiles": by_field / unit,
        "scales": unit / target.size,
        "shifts": 1,
    }
    return {name: [sqrt(x) * factors[name] for x in squares[name]] for name in squares}


def _rms_weight(weights: Array, axes: tuple[int, ...], floor: float) -> Array:
    return sqrt(weights.mean(axes) + floor**4 * weights.mean())


def _curvatures(
    frame: Frame, grams: Array | None, by_snapshot: Float[Array, " M"], reach: Array, floor: float
) -> Frame:
    """The diagonal of the Gauss-Newton matrix, for a frame in units of the data's norm."""
    modes, rank, count = frame.modes, frame.rank, len(by_snapshot)
    sizes = jax.vmap(norm, -1)(modes)
    strengths = frame.amplitudes * sizes[:, None] * by_snapshot
    least = (floor * reach) ** 2 / count
    energies = abs2(strengths) + least

    def along(axis: int) -> Float[Array, "rank rank"]:
        slopes = divide(jnp.roll(modes, 1, axis) - modes, sizes).reshape(-1, rank)
        return slopes.conj().T @ slopes + jnp.diag(sizes > 0) / modes.shape[axis] ** 2

    def by_time(gram: Array) -> Float[Array, " M"]:
        squares = (strengths.conj() * (gram @ strengths)).sum(0).real
        return squares + floor**2 * squares.mean() + least * jnp.diag(gram).real.mean()

    each = map(along, range(-1 - frame.shifts[0].size, -1)) if grams is None else grams
    return Frame(
        jnp.broadcast_to(divide(energies.sum(1), sizes**2), modes.shape),
        (sizes[:, None] * by_snapshot) ** 2,
        jnp.stack(list(map(by_time, each)), 1).reshape(frame.shifts.shape),
    )
