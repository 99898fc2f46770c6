"""Steps and runs as solvers lay them out in HDF5, and the folders of OpenFOAM and Clawpack."""

import h5py
import numpy as np
import pytest
import xarray

from jtr import read_snapshots
from tests.io.pulse import U2, T, U, X, Y, check, lines, noted

STEPS = {
    "groups with an attribute": lambda j: {
        f"data/{100 * j}/u": U[:, j],
        f"data/{100 * j}@time": T[j],
    },
    "groups with a dataset": lambda j: {f"Step#{j}/f/u": U[:, j], f"Step#{j}/t": T[j]},
    "datasets with an attribute": lambda j: {f"u_{5 * j % 12}": U[:, j], f"u_{5 * j % 12}@t": T[j]},
    "datasets beside the times": lambda j: {f"u/{j}": U[:, j], **({} if j else {"time": T})},
    "a time for each dataset": lambda j: {f"series/u/{j}": U[:, j], f"series/t/{j}": T[j]},
    "tables with an attribute": lambda j: {
        f"step{j}": np.rec.fromarrays([X, U[:, j]], names="x,u"),
        f"step{j}@t": T[j],
    },
    "times for names": lambda j: {f"{T[j]:g}/u": U[:, j]},
    "stated in the names": lambda j: {f"t={T[j]:.2f}/u": U[:, j]},
}


def fill(path, *contents):
    with h5py.File(path, "w") as file:
        for name, value in (item for part in contents for item in part.items()):
            holder, _, key = name.partition("@")
            if key:
                file[holder or "/"].attrs[key] = value
            else:
                file[name] = value
    return path


@pytest.mark.parametrize("kind", STEPS)
def test_one_group_or_dataset_a_step(tmp_path, kind):
    data = read_snapshots(fill(tmp_path / "u.h5", {"mesh/x": X}, *map(STEPS[kind], range(12))))
    check(data)
    assert data.names == ("u",)


def test_steps_with_several_fields_and_their_own_grid(tmp_path):
    def step(j):
        arrays = {"q0": U2[..., j], "q1": -U2[..., j], "x": X, "y": Y}
        return {f"step{j}/{k}": v for k, v in arrays.items() if not j or k != "y"}

    path = fill(tmp_path / "u.h5", *map(step, range(12)))
    with pytest.raises(ValueError, match=r"choose variable='step\*/q0' \(12, 16, 7\), variable"):
        read_snapshots(path)
    check(read_snapshots(path, "q0,q1"), [U2, -U2], (X, Y), None)
    check(read_snapshots(path, "step0/q0", snapshot_axis=1), U2[..., 0], X, Y)


@pytest.mark.parametrize(
    ("odd", "message"), [({"s2/u": U[1:, 2], "s2@t": 2}, "shape"), ({"s2/u": U[:, 2]}, "no time")]
)
def test_a_step_that_does_not_fit_is_named(tmp_path, odd, message):
    steps = ({f"s{j}/u": U[:, j], f"s{j}@t": j} for j in range(2))
    with pytest.raises(ValueError, match=f"s2 .*{message}"):
        read_snapshots(fill(tmp_path / "u.h5", *steps, odd))


def test_numbered_arrays_beside_the_data_are_not_steps(tmp_path):
    np.savez(tmp_path / "u.npz", u=U, x=X, t=T, **{f"mode{k}": X for k in range(4)})
    check(read_snapshots(tmp_path / "u.npz"))


@pytest.mark.parametrize("one_file", [True, False])
def test_openpmd(tmp_path, one_file):
    def iteration(j):
        base, grid = f"data/{50 * j}", {"gridSpacing": [2, 0.5], "gridGlobalOffset": [0, 0]}
        facts = grid | {"axisLabels": np.array([b"y", b"x"]), "gridUnitSI": 1e-6, "dataOrder": "C"}
        return {
            f"{base}/meshes/E/x": U2[..., j].T,
            f"{base}/meshes/E/x@unitSI": 3.0,
            f"{base}/meshes/E/x@position": [0.5, 0.5],
            **{f"{base}/meshes/E@{key}": value for key, value in facts.items()},
            **{f"{base}@time": T[j], f"{base}@timeUnitSI": 1e-3, f"{base}@dt": 0.005},
        }

    for k, steps in enumerate([range(12)] if one_file else [[j] for j in range(12)]):
        fill(tmp_path / f"data_{k}.h5", *map(iteration, steps))
    check(data := read_snapshots(tmp_path), 3 * U2.transpose(1, 0, 2), (Y / 1e6, X / 1e6), T / 1e3)
    assert data.speed_units() == "m/s"


