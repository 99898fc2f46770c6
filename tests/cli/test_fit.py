"""`jtr demo` and `jtr fit`."""

import dataclasses
import os
import shlex
import warnings
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import jtr
from tests import handmade


@pytest.fixture
def decompose(monkeypatch):
    """Stands in for the fit, to see what the command asks for and what it does with the answer."""
    stand_in = mock.Mock(return_value=handmade.crossing()[0])
    monkeypatch.setattr("jtr._cli._methods.decompose", stand_in)
    return stand_in


def test_demo_and_then_a_fit(run):
    done = run("demo")
    assert (done.code, done.err) == (0, "") and "POD, equal storage" in done.out
    with Image.open("jtr-demo-summary.png") as picture:
        assert picture.width > 1000
    model, frames = jtr.load("jtr-demo.jtr"), run("info jtr-demo.jtr --json").json()["frames"]
    assert model.frames[0].modes.dtype == np.float64 and model.error < 0.05
    assert_allclose(sorted(frame["speed"][0] for frame in frames), [-1, 1], rtol=0.01)
    for step in done.out.partition("Next, try\n")[2].splitlines()[:-1]:
        assert jtr._cli._main.build_parser().parse_args(shlex.split(step)[1:]).model

    # The same shape as the demo's, so that little more is compiled.
    cells, steps = np.arange(100.0), np.arange(100.0)
    first, second = (handmade.pulse(cells, 50 + c * steps[:, None], 100, 5) for c in (0.7, -0.4))
    scipy.io.savemat("sound.mat", {"p": (first + second / 2).T, "x": 3 * cells, "t": steps / 2})
    facts = run("fit sound.mat --rank 2 --no-plot --json").json()
    assert_allclose(sorted(frame["speed"][0] for frame in facts["frames"]), [-2.4, 4.2], rtol=1e-3)
    assert facts["error"] < 1e-3 < 0.3 < facts["pod"]["equal_storage"]["error"]
    assert facts["files"] == {"model": "sound.jtr"} and not Path("sound-summary.png").exists()


@pytest.mark.parametrize(
    "method", ["greedy --iterations 2 --tol 1e-9", "reversed-pod --operator roll --rank 2"]
)
def test_the_papers_methods(run, waves, method):
    facts = run(f"fit waves.npz --json --no-plot --method {method}").json()
    miss = np.asarray(jtr.load("waves.jtr").reconstruct()) - waves.values
    assert facts["error"] == pytest.approx(np.linalg.norm(miss) / np.linalg.norm(waves.values))
    assert facts["rank"] == 2 and facts["error"] < facts["pod"]["equal_rank"]["error"]
    assert facts.get("tol_reached", "unasked") == (False if "--tol" in method else "unasked")
    assert len(facts["warnings"]) == ("--tol" in method)


def test_report_picture_and_model_cost_no_compilation(run, waves, decompose, caplog):
    with jax.log_compiles():
        done = run("fit waves.npz")
    assert "Compiling" not in caplog.text + done.err
    assert decompose.call_args.args[1] == 4 and "default size" in done.out
    assert "+2.5 km/s" in done.out and "-1 km/s" in done.out and "80.0%" in done.out
    assert Path("waves-summary.png").read_bytes().startswith(b"\x89PNG")
    fitted, again = (
        run("fit waves.npz --json --no-plot").json(),
        run("info waves.jtr --json").json(),
    )
    assert all(again[key] == fitted[key] for key in ("frames", "pod", "error", "stored_values"))


def test_options_and_missing_values_reach_the_fit(run, waves, decompose):
    values = waves.values.astype(np.float32)
    values[3, 4] = np.nan
    np.save("holed.npy", values.T)
    np.save("known.npy", known := np.arange(48.0).reshape(2, 24))
    words = "--snapshot-axis 0 --rank 1,1 --shifts known.npy --boundary open --no-plot --json"
    assert run(f"fit holed.npy {words} --refine-shifts").json()["data"]["missing"] == 1
    (A, rank), keywords = decompose.call_args
    assert_array_equal(A, values.astype(float), strict=True)
    assert_array_equal(keywords["mask"], ~np.isnan(values))
    assert_array_equal(keywords["shifts"], known)
    assert keywords["refine_shifts"]
    assert (rank, keywords["boundary"], keywords["fields"]) == ((1, 1), "open", False)


def test_times_robust_and_an_automatic_rank_reach_the_fit(run, waves, decompose):
    np.savez("uneven.npz", p=waves.values, x=waves.x, t=waves.t**2)
    assert run("fit uneven.npz --rank auto --robust --no-plot").code == 0
    (_, rank), keywords = decompose.call_args
    assert rank is None and keywords["robust"]
    assert_array_equal(keywords["times"], waves.t**2)


