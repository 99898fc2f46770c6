"""`refine`: gradient descent through K(ν)."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Shaped

from jtr._core import checks
from jtr._core.numerics import epsilon
from jtr._core.sharding import keeps_sharding
from jtr._core.weights import as_weighted
from jtr._model import Decomposition
from jtr._operators import AbstractOperator, Spectral, VariableSpeed, check_operator
from jtr._refine._kinds import kind_of, make_target, with_best_cutoffs
from jtr._refine._lbfgs import lbfgs
from jtr._refine._optax import descend
from jtr._refine._problem import pose, total_loss
from jtr._reversal import TransportReversal

Model = TypeVar("Model", Decomposition, TransportReversal)

_PARTS = {name: name for name in ("shifts", "scales", "profiles", "cutoffs", "speed")}
_PARTS |= {"amplitudes": "scales", "modes": "profiles", "pivots": "profiles"}
_CUTS = 0.0, 0.05, 0.12, 0.25, 0.4, 0.6, 0.8, 1.0
"""The fractions of the steps after which the default optimiser chooses the cut-offs anew."""


@keeps_sharding
def refine(
    model: Model,
    A: Shaped[ArrayLike, "..."],
    optimizer: Any = None,
    steps: int = 200,
    *,
    move: str | Iterable[str] | None = None,
    operator: AbstractOperator | None = None,
    smoothness: float | Mapping[str, float] | None = None,
    loss: Callable[[Model, Array], ArrayLike] | None = None,
    weights: Shaped[ArrayLike, "..."] | None = None,
    mask: Shaped[ArrayLike, "..."] | None = None,
) -> Model:
    """Lower ‖A − Â‖² / ‖A‖² by gradient descent, and return the best model met on the way.

    The result has the type of `model`, its errors on `A`, and a `loss_history` of `steps` + 1
    values. Its loss is never above that of the start, after any change of operator. The call works
    under `jit` and `vmap`, and under `grad` with an Optax optimiser that has no line search.

    Args:
        model: a `Decomposition` or a `TransportReversal`.
        A: the snapshots, of the model's shape. The outliers of a robust fit stay aside.
        optimizer: any Optax optimiser. It sees the changes since the start, in a dictionary with
            the keys "shifts", "scales", "profiles" and "speed", scaled so that a change near 1
            could remove the error; `optax.adam(1e-2)` suits any data. The default is an L-BFGS
            that respects the kinks of `Upwind` and ends early once it has converged.
        steps: the most steps to take.
        move: one or more of "shifts", "scales" (or "amplitudes"), "profiles" (or "modes",
            "pivots"), "cutoffs" and "speed". The default is all but the speed. Cut-offs have no
            derivative: they are chosen anew at intervals, or after an Optax optimiser's last step.
            The speed, that of `VariableSpeed`, keeps its sign and its geometric mean.
        operator: replaces the model's before the descent starts. By default, if the shifts move,
            `Roll` becomes `Spectral`, which agrees with it at whole shifts and has a derivative.
        smoothness: λ adds λ times the mean of (Δ²ν)² over the snapshots, for each path. With
            `{"shifts": λ, "speed": μ}`, μ adds μ times the mean of (Δ log c)² over the cells.
        loss: `loss(model, A)` replaces the squared relative error. That model's `error` is
            current and differentiable, so `lambda m, A: m.error**2 + extra(m)` adds a term.
            Missing entries of this `A` are 0.
        weights: the weight of each entry's squared error; broadcasts against `A`.
        mask: True where a value is present. Missing entries may hold NaN.
    """
    parts = kind_of(model).parts(model)
    checks.check_single(model)
    A, weights = as_weighted(A, weights, mask, "A")
    checks.check_shape(A, model.shape, "A", "that of the model's data")
    if (outliers := getattr(model, "outliers", None)) is not None:
        A, weights = as_weighted(A, weights, ~outliers, "A")
    if jnp.iscomplexobj(A) and not any(map(jnp.iscomplexobj, parts["profiles"] + parts["scales"])):
        raise ValueError("A is complex, but the model is real.")
    steps = checks.check_count(steps, "steps", 0)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer must be an Optax optimiser such as optax.adam(1e-2), but is {optimizer!r}."
        )
    if loss is not None and not callable(loss):
        raise TypeError(f"loss must be a function of the model and A, but is {loss!r}.")

    named = _named_parts(move)
    if operator is not None:
        axes = len(model.grid) if isinstance(model, Decomposition) else 1
        check_operator(operator, *parts["profiles"][0].shape[-1 - axes : -1])
    elif not model.operator.continuous and (named is None or "shifts" in named):
        operator = Spectral()
    used = model.operator if operator is None else operator
    moving, penalties = _moving_parts(model, used, named), _penalties(smoothness, used)
    result = _refine(model, A, weights, operator, optimizer, steps, moving, penalties, loss)
    history = result.loss_history
    history = checks.require(
        history, jnp.isfinite(history[0]), "The loss is not finite at the start."
    )
    return replace(result, loss_history=history)


def _named_parts(move: Any) -> set[str] | None:
    if move is None:
        return None
    names = list(move) if isinstance(move, Iterable) and not isinstance(move, str) else [move]
    if not names:
        raise ValueError("move is empty. Name at least one part, such as 'shifts'.")
    for name in names:
        checks.check_choice(name, "move", _PARTS)
    return {_PARTS[name] for name in names}


def _moving_parts(model: Any, operator: Any, named: set[str] | None) -> tuple[str, ...]:
    obstacles = {}
    if not operator.continuous:
        obstacles["shifts"] = f"{type(operator).__name__} has no derivative in them"
    if getattr(model, "packed_cutoffs", None) is None:
        obstacles["cutoffs"] = "the model has none"
    if not isinstance(operator, VariableSpeed):
        obstacles["speed"] = "that needs operator=jtr.VariableSpeed(speed)"
    if named is None:
        named = set(_PARTS.values()) - {"speed", *obstacles}
    for name in sorted(named & obstacles.keys()):
        raise ValueError(f"The {name} cannot move: {obstacles[name]}.")
    return tuple(sorted(named))


def _penalties(smoothness: Any, operator: AbstractOperator) -> dict[str, Array]:
    if smoothness is None:
        return {}
    given = smoothness if isinstance(smoothness, Mapping) else {"shifts": smoothness}
    for name in given:
        checks.check_choice(name, "A key of smoothness", ("shifts", "speed"))
    if "speed" in given and not isinstance(operator, VariableSpeed):
        raise ValueError("The smoothness of the speed needs operator=jtr.VariableSpeed(speed).")
    return {k: jnp.asarray(checks.check_number(v, "smoothness")) for k, v in given.items()}


@eqx.filter_jit
def _refine(
    given: Any,
    A: Array,
    weights: Array | None,
    operator: AbstractOperator | None,
    optimizer: Any,
    steps: int,
    move: tuple[str, ...],
    smoothness: dict[str, Array],
    own: Any,
) -> Any:
    kind = kind_of(given)
    model = given if operator is None else kind.with_operator(given, operator)
    target = make_target(model, A, weights)
    smooth = tuple(name for name in move if name != "cutoffs")

    def run(model: Any, count: Any) -> tuple[Any, Array]:
        if not smooth:
            return model, jnp.full(steps + 1, total_loss(model, target, smoothness, own))
        problem = pose(model, target, smooth, smoothness, own)
        if optimizer is None:
            best, losses = lbfgs(problem, count, steps + 1)
        else:
            best, losses = descend(problem, steps, optimizer)
        return problem.model_at(best), losses

    def run_and_cut(state: tuple[Any, Array], span: Any) -> tuple[tuple[Any, Array], None]:
        """Take the steps from `span[0]` to `span[1]`, then better cut-offs if there are any."""
        model, losses = run(state[0], span[1] - span[0])
        recut: Any = with_best_cutoffs(model, target)
        loss = total_loss(recut, target, smoothness, own)
        better, index = loss < jnp.nanmin(losses), jnp.arange(steps + 1)
        packed = jnp.where(better, recut.packed_cutoffs, model.packed_cutoffs)
        losses = jnp.where(
            better & (index >= span[1]) & (index > 0), loss, jnp.roll(losses, span[0])
        )
        history = jnp.where((index > span[0]) | jnp.isnan(state[1]), losses, state[1])
        return (replace(model, packed_cutoffs=packed), history), None

    if "cutoffs" in move and steps:
        # An Optax optimiser is not interrupted, as that would reset its schedule.
        ends = _CUTS if smooth and optimizer is None else (1.0,)
        marks = np.ceil(steps * np.array([0, *ends])).astype(int)
        start = model, jnp.full(steps + 1, jnp.nan, target.size.dtype)
        model, history = jax.lax.scan(run_and_cut, start, np.stack([marks[:-1], marks[1:]], 1))[0]
    else:
        model, history = run(model, steps)
    model = kind.measured(model, target)
    # Two ways to add up the same error differ by rounding, which must not read as a rise.
    same = jnp.abs(model.error - given.error) <= 8 * epsilon(model.error.dtype)
    error = jnp.where(same, jnp.minimum(model.error, given.error), model.error)
    return replace(kind.with_error(model, error.astype(history.dtype)), loss_history=history)
