"""Hyper-reduction of the wind on fine grids, and control through the reduced model."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jtr
from experiments._measure import duration, race, timed
from experiments._report import table
from experiments.dynamics.cases import WIND, number


@functools.cache
def wind(cells: int) -> tuple[jtr.problems.Benchmark, jax.Array]:
    """The full model takes a hundred times as many steps on the finest grid, so it is not run."""
    problem = jtr.problems.wind_equation(cells)
    if cells <= 4096:
        return problem, problem.runs()
    return problem, jnp.fft.irfft(jnp.fft.rfft(wind(4096)[1], axis=1), cells, 1) * cells / 4096


@functools.cache
def fitted(cells: int, stencil: int | None) -> jtr.ReducedModel:
    problem, runs = wind(cells)
    given = problem.rhs, runs, problem.times, problem.parameters
    return jtr.galerkin(*given, x=problem.x, dimension=5, stencil=stencil, progress=False)


def jitted(method: Callable, model: jtr.ReducedModel, start: Any, cells: int) -> Callable[[], Any]:
    problem = wind(cells)[0]
    return functools.partial(
        eqx.filter_jit(method), model, start, problem.times, problem.test_parameter
    )


def against_the_full_model(stencil: int | None, rebuilt: bool) -> list[str]:
    problem, model = wind(4096)[0], fitted(4096, stencil)
    method = jtr.ReducedModel.__call__ if rebuilt else jtr.ReducedModel.solve
    found = race(jitted(method, model, problem.test_initial, 4096), problem.test_run, 8, 20)
    ours = found.ours if rebuilt else model.decode(found.ours.states)
    gaps, sizes = (np.linalg.norm(x, axis=0) for x in (ours - found.theirs, found.theirs))
    work = f"{'a call' if rebuilt else '`solve`'}, 4096 cells, `stencil={stencil}`"
    return list(found.row(work, "full model", f"error {number((gaps / sizes).max())}"))


def on_a_finer_grid(traced: bool) -> list[str]:
    def solve(cells: int) -> Callable[[], Any]:
        problem, model = wind(cells)[0], fitted(cells, 1)
        state = model.encode(problem.test_initial)
        if traced:
            return jitted(jtr.ReducedModel.evolve, model, state, cells)
        return functools.partial(model.evolve, state, problem.times, problem.test_parameter)

    found = race(solve(40960), solve(4096), run_up=20)
    steps = f"{int(found.ours.steps)} steps against {int(found.theirs.steps)}"
    how = "under `jit`" if traced else "called directly"
    return list(found.row(f"`evolve` {how}, 40960 cells, `stencil=1`", "4096 cells", steps))


def control() -> str:
    problem, model = WIND.problem, WIND.model(5)
    start, cells = model.encode(problem.test_initial), len(problem.x)
    target = 0.1 * np.sin(2 * np.pi * np.asarray(problem.times)) + 0.3 * np.asarray(problem.times)

    def loss(winds: jax.Array) -> jax.Array:
        path = model.evolve(start, problem.times, winds).coordinates[0]
        return jnp.mean(((path - path[0]) / cells - target) ** 2)

    optimizer = optax.adam(0.1)

    @jax.jit
    def step(winds: jax.Array, state: Any) -> tuple[Any, Any]:
        change, state = optimizer.update(jax.grad(loss)(winds), state)
        return optax.apply_updates(winds, change), state

    def optimised() -> jax.Array:
        winds, state = jnp.zeros(5), optimizer.init(jnp.zeros(5))
        for _ in range(200):
            winds, state = step(winds, state)
        return winds

    (first, winds), (warm, _) = timed(optimised), timed(optimised)
    truth = np.asarray(problem.run(problem.test_initial, winds))
    gap = np.linalg.norm(
        model(problem.test_initial, problem.times, winds) - truth
    ) / np.linalg.norm(truth)
    centres = np.asarray(problem.x) @ truth / truth.sum(0)
    stray = np.abs(centres - centres[0] - target).max()
    return f"""For control, 200 steps of Optax's Adam choose the five winds through the reduced \
model on 512 cells, so that the pulse travels 0.1 sin 2πt + 0.3 t. That takes {duration(first)}, \
or {duration(warm)} once compiled. Run with those winds, the full model agrees with the reduced \
one to {number(gap)}, and the centre of its pulse stays within {number(stray)} of the target."""


def run() -> str:
    rows = [against_the_full_model(*own) for own in ((1, False), (1, True), (None, True))]
    rows += map(on_a_finer_grid, (False, True))
    return f"""### Hyper-reduction and control

These are solves of the wind at dimension 5, timed in turn with their baseline. The first \
three rows are jitted, and include encoding the initial state. A call also rebuilds all 41 \
snapshots. The error is that of the worst snapshot. \
The full model takes Runge–Kutta steps near their limit of stability. \
The training runs on 40960 cells are interpolated from those on 4096. Under your own `jit`, XLA \
shares the look-ups in the modes of so fine a grid among threads, which costs more than it saves.

{table(("work", "first call", "warm", "baseline", "result"), rows)}

{control()}"""
