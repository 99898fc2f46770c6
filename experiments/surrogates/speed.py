"""The surrogate's speed, and a distribution pushed through it, beside the full solver."""

from pathlib import Path

import jax
import numpy as np
from scipy.stats import truncnorm

import jtr
from experiments._measure import HEADER, duration, race, timed
from experiments._report import table
from experiments.surrogates._common import error, panels, save

CELLS, END, FEW, MANY = 2048, 0.5, 200, 10_000
AMPLITUDES, TIMES = np.linspace(0.6, 1.4, 5), np.linspace(0, END, 21)


@jax.jit
def solver(amplitude: jax.Array) -> jax.Array:
    return jtr.problems.burgers_hump(amplitude, cells=CELLS, times=[END]).values[:, 0]


def run(_: Path) -> str:
    runs = [jtr.problems.burgers_hump(a, cells=CELLS, times=TIMES).values for a in AMPLITUDES]
    model = jtr.fit_surrogate(np.stack(runs), TIMES, AMPLITUDES)
    final = jax.jit(lambda amplitude: model(END, amplitude))

    # Single calls are too short to time, and would find the cache as the other contestant left it.
    amplitude, rows = jax.device_put(np.float64(0.9)), []
    for work, call in ("under `jit`", final), ("called directly", lambda _: model(END, 0.9)):
        result = race(
            lambda call=call: [call(amplitude).block_until_ready() for _ in range(100)][-1],
            lambda: solver(amplitude),
            seconds=2,
        )
        result = result._replace(first=result.first - 0.99 * result.warm, warm=result.warm / 100)
        note = f"error {error(result.ours, result.theirs):.1e}"
        rows.append(result.row(f"one final-time prediction, {work}", "jitted solver", note))
    return (
        f"### Speed and uncertainty\n\n`jtr.problems.burgers_hump` on {CELLS} cells, fitted at "
        f"{len(AMPLITUDES)} amplitudes and {len(TIMES)} times. The fit "
        f"chose {model.form.description}. A direct call is mostly Python's overhead.\n\n"
        f"{table(HEADER, rows)}\n\n{uncertainty(model)}"
    )


def uncertainty(model: jtr.Surrogate) -> str:
    draws = truncnorm(-3, 3, loc=1, scale=0.13).rvs(MANY, random_state=0)
    batch = jax.jit(jax.vmap(lambda amplitude: model(END, amplitude)))
    jax.block_until_ready((batch(draws[:FEW]), solver(draws[0])))
    slow, solved = timed(lambda: np.stack([solver(amplitude) for amplitude in draws[:FEW]]))
    quick, same = timed(lambda: np.asarray(batch(draws[:FEW])))
    longer, many = timed(lambda: np.concatenate([batch(part) for part in draws.reshape(-1, FEW)]))

    def statistics(values: np.ndarray) -> tuple:
        return values.mean(0), values.std(0)

    def differences(values: np.ndarray, reference: np.ndarray) -> list[str]:
        return [
            f"{error(*pair):.1e}"
            for pair in zip(*map(statistics, (values, reference)), strict=True)
        ]

    figure, axes = panels(2)
    x = (np.arange(CELLS) + 0.5) / CELLS
    for k, (panel, title) in enumerate(zip(axes, ("Mean", "Standard deviation"), strict=True)):
        panel.plot(
            x, statistics(solved)[k], color="0.75", linewidth=4, label=f"solver, {FEW} draws"
        )
        panel.plot(x, statistics(same)[k], linewidth=1, label="surrogate, the same draws")
        panel.plot(x, statistics(many)[k], "--", linewidth=1, label=f"surrogate, {MANY:,} draws")
        panel.set(title=f"{title} of u at t = {END}", xlabel="x")
        panel.legend(fontsize="small")
    save(figure, "uncertainty")
    rows = [
        ("solver", FEW, duration(slow), "", ""),
        ("surrogate, the same draws", FEW, duration(quick), *differences(same, solved)),
        ("surrogate", f"{MANY:,}", duration(longer), *differences(many, solved)),
    ]
    return (
        "Monte Carlo with a normal amplitude of mean 1 and deviation 0.13, cut at three "
        "deviations. The last columns are relative differences from the solver's fields at the "
        "final time. On the same draws they are the surrogate's error; with more, they "
        "add the solver's sampling error.\n\n"
        + table(("model", "draws", "warm time", "mean", "standard deviation"), rows)
    )
