"""What the plots draw, read back from their axes."""

import dataclasses
import io
import subprocess
import sys
from xml.etree import ElementTree

import jax
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image

import jtr
from jtr import plot
from jtr._model import _host
from jtr.plot._view import View
from tests import handmade
from tests.handmade import CELLS, STEPS, M, N

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def image(ax):
    return ax.images[0].get_array().filled(np.nan)


def line(ax, name):
    (found,) = (each for each in ax.lines if each.get_label() == name)
    return found.get_xydata()


def visible(ax, name):
    """The points of a line that lie in the axes, without repeats, from the bottom up."""
    points = line(ax, name)
    low, high = ax.get_xlim()
    points = points[(points[:, 0] >= low) & (points[:, 0] < high)]
    return points[np.argsort(points[:, 1])]


def test_import_loads_no_plotting_or_file_library_and_changes_no_setting():
    program = """
import sys, jax, equinox, optax
before, settings = set(sys.modules), dict(jax.config.values)
import jtr, jtr._cli
assert dict(jax.config.values) == settings
assert not jax._src.xla_bridge.backends_are_initialized()
print(*{name.partition(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert set(loaded) - {"jax", "jaxtyping", "numpy"} == {"jtr"}


@pytest.mark.parametrize(
    ("extent", "shape", "dtype"),
    [((9,), (9, 5), float), ((2, 12), (2, 7, 5), complex), ((6, 8), (5, 8, 5), float)],
)
def test_numpy_parts_and_figures_agree_with_the_model(extent, shape, dtype, monkeypatch):
    random, fields = np.random.default_rng(0), dtype is complex
    modes = random.normal(size=(*extent, 2)) * (1 + 2j if fields else 1)
    shifts = 9 * random.normal(size=(5, len(extent) - fields)).squeeze()
    frame = jtr.Frame(*map(jax.device_put, (modes, random.normal(size=(2, 5)), shifts)))
    scales = jax.device_put(np.array([1.0, 5.0])) if fields else None
    model = handmade.model([frame], shape, field_scales=scales)
    monkeypatch.setattr(_host, "_BLOCK", 2 * modes[..., 0].size)
    view = View(model)
    assert_allclose(view.part(0), model.reconstruct(), atol=1e-12)
    assert_allclose(view.slopes.ravel(), np.ravel(model.speeds))


def test_shares_speeds_and_pod_errors():
    model, data = handmade.crossing()
    view = View(model, data)
    assert_allclose(view.shares, [0.8, 0.2], rtol=1e-5)
    assert_allclose(view.shares, model.energy_shares)
    assert [view.speed_text(k) for k in (0, 1)] == ["+2.5 km/s", "-1 km/s"]
    left, sizes, right = np.linalg.svd(data.values, full_matrices=False)
    miss = np.linalg.norm(data.values - left[:, :3] * sizes[:3] @ right[:3]) / np.linalg.norm(sizes)
    assert view.pod_of_equal_size == (3, 3 * (N + M), pytest.approx(miss))
    ax = plot.errors(model, data)
    assert_allclose(line(ax, "POD")[3], [3, miss])
    assert_allclose(line(ax, "jtr"), [[2, 1e-3]])
    sideways = dataclasses.replace(data, along_time=True, x_units=("s",), t_units="m")
    assert View(model, sideways).speed_text(0) == "+0.4 m/s"


@pytest.mark.parametrize("case", handmade.CASES)
def test_summary_renders_within_its_figure(case):
    model, data = handmade.CASES[case]()
    figure = plot.summary(model, data, title=case)
    titles = [ax.get_title() for ax in figure.axes]
    assert titles[0].startswith("data") and titles[1].startswith("residual") and "POD" in titles[2]
    assert sum("of the energy" in title for title in titles) == View(model).count
    drawn = figure.get_tightbbox()
    assert min(drawn.min) >= 0 and (drawn.max <= figure.get_size_inches()).all()


@pytest.mark.parametrize("case", ["fields", "plane", "greedy"])
def test_every_plot_works_from_the_model_alone(case):
    model, _ = handmade.CASES[case]()
    for draw in plot.modes, plot.amplitudes, plot.contributions, plot.frames:
        figure = Figure()
        axes = draw(model, axes=figure)
        assert axes == figure.axes and all(ax.lines or ax.images for ax in axes)
    ax = Figure().add_subplot()
    assert plot.paths(model, ax=ax) is ax and ax.get_ylabel() == "shift [cells]"
    assert plot.summary(model, figure=Figure()).axes[0].get_title().startswith("model")
    assert not plt.get_fignums()


def test_paths_lie_on_the_pulses_and_wrap_with_them():
    model, data = handmade.crossing()
    ax = plot.snapshots(data, model)
    assert_allclose(image(ax), data.values.T)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x [km]", "t [s]", "data: p [Pa]")
    for name, cells in ("frame 0", 40 + 2.5 * STEPS), ("frame 1", 20 - STEPS):
        expected = 10 + 0.5 * ((cells + 0.5) % N - 0.5)
        assert_allclose(visible(ax, name), np.column_stack([expected, data.t]))
        assert np.nanmax(np.abs(np.diff(line(ax, name)[:, 0]))) < 2  # No stroke across the picture.
    assert_allclose(line(plot.paths(model, data), "frame 0")[:, 1], 1.25 * STEPS)


def test_a_front_that_leaves_does_not_come_back():
    model, data = handmade.front()
    inside = STEPS[10 + 3 * STEPS < N - 0.5]
    points = visible(plot.snapshots(data, model), "frame 0")
    assert_allclose(points, np.column_stack([10 + 3 * inside, inside]))


def test_a_path_breaks_where_it_jumps():
    shifts = np.where(STEPS < 12, 0.5 * STEPS, 25 + 0.5 * STEPS)
    model = handmade.model([handmade.frame(handmade.pulse(CELLS, 10), shifts)], (N, M))
    ax = plot.snapshots(None, model)
    assert_allclose(visible(ax, "frame 0")[:, 0], 10 + shifts)
    for points in line(ax, "frame 0"), line(plot.paths(model), "frame 0"):
        assert np.nanmax(np.abs(np.diff(points, axis=0))) == 1


def test_a_path_bends_with_a_variable_speed():
    operator = jtr.VariableSpeed(np.where(CELLS < 32, 1.0, 3.0))
    frame = handmade.frame(handmade.pulse(CELLS, 20), 1.2 * STEPS)
    ax = plot.snapshots(None, handmade.model([frame], (N, M), operator))
    assert_allclose(visible(ax, "frame 0")[:, 0], image(ax).argmax(1), atol=1.5)


def test_parts_and_residual():
    model, data = handmade.crossing()
    first, second = map(image, plot.contributions(model, data))
    assert_allclose(second, 0.5 * handmade.pulse(CELLS, 20 - STEPS[:, None]), atol=1e-12)
    assert_allclose(first + second, data.values.T, atol=1e-9)
    holed = np.ma.masked_greater(data.values + 0.25, 1.2)
    expected = np.where(holed.mask, np.nan, 0.25).T
    assert_allclose(image(plot.residual(model, holed)), expected, atol=1e-9)
    (ax,) = plot.frames(model, data, snapshot=-1)
    assert_allclose(line(ax, "frame 1")[:, 1], second[-1])
    assert_allclose(line(plot.modes(model, data)[1], "mode 0")[:, 1], second[0], atol=1e-12)
    result, data = handmade.greedy()
    assert_allclose(image(plot.contributions(result)[1]), second, atol=1e-12)


def test_fields_and_complex_parts():
    model, data = handmade.fields()
    ax = plot.snapshots(data, model, field="b")
    assert ax.get_title() == "data: |b| [V]"
    assert_allclose(image(ax), np.abs(data.values[1]).T)
    assert_allclose(image(plot.snapshots(data.values, model, part="imag")), data.values[0].imag.T)
    ax = plot.amplitudes(model)[0]
    assert_allclose(line(ax, "mode 0")[:, 1], 1)
    assert ax.get_ylim()[0] <= 0, "a steady amplitude is not magnified"


def test_grids_of_two_and_three_dimensions():
    model, data = handmade.plane()
    whole, moving, still = plot.frames(model, data, snapshot=3)
    assert_allclose(image(whole), data.values[..., 3])
    assert_allclose(image(moving) + image(still), data.values[..., 3])
    assert (whole.get_xlabel(), whole.get_ylabel()) == ("x [m]", "y [m]")
    assert_allclose(whole.lines[-1].get_xydata(), [[2 * (8 + 6), 2 * (5 + 3)]])
    assert moving.get_title().endswith("y: +0.5, x: +1 m/s")
    assert still.get_title().endswith("still")
    cube = np.zeros((4, 5, 6, 2))
    cube[1, 2, 3], cube[1, 2, 4] = -7, 2
    assert image(plot.snapshots(cube))[1, 2] == -7


def test_one_loud_snapshot_does_not_set_the_colours():
    values = np.outer([-1, 1], np.ones(M))
    for loudest, limit, extend in (2, 2, "neither"), (8, 1, "both"):
        values[0, 0] = loudest
        picture = plot.snapshots(values).images[0]
        assert (picture.get_clim(), picture.colorbar.extend) == ((-limit, limit), extend)
    assert plot.snapshots(values.T[..., None]).images[0].get_clim() == (-8, 8)  # One 2D snapshot.


def test_dates_are_counted_from_the_first():
    model, data = handmade.crossing()
    data = dataclasses.replace(data, t=1.5e9 + data.t, t_units="seconds since 1970-01-01")
    ax = plot.paths(model, data)
    assert ax.get_xlabel() == "t − start [seconds]"
    assert_allclose(line(ax, "frame 0")[:, 0], STEPS / 2)
    assert plot.frames(model, data, snapshot=4)[0].get_title() == "t = start + 2 seconds"


def test_loss():
    model = handmade.crossing()[0]
    history = jax.device_put(np.array([1.0, 0.1, 0.01]))
    ax = plot.loss(dataclasses.replace(model, loss_history=history))
    assert ax.get_yscale() == "log"
    assert_allclose(ax.lines[0].get_ydata(), history)


def test_the_orbit_of_a_sine_is_a_regular_polygon():
    ax = plot.orbit(np.sin(2 * np.pi * np.arange(8) / 8))
    corners = line(ax, "orbit")
    assert_allclose(np.hypot(*corners.T), 2)
    assert_allclose(np.hypot(*np.diff(corners, axis=0).T), 4 * np.sin(np.pi / 8))
    assert "100%" in ax.get_title()


@pytest.mark.parametrize("case", ["crossing", "plane"])
def test_animation(case, tmp_path):
    model, data = handmade.CASES[case]()
    figure = Figure(figsize=(4, 3), dpi=40)
    plot.animation(model, data, max_snapshots=3, axes=figure).save(tmp_path / "a.gif", "pillow")
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 3
    ax = figure.axes[0]
    assert_allclose(image(ax) if ax.images else line(ax, "data")[:, 1], data.values[..., -1])


def test_an_animation_plays_in_a_notebook():
    film = plot.animation(handmade.crossing()[0], max_snapshots=2)
    assert film._repr_html_().count("data:image/png") == 2
    assert not plt.get_fignums()  # Or the notebook would show a still as well.


def test_users_text_stays_text():
    model, data = handmade.crossing()
    odd = r"$\nope{$ <b>&"
    labels = {"names": (odd,), "units": ("$",), "x_names": (odd,), "x_units": ("$_$",)}
    data = dataclasses.replace(data, **labels, t_name="a\x1b\nb", t_units=odd)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plot.summary(model, data, title=odd).savefig(svg := io.BytesIO(), format="svg")
    texts = set(ElementTree.fromstring(svg.getvalue()).itertext())
    assert {f"data: {odd} [$]", f"{odd} [$_$]", rf"a\x1b\nb [{odd}]"} <= texts
    assert any(text.startswith(f"{odd}: 2 frames") for text in texts)


@pytest.mark.parametrize(("size", "count", "scale"), [(N, M, 0.0), (1, 1, 1.0), (5, 2, 1e-200)])
def test_degenerate_fits_are_drawn(size, count, scale):
    frame = handmade.frame(np.full(size, scale), np.zeros(count), np.ones(count))
    model = handmade.model([frame], (size, count), error=0)
    figure = plot.summary(model, np.full((size, count), scale))
    figure.draw_without_rendering()
    assert figure.axes[3].get_title().endswith("\nstill")
    assert_allclose(image(figure.axes[3]), np.full((count, size), scale))


def test_bad_arguments():
    model, data = handmade.crossing()
    batch = jax.tree.map(lambda x: np.stack([x, x]), model)
    for call, error, message in [
        (lambda: plot.summary(data.values), TypeError, "must be a Decomposition"),
        (lambda: plot.summary(batch), ValueError, "batch"),
        (lambda: plot.summary(model, data.values.T), ValueError, r"shape \(24, 64\)"),
        (lambda: plot.summary(model, "run.npz"), TypeError, "array or jtr.Snapshots"),
        (lambda: plot.summary(model, data, field="q"), ValueError, r"names are \['p'\]"),
        (lambda: plot.summary(model, part="angle"), ValueError, "part"),
        (lambda: plot.frames(model, snapshot=M), ValueError, "from 0 to 23"),
        (lambda: plot.residual(model, None), ValueError, "needs the data"),
        (lambda: plot.loss(model), ValueError, "refine"),
        (lambda: plot.modes(model, axes=Figure().add_subplot()), ValueError, "needs 2 axes"),
        (lambda: plot.snapshots(np.ones(4)), ValueError, "shape"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_pauses_and_outliers_are_left_blank():
    model = handmade.model([handmade.frame(handmade.pulse(CELLS, 20), 1.0 * STEPS)], (N, M))
    outliers = np.zeros((N, M), bool)
    outliers[5, 3] = True
    values = np.where(outliers, 1e6, model.reconstruct())
    data = jtr.Snapshots(values, t=STEPS + 50.0 * (STEPS >= 10))
    ax = plot.summary(dataclasses.replace(model, outliers=outliers), data).axes[0]
    expected = np.insert(np.where(outliers, np.nan, values).T, [10, 10], np.nan, 0)
    assert_allclose(image(ax), expected)