RUNS = np.stack([U, 2 * U, 3 * U])


def test_runs_before_time_and_space(tmp_path):
    stored = {"x-coordinate": X, "t-coordinate": np.r_[T, 3], "nu": [0.1, 0.2, 0.4]}
    path = fill(tmp_path / "u.h5", stored, {"p": RUNS.swapaxes(1, 2), "v": -RUNS.swapaxes(1, 2)})
    check(data := read_snapshots(path, "p"), RUNS)
    assert data.runs and not data.fields and data.parameters.tolist() == [0.1, 0.2, 0.4]
    assert np.isclose(data.speed(0.65), 1.3)
    check(read_snapshots(path, "p,v"), np.stack([RUNS, -RUNS], axis=1))
    check(one := read_snapshots(path, "p", run=2, max_bytes=2 * U.nbytes), 3 * U)
    assert not one.runs and one.parameters is None
    assert read_snapshots(path, "p", field_axis=0).fields
    with pytest.raises(ValueError, match="no run 3; choose run=0 to run=2"):
        read_snapshots(path, "p", run=3)


def test_runs_by_name_by_choice_in_groups_and_in_files(tmp_path):
    array = xarray.DataArray(RUNS, {"x": X, "t": T}, ("member", "x", "t")).transpose("t", "x", ...)
    check(read_snapshots(array), RUNS)
    np.savez(tmp_path / "all.npz", u=RUNS, x=X, t=T)
    check(data := read_snapshots(tmp_path / "all.npz", run_axis=0), RUNS)
    assert data.runs and noted(read_snapshots(tmp_path / "all.npz"), "run_axis=0")
    check(read_snapshots(tmp_path / "all.npz", run=1), 2 * U)
    groups = (
        {f"000{k}/data": u.T, f"000{k}/grid/x": X, f"000{k}/grid/t": T} for k, u in enumerate(RUNS)
    )
    check(read_snapshots(fill(tmp_path / "groups.h5", *groups)), RUNS)
    check(read_snapshots(tmp_path / "groups.h5", run=1, max_bytes=2 * U.nbytes), 2 * U)
    check(read_snapshots(tmp_path / "groups.h5", "*/data"), RUNS)
    for k, u in enumerate(RUNS):
        np.savez(tmp_path / f"run{k}.npz", u=u, x=X, t=T)
    check(read_snapshots(tmp_path, pattern="run*"), RUNS)
    with pytest.raises(ValueError, match="no axis is known to list runs"):
        read_snapshots(tmp_path / "run0.npz", run=0)


def test_openfoams_sampled_sets(tmp_path):
    x = X + 0.02 * X**2
    for t, u in zip(4 * T, U.T, strict=True):
        (folder := tmp_path / f"{t:g}").mkdir()
        np.savetxt(folder / "centre_line_T_p.xy", np.c_[x, u, 2 * u], delimiter=" \t")
        np.savetxt(folder / "centre_line_U.xy", np.c_[x, u, -u, 0 * u])
    with pytest.raises(ValueError, match=r"pattern='\*/centre_line_T_p.xy' \(12 files\)"):
        read_snapshots(tmp_path)
    check(read_snapshots(tmp_path, "T,p", pattern="*_p.xy", resample=False), [U, 2 * U], x, 4 * T)
    data = read_snapshots(tmp_path, "U:1", pattern="*/centre_line_U.xy", resample=False)
    check(data, -U, x, 4 * T)


