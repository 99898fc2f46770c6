"""Draw docs/overview.png, the README's picture: `python -m experiments.readme_picture`."""

import io

import jax
import numpy as np
from matplotlib.figure import Figure

import jtr
from experiments._palette import with_palette
from experiments._report import ROOT


def snapshots() -> np.ndarray:
    """One body drifts and turns, and passes another that drifts and grows."""
    s, (y, x) = np.linspace(0, 1, 30), np.indices((64, 96))[..., None]
    z = (x - 20 - 56 * s + 1j * (y - 22 - 10 * s)) * np.exp(-4j * s)
    w = (x - 76 + 52 * s + 1j * (y - 44 + 4 * s)) / (1 + s)
    arm = np.exp(-((z.real / 10) ** 2) - (z.imag / 3) ** 2) + np.exp(
        -((abs(z - 7 - 6j) / 3.5) ** 2)
    )
    return arm + 0.5 * abs(w) ** 2 / 4 * np.exp(-((abs(w) / 3.6) ** 2))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    A = snapshots()
    model = jtr.decompose(A, rank=2, motion="auto")

    figure = Figure(figsize=(11, 2.5), layout="constrained")
    *images, errors = figure.subplots(1, 4)
    signs = zip("≈+", model.motions, strict=True)
    titles = ["four of 30 snapshots", *(f"{s} one mode: {m._description}" for s, m in signs)]
    parts = A, model.contribution(0), model.contribution(1)
    fading = np.array([0.25, 0.4, 0.6, 1])
    for ax, title, values in zip(images, titles, parts, strict=True):
        ax.imshow(
            (fading * values[..., [0, 10, 19, 29]]).max(-1), "Blues", vmin=0, vmax=1, origin="lower"
        )
        ax.set_title(title, fontsize="medium")
        ax.set(xticks=[], yticks=[])
    jtr.plot.errors(model, A, ax=errors).set_title("error against POD", fontsize="medium")
    handles, labels = errors.get_legend_handles_labels()
    errors.legend(handles[:2], labels[:2], loc="lower right")

    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    (ROOT / "docs" / "overview.png").write_bytes(with_palette(picture.getvalue()))


if __name__ == "__main__":
    main()
