"""Draw docs/overview.png, the README's picture: `python -m experiments.readme_picture`."""

import io

import jax
from matplotlib.figure import Figure

import jtr
from experiments._palette import with_palette
from experiments._report import ROOT


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    run = jtr.problems.acoustics()
    model = jtr.decompose(run.values[0], rank=2)

    figure = Figure(figsize=(11, 2.6), layout="constrained")
    *images, errors = figure.subplots(1, 4)
    titles = ["snapshots", *(f"{sign} frame {k}: one mode" for k, sign in enumerate("≈+"))]
    parts = run.values[0], model.contribution(0), model.contribution(1)
    for ax, title, values in zip(images, titles, parts, strict=True):
        ax.pcolormesh(run.x, run.t, values.T, vmin=0, vmax=1, cmap="Blues")
        ax.set(title=title, xlabel="x", ylabel="t")
        ax.label_outer()
    jtr.plot.errors(model, run.values[0], ax=errors).set_title("error against POD")
    handles, labels = errors.get_legend_handles_labels()
    errors.legend(handles[:2], labels[:2], loc="upper right")

    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    (ROOT / "docs" / "overview.png").write_bytes(with_palette(picture.getvalue()))


if __name__ == "__main__":
    main()