@pytest.mark.parametrize("header", ["# Time {}\n", "#   Probe {}\n#    Time\n"])
def test_openfoams_probes(tmp_path, header):
    def write(name, points, rows):
        places = "".join(f"# Probe {k} ({x} {y} 0.5)\n" for k, (x, y) in enumerate(points))
        numbers = header.format(" ".join(map(str, range(len(points)))))
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(places + numbers + lines(rows, "   "))
        return tmp_path / name

    for start in (0, 6):  # The run was restarted.
        write(f"probes/{T[start]:g}/p", np.c_[0 * X, X], np.c_[T, U.T][start : start + 6])
    check(data := read_snapshots(tmp_path / "probes"))
    assert (data.names, data.x_names) == (("p",), ("y",))
    rows = [[t, *(f"({v} {-v} 0)" for v in u)] for t, u in zip(T, U.T, strict=True)]
    check(read_snapshots(write("U", np.c_[0.6 * X, 0.8 * X], rows)), [U, -U, 0 * U], X - X[0])
    points = [(x, y) for x in X for y in Y]
    check(read_snapshots(write("T", points, np.c_[T, U2.reshape(-1, 12).T])), U2, (X, Y))
    with pytest.raises(ValueError, match="15 values in a row for its 16 probes"):
        read_snapshots(write("k", np.c_[X, X], np.c_[T, U.T[:, 1:]]))


@pytest.mark.parametrize(("form", "ghosts"), [("binary64", 2), ("binary32", 3), ("", 2)])
def test_binary_clawpack(tmp_path, form, ghosts):
    fields, dtype = np.stack([U2, -U2]), "f4" if form == "binary32" else "f8"
    for j in range(12):
        patches = [(1, 3.0, fields[:, 6:, :, j]), (2, 1.0, fields[:, :4, :2, 0])]
        patches.append((1, 0.0, fields[:, :6, :, j]))
        header, raw = "", b""
        for number, (level, corner, q) in enumerate(patches, 1):
            values = number, level, *q.shape[1:], corner, 0.0, 0.5 / level, 2.0 / level
            labels = "grid_number", "AMR_level", "mx", "my", "xlow", "ylow", "dx", "dy"
            header += lines(zip(values, labels, strict=True), "    ") + "\n"
            padding = (0, 0), (ghosts, ghosts), (ghosts, ghosts)
            raw += np.pad(q, padding, constant_values=9).astype(dtype).tobytes("F")
        summary = f"{T[j]} time\n2 meqn\n3 ngrids\n0 naux\n2 ndim\n{ghosts} nghost\n"
        (tmp_path / f"fort.t{j:04}").write_text(summary + f"{form} format\n" * bool(form))
        (tmp_path / f"fort.q{j:04}").write_text(header)
        (tmp_path / f"fort.b{j:04}").write_bytes(raw)
    for source in (tmp_path, sorted(tmp_path.iterdir())):
        check(data := read_snapshots(source), fields.astype(dtype), (X, Y))
    assert str(tmp_path / "fort.b0003") in data.files
    (tmp_path / "fort.b0011").write_bytes(raw[:-8])
    with pytest.raises(ValueError, match=r"fort\.b0011 is truncated"):
        read_snapshots(tmp_path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0", "PNG"),
        (b"GRIB\0\0\0\2", "GRIB"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"CDF\5\0\0\0\0", "CDF-5"),
        (b"SIMPLE  =    T", "FITS"),
        (b"/*---*/\nFoamFile\n{\n}\n3\n(\n1\n2\n3\n)\n", "OpenFOAM"),
        (b'{"u": [\n1,\n2\n]}', "JSON"),
        (b"# vtk DataFile Version 3.0\na\nASCII\nDATASET POLYDATA\n", "POLYDATA"),
        (U.tobytes(), "not text, nor in another format"),
    ],
)
def test_a_format_that_is_not_read_is_not_called_damaged(tmp_path, content, name):
    (tmp_path / "u.dat").write_bytes(content)
    with pytest.raises(ValueError, match=name) as refusal:
        read_snapshots(tmp_path / "u.dat")
    assert "damaged" not in str(refusal.value).rpartition("u.dat")[2]


def run_groups(form, times=lambda k: {"t": T}):
    for k, u in enumerate(RUNS):
        own = {"u": u, "v": -u, **times(k)}
        yield {f"{form.format(9 + k)}/{name}": values for name, values in own.items()}
        yield {f"{form.format(9 + k)}@c": k / 2}