def test_on_a_level_the_errors_are_also_given_against_the_variation(run, waves, decompose):
    values = 300 + waves.values + 0.01 * np.random.default_rng(0).normal(size=waves.values.shape)
    miss = np.linalg.norm(values - 300 - waves.values)
    level, error = jax.device_put((300.0, miss / np.linalg.norm(values)))
    decompose.return_value = dataclasses.replace(decompose.return_value, level=level, error=error)
    np.save("warm.npy", values)
    expected = miss / np.linalg.norm(values - values.mean())
    assert run("fit warm.npy --json").json()["variation_error"] == pytest.approx(expected, 0.01)
    text = run("info warm.jtr").out
    assert "of the variation" in text and "a level of 300" in text


def test_a_warning_is_one_line_and_in_the_json(run, waves, decompose):
    def fit(*arguments, **keywords):
        warnings.warn("tol=1e-09 was not\nreached. Allow more with rank=.", stacklevel=1)
        return mock.DEFAULT

    decompose.side_effect = fit
    done = run("fit waves.npz --tol 1e-9 --no-plot --json")
    assert done.err == "jtr: warning: --tol 1e-09 was not reached. Allow more with --rank.\n"
    assert len(done.json()["warnings"]) == 1 and done.json()["tol_reached"] is False


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("none.npy", 1, "none.npy: no such file"),
        ("model.jtr -o other.jtr", 1, "is a saved model"),
        ("waves.npz --variable q", 1, "--variable p"),
        ("waves.npz --max-bytes 100", 1, "for example --max-bytes"),
        ("waves.npz --plot a.bmp", 1, ".png"),
        ("waves.npz -o none/a.jtr", 1, "folder does not exist"),
        ("waves.npz -o a.png --plot a.png", 1, "the same file"),
        ("waves.npz --shifts waves.npz", 1, "not a .npy file"),
        ("waves.npz --variable p,p --method greedy", 1, "several fields"),
        ("waves.npz --method reversed-pod --rank 99", 1, "allow 24"),
        ("waves.npz --rank 0", 2, "positive whole number"),
        ("waves.npz --tol nan", 2, "positive number"),
        ("waves.npz --tol 5", 2, "below 1"),
        ("waves.npz --refine-shifts", 2, "needs --shifts"),
        ("waves.npz --operator roll", 2, "only with --method greedy"),
        ("waves.npz --method greedy --rank 2,1", 2, "only with --method decompose"),
        ("waves.npz --method greedy --rank auto", 2, "only with --method decompose"),
        ("waves.npz --method greedy --robust", 2, "only with --method decompose"),
        ("waves.npz --ran 2", 2, "jtr fit --help"),
        ("", 2, "FILE"),
    ],
)
def test_refusals_come_before_any_work(run, waves, decompose, words, code, message):
    run(f"fit {words}").failed(code, message)
    assert not decompose.called and sorted(os.listdir()) == ["model.jtr", "waves.npz"]


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_an_input_is_never_overwritten(run, waves, decompose):
    os.mkdir("series")
    os.symlink("waves.npz", "soft.jtr")
    for name in "hard.png", "series/u0.npz", "data.jtr":
        os.link("waves.npz", name)
    before = Path("waves.npz").read_bytes()
    for words in [
        "waves.npz -o series/../waves.npz",
        "waves.npz -o soft.jtr",
        "waves.npz --plot hard.png",
        "series -o series/u0.npz",
        "data.jtr",
        "model.jtr --shifts waves.npz -o waves.npz",
    ]:
        run(f"fit {words}").failed(1, "would overwrite")
    run("fit waves.npz --no-plot")
    run("reconstruct waves.jtr -o waves.npz").failed(1, "data that was fitted")
    run("reconstruct waves.jtr -o waves.jtr").failed(1, "would overwrite")
    run("plot waves.jtr --data hard.png -o hard.png").failed(1, "would overwrite")
    assert Path("waves.npz").read_bytes() == Path("hard.png").read_bytes() == before


def test_interrupts_and_faults_leave_the_old_model(run, waves, decompose):
    before, words = Path("model.jtr").read_bytes(), "fit waves.npz -o model.jtr --no-plot"
    decompose.side_effect = KeyboardInterrupt
    assert run(words) == (130, "", "jtr: interrupted\n")
    decompose.side_effect = MemoryError
    run(words).failed(1, "not enough memory")
    decompose.side_effect = KeyError("two\nlines")
    run(words).failed(1, "--traceback")
    with pytest.raises(KeyError):
        run(words, "--traceback")
    assert Path("model.jtr").read_bytes() == before
