"""Compare the integer search, the exact real search and gradient refinement on noisy pulses."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure

import jtr
from experiments._report import OUTPUT, parser, table, write_section

CELLS, SNAPSHOTS, WIDTH, STEPS = 128, 200, 4.0, 200
NOISE = 0.0, 1e-4, 1e-3, 1e-2, 1e-1
OPERATORS = {"Upwind": jtr.Upwind(), "Lagrange(5)": jtr.Lagrange(5), "Spectral": jtr.Spectral()}
OPTIMISERS = {
    "default": None,
    "optax.lbfgs()": optax.lbfgs(),
    "optax.adam(1e-2)": optax.adam(1e-2),
    "optax.sgd(0.5)": optax.sgd(0.5),
}
Errors = dict[tuple[str, str], list[float]]


def offsets(shifts: np.ndarray) -> np.ndarray:
    """Each cell's periodic distance from the pulse's centre, in widths."""
    return ((np.arange(CELLS)[:, None] - shifts) % CELLS - CELLS / 2) / WIDTH


def pulses(shifts: np.ndarray) -> np.ndarray:
    return np.exp(-(offsets(shifts) ** 2))


def cramer_rao(noise: float) -> float:
    """The least standard deviation of an unbiased shift: the noise over the norm of the slope."""
    zero = np.zeros(1)
    return noise / np.linalg.norm(2 * offsets(zero) / WIDTH * pulses(zero))


def measure() -> tuple[Errors, dict[tuple[str, str], np.ndarray]]:
    """The RMS error of the shifts at each noise level, and the loss histories without noise."""
    rng = np.random.default_rng(0)
    true, profile = rng.uniform(0, CELLS, SNAPSHOTS), jnp.asarray(pulses(np.zeros(1)))
    disturbance = rng.normal(size=(CELLS, SNAPSHOTS))
    errors: Errors = {}
    histories = {}

    def record(operator: str, method: str, shifts: jax.Array) -> None:
        misses = (np.asarray(shifts) - true + CELLS / 2) % CELLS - CELLS / 2
        errors.setdefault((operator, method), []).append(np.sqrt(np.mean(misses**2)))

    for noise in NOISE:
        A = pulses(true) + noise * disturbance
        whole = jtr.find_shifts(A, profile[:, 0], jtr.Roll())
        record("Roll", "find_shifts", whole)
        frame = jtr.Frame(profile, jnp.ones((1, SNAPSHOTS)), whole)
        start = jtr.Decomposition((frame,), jtr.Roll(), jnp.ones(()), A.shape)
        for name, operator in OPERATORS.items():
            record(name, "find_shifts", jtr.find_shifts(A, profile[:, 0], operator))
            for method, optimiser in OPTIMISERS.items():
                model = jtr.refine(start, A, optimiser, STEPS, move="shifts", operator=operator)
                record(name, f"refine, {method}", model.shifts[0])
                histories.setdefault((name, f"refine, {method}"), np.asarray(model.loss_history))
    return errors, histories


def steps_needed(history: np.ndarray, least: float) -> str:
    """Until the error, the root of the loss, has made all but 1e-6 of the best descent."""
    close = np.sqrt(history) - least**0.5 <= 1e-6 * (history[0] ** 0.5 - least**0.5)
    return str(close.argmax()) if close.any() else f"> {STEPS}"


def draw(errors: Errors, histories: dict) -> None:
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    axes = figure.subplots(2, len(OPERATORS), sharey="row")
    for name, (above, below) in zip(OPERATORS, axes.T, strict=True):
        line = above.loglog
        line(NOISE[1:], errors["Roll", "find_shifts"][1:], color="grey", label="integer search")
        line(NOISE[1:], list(map(cramer_rao, NOISE[1:])), "k:", label="Cramér–Rao bound")
        line(NOISE[1:], errors[name, "find_shifts"][1:], "k", label="find_shifts")
        for k, method in enumerate(f"refine, {optimiser}" for optimiser in OPTIMISERS):
            style = {"color": f"C{k}", "label": method}
            line(NOISE[1:], errors[name, method][1:], "os^x"[k], mfc="none", ms=12 - 2 * k, **style)
            below.semilogy(np.sqrt(histories[name, method]), **style)
        above.set(title=name, xlabel="noise over the pulse's height")
        below.set(xlabel="step", xscale="symlog", xlim=(0, STEPS))
    axes[0, 0].set(ylabel="RMS error of the shifts, in cells")
    axes[1, 0].set(ylabel="relative error of the model, without noise")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "refinement.png", dpi=110)


def learn_speed(folder: Path) -> str:
    if folder.is_dir():
        source = "`advection_two_speeds.npz`"
        with np.load(folder / "advection_two_speeds.npz") as file:
            A, true = file["u"], file["speed"]
    else:
        source, run = "`jtr.problems.advection_two_speeds()`", jtr.problems.advection_two_speeds()
        A, true = np.asarray(run.values), np.asarray(run.speed)
    fast, uniform, rows = true == true.max(), jtr.VariableSpeed(np.ones(len(A))), []
    for rank in 1, 3:
        start = jtr.reversed_pod(A, rank)
        model = jtr.refine(start, A, move=("speed", "shifts", "modes", "scales"), operator=uniform)
        ratio = model.operator.speed[fast].mean() / model.operator.speed[~fast].mean()
        rows.append((rank, f"{start.error:.1e}", f"{model.error:.1e}", f"{ratio:.3f}"))
    return (
        f"On {source}, whose speeds are in the ratio {true.max() / true.min():g}, `refine` starts "
        "from `reversed_pod` and a uniform speed, and moves everything with its default settings. "
        "More modes fit better but imitate the stretching that reveals the speed.\n\n"
    ) + table(("rank", "error before", "error after", "ratio of the mean speeds"), rows)


def main() -> None:
    folder = parser(__doc__).parse_args().data
    jax.config.update("jax_enable_x64", True)
    errors, histories = measure()
    draw(errors, histories)
    rows = []
    for key, values in errors.items():
        rivals = [history.min() for (name, _), history in histories.items() if name == key[0]]
        steps = steps_needed(histories[key], min(rivals)) if key in histories else ""
        rows.append((f"`{key[0]}`", key[1], *(f"{value:.1e}" for value in values), steps))
    rows.append(("", "Cramér–Rao bound", *(f"{cramer_rao(noise):.1e}" for noise in NOISE), ""))
    header = "operator", "method", *(f"noise {noise:g}" for noise in NOISE), "steps"
    method = (
        f"`python -m experiments.refinement` shifts a Gaussian of height 1 and width {WIDTH:g} "
        f"cells by {SNAPSHOTS} random amounts on {CELLS} cells, adds white noise, and fits the "
        "shifts against the clean pulse in float64. The table gives their RMS error in cells. "
        "`find_shifts` is the integer search with `Roll` and the paper's closed form with "
        f"`Upwind`. `refine` starts from the integer search and takes at most {STEPS} steps. The "
        "last column counts the steps that make all but a millionth of the best optimiser's gain "
        "in relative error, without noise. All levels scale one draw of noise, whose RMS effect "
        "is uncertain by 5%."
    )
    parts = "## Search against refinement", method, table(header, rows), learn_speed(folder)
    write_section("refinement", "\n\n".join(parts))


if __name__ == "__main__":
    main()
