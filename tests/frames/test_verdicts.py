"""Verdicts on models that are written down, as every kind of report gives them."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jtr
from jtr._cli import _main
from tests import handmade
from tests.handmade import CELLS, STEPS, M, N, frame, pulse

RNG = np.random.default_rng(0)
PROFILE = pulse(CELLS, 20)
WAVE = frame(pulse(CELLS, 40), 2.5 * STEPS)
MODELS = {
    ("sound", "sound"): ([WAVE, frame(PROFILE, 0.05 * (STEPS - 9) ** 2)], 1e-3),
    ("sound", "noise"): ([WAVE, frame(0.02 * PROFILE, -STEPS)], 0.3),
    ("sound", "erratic"): ([WAVE, frame(PROFILE, RNG.uniform(0, N, M))], 1e-3),
    ("sound", "uncertain"): ([WAVE, frame(PROFILE, 0.2 * STEPS + RNG.normal(0, 0.5, M))], 1e-3),
    ("cancelling", "cancelling"): ([frame(PROFILE, STEPS), frame(-PROFILE, 1.03 * STEPS)], 1e-3),
}


@pytest.mark.parametrize("verdicts", MODELS, ids=lambda verdicts: verdicts[1])
def test_every_report_gives_the_models_verdict(verdicts, tmp_path, capsys, monkeypatch):
    frames, error = MODELS[verdicts]
    model, last = handmade.model(frames, (N, M), error=error), verdicts[1]
    assert model.verdicts == verdicts
    assert len(model.notes) == 2 - verdicts.count("sound")
    assert last in str(model) and f">{last}<" in model._repr_html_()

    title = jtr.plot.contributions(model, axes=Figure())[1].get_title()
    assert (last in title) == (last != "sound")

    monkeypatch.setattr(_main, "keep_compilation_cache", lambda: None)
    jtr.save(path := tmp_path / "model.jtr", model)
    assert _main.main(["info", str(path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert tuple(each["verdict"] for each in facts["frames"]) == verdicts
    assert tuple(facts["notes"]) == model.notes


def test_the_edges_of_a_plateau_do_not_count_as_cancelling():
    front = np.tanh((np.arange(2 * N) - N / 2) / 2) * (np.arange(2 * N) < 1.5 * N)
    edges = [frame(front, -1 - STEPS // 6), frame(-front, 1 + STEPS // 6)]
    model = handmade.model(edges, (N, M), boundary="open")
    assert np.var(model.contribution(0)) > 3 * np.var(model.reconstruct())
    assert "cancelling" not in model.verdicts


def test_a_steady_wave_at_uneven_times_is_erratic_only_without_them():
    times = np.cumsum(RNG.exponential(1, M))
    times = (times - times[0]) / np.diff(times).mean()
    model = handmade.model([frame(PROFILE, 6 * times)], (N, M))
    assert model.verdicts == ("erratic",)
    assert dataclasses.replace(model, times=jax.device_put(times)).verdicts == ("sound",)


def test_one_jump_of_many_steps_is_erratic_but_a_bounce_is_not():
    paths = STEPS + 8 * (STEPS > 9), 3 * abs(STEPS - 9)
    models = (handmade.model([frame(PROFILE, path)], (N, M)) for path in paths)
    assert [model.verdicts for model in models] == [("erratic",), ("sound",)]


def test_the_errors_of_a_jittering_path_cover_its_speed():
    jitters = np.random.default_rng(0).normal(0, 0.1, (400, M))
    models = [handmade.model([frame(PROFILE, STEPS + jitter)], (N, M)) for jitter in jitters]
    speeds, errors = np.array([(m.speeds[0], m.speed_errors[0]) for m in models]).T
    assert 0.92 < np.mean(np.abs(speeds - 1) < 2 * errors) < 0.98


def test_the_figures_are_the_same_under_jit():
    def figures(model):
        return model.speeds, model.speed_errors, model.variation_error, model.energy_shares

    model = handmade.model(MODELS["sound", "uncertain"][0], (N, M), level=jax.device_put(3.0))
    for compiled, plain in zip(jax.jit(figures)(model), figures(model), strict=True):
        assert_allclose(compiled, plain, atol=1e-12)
    with pytest.raises(TypeError, match="verdicts does not work under jit"):
        jax.jit(lambda model: len(model.verdicts))(model)
