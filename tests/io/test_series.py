"""One file a snapshot: folders, lists and Clawpack's output."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jtr._read import read_snapshots

X = np.arange(10) * 0.5
U = np.random.default_rng(1).normal(size=(10, 12))
Q = np.random.default_rng(2).normal(size=(5, 6, 4, 3))  # Fields, x, y, frames.


@pytest.mark.parametrize("name", ["u{j}.npy", "u_{t:g}.npy", "run-{j}.npy", "t={s:g}.npy"])
def test_files_are_ordered_by_their_numbers(tmp_path, name):
    for j in range(12):
        np.save(tmp_path / name.format(j=j, t=j / 4, s=j / 4 - 1), U[:, j])
    (tmp_path / "README.md").write_text("notes")
    (tmp_path / ".DS_Store").write_text("")
    data = read_snapshots(tmp_path)
    assert_array_equal(data.values, U)
    assert "README.md" in data.notes[0] and not any("jump" in note for note in data.notes)


def test_lists_keep_their_order_and_gaps_are_named(tmp_path):
    paths = [tmp_path / f"u{j}.npy" for j in range(12)]
    for path, snapshot in zip(paths, U.T, strict=True):
        np.save(path, snapshot)
    assert_array_equal(read_snapshots(paths[::-1]).values, U[:, ::-1])
    assert_array_equal(read_snapshots(sorted(paths)).values, U, "as a wildcard lists them")
    assert "not listed in the order" in read_snapshots([*paths[3:], *paths[:3]]).notes[0]
    paths[5].unlink()
    assert "jump after u4.npy" in read_snapshots(tmp_path).notes[-1]


def test_stated_times_order_the_files(tmp_path):
    for j in range(12):
        np.savez(tmp_path / f"{5 * j % 12}.npz", u=U[:, j], x=X, t=0.1 * j)
    data = read_snapshots(tmp_path)
    assert_array_equal(data.values, U)
    assert_array_equal(data.x, X)
    assert_allclose(data.t, 0.1 * np.arange(12))


def test_files_of_several_times_with_their_own_epochs(tmp_path):
    for day, span in enumerate([slice(0, 4), slice(4, 8), slice(8, 9)]):
        with h5py.File(tmp_path / f"day{day}.h5", "w") as file:
            file["u"], file["time"] = U[:, span].T, 6.0 * np.arange(span.stop - span.start)
            file["time"].attrs["units"] = f"hours since 2020-01-0{day + 1} 00:00:00"
    data = read_snapshots(tmp_path)
    assert_array_equal(data.values, U[:, :9])
    assert_allclose(data.t, 6 * np.arange(9))


def test_text_files_with_named_columns(tmp_path):
    for j in range(12):
        columns = np.c_[X, U[:, j], 2 * U[:, j]]
        np.savetxt(tmp_path / f"{j}.txt", columns, header=f"t = {j / 8}\nx rho p")
    with pytest.raises(ValueError, match="variable='rho,p'"):
        read_snapshots(tmp_path)
    data = read_snapshots(tmp_path, "rho,p")
    assert_array_equal(data.values, [U, 2 * U])
    assert_array_equal(data.t, np.arange(12) / 8)


@pytest.mark.parametrize("with_x", [False, True])
def test_text_files_without_labels(tmp_path, with_x):
    for j in range(12):
        np.savetxt(tmp_path / f"{j}.txt", np.c_[X, U[:, j]] if with_x else U[:, j])
    assert_array_equal(read_snapshots(tmp_path).values, U)


def test_a_column_of_decimal_commas_asks(tmp_path):
    for j in range(2):
        (tmp_path / f"{j}.txt").write_text(f"0,5\n1,25\n{j},75\n")
    with pytest.raises(ValueError, match="one number or two"):
        read_snapshots(tmp_path)
    assert_array_equal(read_snapshots(tmp_path, decimal=",").values[:, 1], [0.5, 1.25, 1.75])


def test_two_series_are_a_choice(tmp_path):
    for j in range(12):
        np.save(tmp_path / f"u_{j}.npy", U[:, j])
        np.save(tmp_path / f"p_{j}.npy", -U[:, j])
    with pytest.raises(ValueError, match=r"pattern='p_\*.npy'.*pattern='u_\*.npy'"):
        read_snapshots(tmp_path)
    assert_array_equal(read_snapshots(tmp_path, pattern="u_*.npy").values, U)
    with pytest.raises(ValueError, match="max_bytes="):  # The limit is on the sum.
        read_snapshots(tmp_path, pattern="u_*.npy", max_bytes=U.nbytes - 1)


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        ({"u": U[1:, 1], "x": X[1:], "t": 1}, "1.npz differs from 0.npz in its shape"),
        ({"u": U[:, 1], "x": X + 1, "t": 1}, "coordinate 'x'"),
        ({"v": U[:, 1], "x": X, "t": 1}, "variable"),
        ({"u": U[:, 1], "x": X}, "1.npz has no time"),
    ],
)
def test_a_file_that_does_not_fit_is_named(tmp_path, odd, message):
    np.savez(tmp_path / "0.npz", u=U[:, 0], x=X, t=0)
    np.savez(tmp_path / "1.npz", **odd)
    with pytest.raises(ValueError, match=message):
        read_snapshots(tmp_path)


def patch(values, level=1, corner=(-1, 2), steps=(0.5, 0.25)):
    """A 2D patch as the Fortran codes write it: x runs fastest, four numbers to a line."""
    settings = [1, level, *values.shape[1:], *corner, *steps]
    labels = ["grid_number", "AMR_level", "mx", "my", "xlow", "ylow", "dx", "dy"]
    lines = [f"{value:>8}    {label}" for value, label in zip(settings, labels, strict=True)]
    for j in range(values.shape[2]):
        lines.append("")
        for i in range(values.shape[1]):
            words = [f"{v:26.16E}".replace("E", "D") for v in values[:, i, j]]
            lines += ["".join(words[:4]), "".join(words[4:])]
    return "\n".join(lines) + "\n"


def write_clawpack(folder, patches=lambda q: [patch(q)]):
    for k in range(3):
        texts = patches(Q[..., k])
        (folder / f"fort.q000{k}").write_text("\n".join(texts))
        summary = f"{0.5 * k:.8E} time\n5 meqn\n{len(texts)} ngrids\n0 naux\n2 ndim\n"
        (folder / f"fort.t000{k}").write_text(summary)
    (folder / "claw.data").write_text("settings")


def refined(q):
    return [patch(q[:, 2:], corner=(0, 2)), patch(q[:, :2]), patch(0 * q, 2, steps=(0.1, 0.1))]


@pytest.mark.parametrize("options", [{}, {"patches": refined}])
def test_clawpack_in_two_dimensions(tmp_path, options):
    write_clawpack(tmp_path, **options)
    data = read_snapshots(tmp_path)
    assert data.fields and bool(data.notes) == bool(options)
    assert_array_equal(data.values, Q)
    assert_allclose(data.x[0], -0.75 + 0.5 * np.arange(6))
    assert_allclose(data.x[1], 2.125 + 0.25 * np.arange(4))
    assert_array_equal(data.t, [0, 0.5, 1])
    assert_array_equal(read_snapshots(tmp_path, "q1").values, Q[1])


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("fort.q0001", lambda text: text[:-200], "fort.q0001.*truncated"),
        ("fort.q0001", lambda text: text[:-6], "truncated"),
        ("fort.q0001", lambda text: text[:60], "truncated|not a number"),
        ("fort.q0001", lambda text: text.replace("D-01", "X-01", 1), r"line \d+.*not a number"),
        ("fort.q0001", lambda text: text.replace("6    mx", "600000000000 mx"), "max_bytes"),
        ("fort.t0001", lambda text: text + "2 nghost\nbinary64 format\n", "binary"),
        ("fort.t0001", None, "fort.t0001.*missing"),
        ("fort.q0001", None, "fort.q0001.*missing"),
    ],
)
def test_damaged_clawpack_output(tmp_path, name, change, message):
    write_clawpack(tmp_path)
    if change:
        (tmp_path / name).write_text(change((tmp_path / name).read_text()))
    else:
        (tmp_path / name).unlink()
    with pytest.raises(ValueError, match=message):
        read_snapshots(tmp_path)