@pytest.mark.parametrize("form", ["run{}", "cases/{}"])
def test_groups_that_are_runs_bring_their_parameter(tmp_path, form):
    path = fill(tmp_path / "u.h5", {"x": X}, *run_groups(form))
    for name in ("u", f"{form.format('*')}/u"):
        check(data := read_snapshots(path, name), RUNS)
        assert data.runs and data.parameters.tolist() == [0, 0.5, 1] and data.names == ("u",)
    check(read_snapshots(path, "v", run=2), -3 * U)
    check(read_snapshots(path, f"{form.format(10)}/u"), 2 * U)
    with pytest.raises(ValueError, match="no run 3"):
        read_snapshots(path, "u", run=3)
    check(read_snapshots(fill(path, *run_groups(form, lambda k: {})), "u"), RUNS, None, None)


def test_runs_with_different_times_are_never_mixed(tmp_path):
    path = fill(tmp_path / "u.h5", {"x": X}, *run_groups("run{}", lambda k: {"t": (1 + k) * T}))
    with pytest.raises(ValueError, match="run10 differs from run9 in its coordinate 't'; run=0"):
        read_snapshots(path, "u")
    check(read_snapshots(path, "u", run=1), 2 * U, t=2 * T)
    for k in (1, 2):
        np.savez(tmp_path / f"u{k}.npz", u=U, x=X, t=k * T)
    with pytest.raises(ValueError, match="as separate runs do"):
        read_snapshots(tmp_path, pattern="*.npz")


def test_steps_within_runs_and_within_restarts(tmp_path):
    def steps(group, u, indices):
        return ({f"{group}/step{j}/u": u[:, j], f"{group}/step{j}@t": T[j]} for j in indices)

    runs = (step for k, u in enumerate(RUNS) for step in steps(f"run{k}", u, range(12)))
    check(read_snapshots(fill(tmp_path / "u.h5", {"x": X}, *runs)), RUNS)
    restarts = *steps("part9", U, range(5)), *steps("part10", U, range(5, 12))
    check(read_snapshots(fill(tmp_path / "u.h5", {"x": X}, *restarts)))


@pytest.mark.parametrize("name", ["mu", "parameters"])
def test_a_vector_of_parameters_marks_the_runs(tmp_path, name):
    np.savez(path := tmp_path / "u.npz", u=np.moveaxis(RUNS, 0, 1), x=X, t=T, **{name: [1, 2, 3]})
    check(data := read_snapshots(path), RUNS)
    assert data.runs and data.parameters.tolist() == [1, 2, 3]
    check(read_snapshots(path, x=name), np.moveaxis(RUNS, 0, 1), (X, [1, 2, 3]))


def test_the_probes_of_older_openfoam(tmp_path):
    heading = [["#", "x", *0 * X], ["#", "y", *X], ["#", "z", *0 * X], ["#", "Time"]]
    (tmp_path / "p").write_text(lines([*heading, *np.c_[T, U.T]], " "))
    check(read_snapshots(tmp_path / "p"))


@pytest.mark.parametrize(("folder", "timed"), [("run", True), ("run", False), ("line", True)])
def test_a_folder_for_each_run(tmp_path, folder, timed):
    for k, j in np.ndindex(3, 12):
        (tmp_path / f"{folder}{9 + k}").mkdir(exist_ok=True)
        time = {"t": T[j]} if timed else {}
        np.savez(tmp_path / f"{folder}{9 + k}/u{j}.npz", u=RUNS[k, :, j], x=X, **time)
    check(read_snapshots(tmp_path), RUNS, t=T if timed else None)
    check(read_snapshots(tmp_path, run=1), RUNS[1], t=T if timed else None)


def test_steps_that_are_called_cases_and_one_without_a_number(tmp_path):
    steps = ({f"case{j}/u": U2[..., j], f"case{j}@t": T[j]} for j in range(12))
    check(read_snapshots(fill(tmp_path / "u.h5", {"x": X, "y": Y}, *steps)), U2, (X, Y))
    steps = ({f"Time {T[j]:g} s/u": U[:, j]} for j in range(12))
    check(data := read_snapshots(fill(tmp_path / "u.h5", {"x": X, "last/u": U[:, 0]}, *steps)))
    assert noted(data, "Left out 'last/u'")
