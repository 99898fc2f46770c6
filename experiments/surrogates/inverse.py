"""A run's parameter from a few noisy sensors, by gradient descent through the surrogate."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

from experiments._report import table
from experiments.surrogates._common import burgers_family, panels, save

SENSORS, NOISE, DRAWS, STEPS = 8, 0.01, 5, 80


def run(folder: Path) -> str:
    data, model = burgers_family(folder)
    cells = (2 * np.arange(SENSORS) + 1) * len(data["x"]) // (2 * SENSORS)
    truth, clean = data["amplitude"][1::2], data["u"][1::2, cells]
    sizes = NOISE * np.sqrt(np.mean(clean**2, (1, 2), keepdims=True))
    readings = clean + sizes * np.random.default_rng(0).standard_normal((DRAWS, *clean.shape))
    start = data["amplitude"].mean()
    optimizer = optax.adam(optax.cosine_decay_schedule(0.04, STEPS), b1=0.6)

    @jax.jit
    def descend(readings: jax.Array) -> jax.Array:
        def loss(amplitude: jax.Array) -> jax.Array:
            return jnp.mean((model(data["t"], amplitude)[cells] - readings) ** 2)

        def step(state: tuple, _: None) -> tuple:
            change, memory = optimizer.update(jax.grad(loss)(state[0]), state[1])
            return (state[0] + change, memory), state[0] + change

        return jax.lax.scan(step, (start, optimizer.init(start)), length=STEPS)[1]

    history = np.array([[descend(one) for one in draw] for draw in readings])
    misses = np.abs(history[..., -1] / truth - 1)

    figure, (left, right) = panels(2)
    for cell, noisy, fitted in zip(
        cells, readings[0, -1], model(data["t"], history[0, -1, -1])[cells], strict=True
    ):
        (line,) = left.plot(data["t"], fitted, linewidth=1, label=f"{data['x'][cell]:.2f}")
        left.plot(data["t"], noisy, ".", color=line.get_color(), markersize=3)
    left.set(title="Sensor readings, and the surrogate's fit", xlabel="t", ylabel="u")
    left.legend(title="x", fontsize="x-small", loc="center left", bbox_to_anchor=(1, 0.5))
    right.plot(np.pad(history[0], ((0, 0), (1, 0)), constant_values=start).T)
    right.hlines(truth, 0, STEPS, "0.5", "dotted")
    right.set(title="Descent to the four true values", xlabel="step", ylabel="amplitude")
    save(figure, "inverse")

    rows = [
        (f"{true:g}", f"{found:.4f}", f"{worst:.2%}")
        for true, found, worst in zip(truth, history[0, :, -1], misses.max(0), strict=True)
    ]
    header = "true amplitude", "found in the first draw", f"worst error of {DRAWS} draws"
    return (
        f"### A parameter from sensors\n\n{SENSORS} evenly spaced sensors record a left-out "
        f"Burgers run at its {len(data['t'])} times, with Gaussian noise of {NOISE:.0%} of the "
        f"readings' RMS. Adam takes {STEPS} steps from the middle of the range, with "
        "`jax.grad` of the surrogate.\n\n" + table(header, rows)
    )
