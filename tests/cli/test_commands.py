"""`jtr info`, `reconstruct` and `plot`, and what all commands share."""

import dataclasses
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from PIL import Image

import jtr
from jtr._cli import _cache, _main
from tests import handmade

COMMANDS = "demo", "fit", "info", "reconstruct", "predict", "plot"
MANUAL = Path(__file__).parents[2] / "docs" / "cli.md"


def test_help_and_version(run):
    assert all(f"\n    {name}" in run("--help").out for name in COMMANDS)
    assert re.fullmatch(r"jtr \S+\n", run("--version").out)
    assert run("").code == 2 and "usage" in run("").err
    run("fitt").failed(2, "invalid choice")


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_has_every_option_and_all_examples_parse(run, name):
    done, manual = run(f"{name} --help"), MANUAL.read_text(encoding="utf-8")
    options = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z]\b(?!-)", done.out))
    assert done.code == 0 and {option for option in options if option not in manual} == set()
    examples = re.findall(rf"^ *jtr ({name}\b.*)$", f"{done.out}\n{manual}", re.MULTILINE)
    assert examples
    for example in examples:
        assert _main.build_parser().parse_args(shlex.split(example, comments=True)).run


def test_info_on_data_and_on_a_model(run, waves):
    data = run("info waves.npz --json").json()["data"]
    assert data["grid"] == [{"name": "x", "units": "km", "length": 64, "range": [10, 41.5]}]
    assert run("info waves.npz --shift-axis time --json").json()["data"]["shape"] == [24, 64]
    model = run("info model.jtr --json").json()
    assert_allclose([frame["speed"] for frame in model["frames"]], [[2.5], [-1]])
    assert (model["speed_units"], model["stored_values"]) == (["km/s"], 2 * (64 + 24 + 24))
    run("info model.jtr --variable p").failed(2, "is a model")
    Path("cut.jtr").write_bytes(Path("model.jtr").read_bytes()[:900])
    run("info cut.jtr").failed(1, "damaged")


def test_info_describes_each_array_that_could_be_the_data(run):
    np.savez("two.npz", a=np.ones((5, 6)), b=np.ones((7, 6)))
    choices = run("info two.npz --json").json()["choices"]
    assert [(c["variable"], c["data"]["shape"]) for c in choices] == [("a", [5, 6]), ("b", [7, 6])]
    assert "choose --variable b" in run("info two.npz").out
    run("fit two.npz").failed(1, "choose --variable b")


def test_info_on_every_reference_file(run, data_dir):
    for path in sorted(set(data_dir.iterdir()) - {data_dir / "README.md"}):
        facts = run("info --json", path).json()
        assert all(min(c["data"]["shape"]) > 1 for c in facts.get("choices", [facts])), path


def test_info_on_every_kind_of_model(run):
    for path in (Path(__file__).parents[1] / "io" / "version1").glob("*.jtr"):
        assert run("info --json", path).json()["stored_values"] > 0
    jtr.save("operator.jtr", jtr.Lagrange(3))
    assert run("info operator.jtr --json").json()["kind"] == "lagrange"
    run("reconstruct operator.jtr").failed(1, "not a fit")


def test_text_from_files_cannot_act_on_a_terminal_or_a_spreadsheet(run, waves):
    labels = {"names": ("=1+1\x1b[2J",), "x_names": ("@a,b",), "t_name": "-t", "t_units": '"\n'}
    jtr.save("odd.jtr", handmade.crossing()[0], data=dataclasses.replace(waves, **labels))
    assert r"=1+1\x1b[2J" in run("info odd.jtr").out
    assert run("info odd.jtr --json").json()["data"]["names"] == ["=1+1\x1b[2J"]
    run("reconstruct odd.jtr -o odd.csv")
    assert Path("odd.csv").read_text().startswith('a_b [km],"values [Pa] @ t=3.0 ""\\n",')
    run("info", "no\nfile").failed(1, r"no\nfile")


@pytest.mark.parametrize("ending", [".npz", ".npy", ".mat", ".h5", ".csv"])
@pytest.mark.parametrize("case", ["crossing", "fields", "plane"])
def test_a_reconstruction_reads_back(run, case, ending):
    model, data = handmade.CASES[case]()
    jtr.save("m.jtr", model, data=data)
    done = run(f"reconstruct m.jtr --json -o out{ending}")
    if ending == ".csv" and case != "crossing":
        return done.failed(1, "one field on a 1D grid")
    assert done.json()["shape"] == list(model.shape)
    if ending == ".npy":
        return assert_allclose(np.load("out.npy"), model.reconstruct(), rtol=0)
    back = jtr.read_snapshots(f"out{ending}", data.names if data.fields else None)
    assert_allclose(back.values, model.reconstruct(), rtol=0)
    np.testing.assert_equal((back.x, back.t), (data.x, data.t))
    assert back.speed_units() == data.speed_units()
    assert ending == ".csv" or back.units == data.units
    if ending in (".npz", ".mat") and data.t_units:
        arrays = scipy.io.loadmat("out.mat") if ending == ".mat" else dict(np.load("out.npz"))
        assert arrays["t_units"].item() == data.t_units


