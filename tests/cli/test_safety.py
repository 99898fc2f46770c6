"""No command destroys data: not by a name, not on a full disk, and not when it is stopped."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import jtr
from jtr._cli import _methods
from jtr._storage import Saved, write_model_file
from tests import handmade

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links, limits and signals")


@pytest.fixture
def frames(run, waves, monkeypatch):
    """A folder with a file a snapshot. `jtr fit` answers with the known model."""
    method = _methods.METHODS["decompose"]._replace(fit=lambda *_: handmade.crossing()[0])
    monkeypatch.setitem(_methods.METHODS, "decompose", method)
    os.mkdir("frames")
    for j, snapshot in enumerate(waves.values.T):
        np.save(f"frames/u{j:02}.npy", snapshot)
    return sorted(Path("frames").iterdir())


def refused(run, model, output):
    before = Path(output).read_bytes()
    for command in (f"reconstruct {model}", f"predict {model} --times 4"):
        run(f"{command} -o {output}").failed(1, "data that was fitted")
    assert Path(output).read_bytes() == before


def test_fitted_data_is_safe_however_it_is_reached(run, frames):
    os.symlink("waves.npz", "link.npz")
    assert run("fit link.npz --no-plot").code == 0
    os.link("waves.npz", "hard.npz")
    shutil.copy("waves.npz", "moved.npz")
    for output in ("waves.npz", "link.npz", "hard.npz", "moved.npz", "frames/../waves.npz"):
        refused(run, "link.jtr", output)
    os.rename("moved.npz", "moved.png")
    run("plot link.jtr -o moved.png").failed(1, "data that was fitted")
    np.savez("waves.npz", p=np.ones((3, 4)))  # The run went on.
    refused(run, "link.jtr", "waves.npz")


def test_a_fitted_folder_is_safe_and_other_outputs_are_replaced(run, frames):
    assert run("fit frames --no-plot").code == 0
    refused(run, "frames.jtr", frames[3])
    os.rename("frames", "elsewhere")
    refused(run, "frames.jtr", "elsewhere/u05.npy")
    for output in ("elsewhere/smooth.npy", "elsewhere/smooth.npy", "waves.npz"):
        assert run(f"reconstruct frames.jtr -o {output}").code == 0


def test_the_shifts_that_a_fit_was_given_are_safe(run, frames, waves):
    np.save("shifts.npy", np.arange(waves.values.shape[-1]))
    assert run("fit waves.npz --shifts shifts.npy --rank 1 --no-plot").code == 0
    refused(run, "waves.jtr", "shifts.npy")


def test_models_from_python_and_from_the_first_release_know_their_data(run, frames):
    model = handmade.crossing()[0]
    jtr.save("python.jtr", model, data=jtr.read_snapshots("waves.npz"))
    refused(run, "python.jtr", "waves.npz")
    assert os.getcwd().encode("utf-32-le") not in Path("python.jtr").read_bytes()
    write_model_file("old.jtr", Saved(model, None, {"files": ["frames"]}))
    refused(run, "old.jtr", frames[0])


def test_a_model_never_replaces_data(run, frames):
    np.savetxt("table.txt", np.eye(3))
    np.arange(9.0).tofile("raw.bin")
    shutil.copy("waves.npz", "misnamed.jtr")
    for name in (frames[0], "table.txt", "raw.bin", "misnamed.jtr"):
        before = Path(name).read_bytes()
        run("fit -o", name, *frames[1:]).failed(1, "holds data")
        with pytest.raises(ValueError, match="holds data"):
            jtr.save(name, handmade.crossing()[0])
        assert Path(name).read_bytes() == before
    Path("cut.jtr").write_bytes(Path("model.jtr").read_bytes()[:20])
    shutil.copy("model.jtr", "model.npz")
    Path("empty.tmp").touch()
    Path("note.out").write_text("a placeholder\n")
    for name in ("model.jtr", "cut.jtr", "model.npz", "empty.tmp", "note.out"):
        jtr.save(name, handmade.plane()[0])
        assert jtr.load(name).shape == handmade.plane()[0].shape


@pytest.mark.parametrize("ending", [".npz", ".npy", ".mat", ".h5", ".csv", ".jtr", ".pdf"])
def test_without_room_every_format_keeps_the_old_file(run, frames, ending):
    import resource

    commands = {".jtr": "fit waves.npz --no-plot", ".pdf": "plot model.jtr -k paths"}
    words = f"{commands.get(ending, 'reconstruct model.jtr')} -o out{ending}"
    assert run(words).code == 0
    before, names = Path(f"out{ending}").read_bytes(), os.listdir()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (100, len(before) - 100):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            done = run(words)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        done.failed(1, f"out{ending}: {os.strerror(errno.EFBIG).lower()}")
        assert Path(f"out{ending}").read_bytes() == before and os.listdir() == names
    assert not h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)


# Each stand-in says when the command has got that far, and then stays out of Python's reach.
STUCK = """
import ctypes, os, sys
def stuck(*arguments):
    print(flush=True)
    while True:
        ctypes.CDLL(None).sleep(60)
"""
MOMENTS = {
    "importing": "sys.addaudithook(lambda e, a: e == 'import' and a[0] == 'jax' and stuck())",
    "writing": "os.fsync = stuck",
}


@pytest.mark.parametrize(
    ("moment", "number", "line"),
    [
        ("importing", signal.SIGINT, "jtr: interrupted\n"),
        ("importing", signal.SIGTERM, "jtr: terminated\n"),
        ("writing", signal.SIGINT, "jtr: interrupted\n"),
    ],
)
def test_a_signal_gives_one_line_and_leaves_no_draft(waves, tmp_path, moment, number, line):
    (tmp_path / "sitecustomize.py").write_text(STUCK + MOMENTS[moment])
    (tmp_path / "out.npy").write_text("old")
    before = set(os.listdir(tmp_path))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # Ignoring is inherited.
    with subprocess.Popen(
        [sys.executable, "-B", "-m", "jtr", "reconstruct", "model.jtr", "-o", "out.npy"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        signal.signal(signal.SIGINT, previous)
        try:
            assert process.stdout.readline() == "\n"
            assert (set(os.listdir(tmp_path)) != before) == (moment == "writing")
            process.send_signal(number)
            assert process.communicate(timeout=30) == ("", line)
        finally:
            process.kill()
    assert process.returncode == 128 + number
    assert set(os.listdir(tmp_path)) == before and (tmp_path / "out.npy").read_text() == "old"


def test_importing_jtr_leaves_a_programs_signals_alone():
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