def test_reconstruct_a_part(run, waves):
    jtr.save("greedy.jtr", handmade.greedy()[0])
    second = handmade.pulse(handmade.CELLS[:, None], 20 - handmade.STEPS) / 2
    for words, expected in [
        ("model.jtr --frame 1", second),
        ("greedy.jtr --iterations 1", handmade.greedy()[1].values - second),
    ]:
        run(f"reconstruct {words} -o part.npy")
        assert_allclose(np.load("part.npy"), expected, atol=1e-12)
    run("reconstruct model.jtr --frame 2").failed(1, "there are 2")
    run("reconstruct model.jtr --iterations 1").failed(2, "greedy")
    run("reconstruct model.jtr -o out.xlsx").failed(1, ".npz")
    run("reconstruct waves.npz").failed(1, "not a jtr model")


# The plots of other motions are in test_motions.py.
OF_RIGID_FITS = set(jtr.plot.__all__) - {
    "animation",
    "orbit",
    "trajectory",
    "coordinates",
    "velocity",
}


@pytest.mark.parametrize("kind", sorted(OF_RIGID_FITS))
def test_every_kind_of_picture(run, waves, kind):
    history = jax.device_put(np.array([1.0, 0.5]))
    jtr.save("model.jtr", dataclasses.replace(handmade.crossing()[0], loss_history=history))
    facts = run(f"plot model.jtr --kind {kind} --data waves.npz --json").json()
    assert facts["files"] == {"plot": f"model-{kind}.png"}
    with Image.open(facts["files"]["plot"]) as picture:
        assert len(picture.getcolors(2**24)) > 100


def test_picture_formats_and_refusals(run, waves, monkeypatch):
    frame = handmade.frame(handmade.pulse(handmade.CELLS, 9), np.array([0.0, 20]), np.ones(2))
    jtr.save("short.jtr", handmade.model([frame], (64, 2)))
    starts = {"a.gif": b"GIF", "a.html": b"<!DOCTYPE", "a.pdf -k paths": b"%PDF"}
    for words, start in starts.items():
        assert run(f"plot short.jtr -o {words}").code == 0
        assert Path(words.split()[0]).read_bytes().startswith(start)
    monkeypatch.setenv("PATH", "")
    run("plot model.jtr -o a.mp4").failed(1, "needs ffmpeg")
    run("plot model.jtr --kind residual").failed(2, "--data")
    run("plot model.jtr --kind paths --snapshot 1").failed(2, "does not go with")
    run("plot model.jtr --kind loss").failed(1, "no loss history")
    run("plot model.jtr --field q").failed(1, "no field 'q'")
    run("plot short.jtr --data waves.npz").failed(1, "shape")


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's cache folder")
def test_a_new_process_computes_in_float64_and_keeps_what_it_compiled(waves, tmp_path):
    env = {key: value for key, value in os.environ.items() if not key.startswith(("JAX_", "XLA_"))}
    env |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"}
    command = [sys.executable, "-m", "jtr", "reconstruct", "model.jtr", "-o", "out.npy"]
    first, second = (
        subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert "cache hit" not in first.stderr and "cache hit" in second.stderr
    assert any((tmp_path / "jtr" / "jax").glob("*-cache"))
    assert_allclose(np.load(tmp_path / "out.npy"), waves.values, atol=1e-9)


def test_the_cache_drops_its_oldest_programs(tmp_path):
    for age, name in enumerate(["new-cache", "middle-cache", "old-cache", "notes"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (1e9, 1e9 - age))
    _cache.prune(tmp_path, 25)
    assert sorted(os.listdir(tmp_path)) == ["middle-cache", "new-cache", "notes"]


def test_runs_are_described_and_one_is_chosen_to_fit(run, waves):
    values = np.stack([k * waves.values.T for k in (1, 2, 3, 4)])
    np.savez("runs.npz", p=values, x=waves.x, t=waves.t)
    assert run("info runs.npz --json").json()["data"]["runs"] == 4
    assert "runs" not in run("info runs.npz --run 1 --json").json()["data"]
    run("fit runs.npz").failed(1, "holds 4 runs; choose one with --run, from 0 to 3")
    run("fit runs.npz --run 4").failed(1, "choose --run 0 to --run 3")
