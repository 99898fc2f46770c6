"""Tables whose columns are different quantities are points with fields, never a matrix."""

import itertools
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

from jtr import Snapshots, read_snapshots
from jtr._storage import write_snapshots
from tests.io.pulse import U2, T, U, X, Y, check, lines, noted

CELLS = [(i, j) for j in range(12) for i in range(16)]


@pytest.fixture
def read(tmp_path):
    def read(rows, *variable, **options):
        (tmp_path / "u.csv").write_text(rows if isinstance(rows, str) else lines(rows))
        return read_snapshots(tmp_path / "u.csv", *variable, **options)

    return read


def records(header, time=lambda j: T[j], place=lambda i: X[i], cells=CELLS):
    return [header, *([time(j), place(i), U[i, j]] for i, j in cells)]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("header", ["t x height", "hour station_km u", "Zeit Weg T"])
def test_any_order_of_columns_and_rows(read, order, header):
    cells = np.random.default_rng(0).permutation(CELLS)
    check(read([[row[k] for k in order] for row in records(header.split(), cells=cells)]))


@pytest.mark.parametrize("header", ["u t x", "height time x", "step u t x"])
@pytest.mark.parametrize("delimiter", [",", " "])
def test_labels_in_a_comment_may_start_with_any_column(read, header, delimiter):
    rows = [[j, U[i, j], T[j], X[i]][-len(header.split()) :] for i, j in CELLS]
    data = read("# " + lines([header.split(), *rows], delimiter))
    check(data)
    assert data.names == (header.split()[-3],)


def test_a_remark_that_mentions_coordinates_is_no_header(read):
    check(read("# rows x columns t\n" + lines(U[:, :4], " ")), U[:, :4], None, None)


@pytest.mark.parametrize(
    ("time", "step"),
    [
        (lambda j: f"2024-03-01 {j:02}:00:00", 3600),
        (lambda j: f"2024-03-01T{j:02}:00Z", 3600),
        (lambda j: f"{j + 10}.03.2024", 86400),
        (lambda j: f"2024-03-01,00:{j:02}:00", 60),
        (lambda j: f"{(j + 20) % 24:02}:00", 3600),
        (lambda j: f"{j} ms", 1),
    ],
)
def test_any_spelling_of_time(read, time, step):
    for cells in (CELLS, sorted(CELLS)):
        data = read(
            records(["day,when" if "," in time(0) else "when", "x", "u"], time, cells=cells)
        )
        check(data, t=data.t[0] + step * np.arange(12))


def test_absent_rows_are_missing_and_named_stations_keep_their_order(read):
    expected = U.copy()
    expected[0, 0] = expected[5, 3] = np.nan
    rows = records(["a", "b_m", "u"], cells=[c for c in CELLS if np.isfinite(expected[c])])
    check(data := read(rows), expected)
    assert noted(data, "No row is given for 2 of")
    check(read(records(["t", "gauge", "u"], place=lambda i: f"G{i}")), x=None)


def test_jitter_is_averaged_and_scatter_is_refused(read):
    rng = np.random.default_rng(0)
    data = read(
        records("txu", lambda j: T[j] + rng.normal() / 1e3, lambda i: X[i] + rng.normal() / 1e3)
    )
    assert_array_equal(data.values, U)
    assert np.abs(data.x - X).max() < 2e-3 and noted(data, "at their mean")
    with pytest.raises(ValueError, match="'t', 'x' do not form a grid"):
        read(records("txu", place=lambda i: X[i] + rng.normal()))
    with pytest.raises(ValueError, match=r"2 rows have the same 't', 'x': 0\.0, 0\.25"):
        read(records("txu", cells=[*CELLS, (0, 0)]))


def test_counters_and_constants_are_not_fields(read):
    rows = [[k, j, T[j], i, X[i], 0, U[i, j]] for k, (i, j) in enumerate(CELLS)]
    check(read([["", "step", "t", "cell", "x", "y", "u"], *rows]))


def test_several_fields_two_dimensions_and_runs(read):
    rows = [[U2[k], Y[k[1]], -U2[k], T[k[2]], X[k[0]]] for k in np.ndindex(U2.shape)]
    turned = U2.transpose(1, 0, 2)
    check(read([["p", "y", "v", "t", "x"], *rows], "p,v"), [turned, -turned], (Y, X))
    rows = [[run, T[j], X[i], run * U[i, j]] for run in (1, 2, 3) for i, j in CELLS]
    check(data := read([["run", "t", "x", "u"], *rows]), [U, 2 * U, 3 * U])
    assert data.runs and data.parameters.tolist() == [1, 2, 3]


@pytest.mark.parametrize("direction", [(1, 0, 0), (0, -1, 0), (0.6, 0, 0.8)])
def test_paraviews_line(tmp_path, direction):
    header = ["Time", "U:0", "U:1", "T", "vtkValidPointMask", "arc_length"]
    header = [f'"{name}"' for name in (*header, "Points:0", "Points:1", "Points:2")]
    for j in range(12):
        rows = np.c_[0 * X + T[j], U[:, j], -U[:, j], 2 * U[:, j], np.arange(16) != 3, X - X[0]]
        points = np.outer(X, direction) + np.array([0, 0, 2])
        (tmp_path / f"line_{j}.csv").write_text(lines([header, *np.c_[rows, points]]))
    expected = np.where((X[3] == X)[:, None], np.nan, [U, 2 * U])
    x = X if direction[0] == 1 else X - X[0] if direction[0] else -X[::-1]
    check(read_snapshots(tmp_path, "U:0,T"), expected[:, :: -1 if direction[1] else 1], x)
    with pytest.raises(ValueError, match=r"choose variable='U:0' \(16,\), [^v]*variable='U:1'"):
        read_snapshots(tmp_path)
    with pytest.raises(ValueError, match="at one time only"):
        read_snapshots(tmp_path / "line_0.csv")


def test_a_plane_in_each_file_and_points_on_no_grid(tmp_path):
    for j in range(12):
        rows = [[X[i], Y[k], U2[i, k, j]] for k, i in np.ndindex(7, 16)]
        (tmp_path / f"plane{j}.csv").write_text(lines([["x", "y", "u"], *rows]))
        rows = np.random.default_rng(0).normal(size=(30, 3))
        (tmp_path / f"cloud{j}.csv").write_text(lines([["x", "y", "u"], *rows]))
        (tmp_path / f"string{j}.csv").write_text(lines([["x", "y"], *np.c_[X, U[:, j]]]))
        np.savetxt(tmp_path / f"bare{j}.txt", np.c_[X, U[:, j], -U[:, j]])
    check(read_snapshots(tmp_path, pattern="plane*"), U2, (X, Y), None)
    check(read_snapshots(tmp_path, pattern="string*"), t=None)
    check(read_snapshots(tmp_path, "column3", pattern="bare*"), -U, t=None)
    with pytest.raises(ValueError, match="neither a grid nor a straight line"):
        read_snapshots(tmp_path, pattern="cloud*")


@pytest.mark.parametrize("delimiter", [",", " ", "    "])
def test_comsols_fields_take_turns(read, delimiter):
    heading = "% Model: a.mph\n% Length unit: mm\n% "
    labels = [f"{name} @ t={t:g}" for t in T for name in ("p (Pa)", "spf.U (m/s)")]
    both = np.stack([U, -U / 2], axis=-1).reshape(16, -1)
    data = read(heading + lines([["X", *labels], *np.c_[X, both]], delimiter))
    check(data, [U, -U / 2])
    assert (data.names, data.units, data.x_units) == (("p", "spf.U"), ("Pa", "m/s"), ("mm",))
    rows = [[X[i], Y[k], *U2[i, k]] for k, i in np.ndindex(7, 16)]
    check(read(heading + lines([["X", "Y", *labels[::2]], *rows], delimiter)), U2, (X, Y))
    labels = [f"u @ t={t:g}, nu={nu}" for nu in (1, 2) for t in T]
    sweep = heading + lines([["X", *labels], *np.c_[X, U, 2 * U]], delimiter)
    with pytest.raises(ValueError, match="variable='u nu=1'"):
        read(sweep)
    check(read(sweep, "u nu=2"), 2 * U)


@pytest.mark.parametrize("form", ["{name}(t={t})", "{name}_t={t}", "{name}{j}"])
def test_other_labels_that_name_fields(read, form):
    labels = [form.format(name=name, t=t, j=j) for j, t in enumerate(T) for name in "uv"]
    both = np.stack([U, -U], axis=-1).reshape(16, -1)
    check(read([["x", *labels], *np.c_[X, both]]), [U, -U], t=T if "=" in form else None)


def test_an_empty_cell_in_the_header_is_named(read):
    data = read([["x", *T[:4], "", *T[5:]], *np.c_[X, U]])
    check(data, t=None)
    assert noted(data, "line 1, column 6 is empty")


@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize("width", [0.3, 1, 4])
@pytest.mark.parametrize("speed", [-0.2, 0.05, 0.2])
def test_a_tail_along_the_first_row_or_column_is_data(tmp_path, level, width, speed):
    cells = 0.25 * np.arange(64)[:, None]
    for start in (-1, 4.2, 7):
        values = level + np.exp(-(((cells - start - speed * np.arange(20)) / width) ** 2))
        for stored in (values, values.T):
            np.savetxt(tmp_path / "u.csv", stored, delimiter=",")
            assert_array_equal(read_snapshots(tmp_path / "u.csv", endpoint="keep").values, stored)


@pytest.mark.parametrize(
    "labels",
    [
        {"t_units": "seconds since 2020-01-01 12:00:00", "x_units": ("km",), "units": ("m s-1",)},
        {"t_name": "valid_time", "t_units": "1/s", "x_names": ("s",), "x_units": ("kg m-2",)},
        {
            "t_name": "tau2",
            "t_units": "µs",
            "t": 1e-9 * T - 1e-9,
            "names": ("u_t",),
            "units": ("1",),
        },
        {"x": None, "x_units": (None,), "t_units": "%", "t": T**2},
        {"t": None, "t_name": None, "units": ("Pa",)},
    ],
)
def test_a_csv_reads_back_with_its_times_and_units(tmp_path, labels):
    plain = {"x": X, "t": T, "names": ("u",), "units": (None,), "x_units": (None,), "t_name": "t"}
    data = Snapshots(U, **plain | labels)
    write_snapshots(tmp_path / "u.csv", data)
    check(back := read_snapshots(tmp_path / "u.csv"), U, data.x, data.t, rtol=0)
    for member in ("x_units", "t_units", "t_name", "units"):
        assert getattr(back, member) == getattr(data, member)


WHEN = [datetime(2024, 1, 30) + timedelta(hours=8 * j) for j in range(12)]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "%Y%m%d%H"),
        ("date", "%Y%m%d%H%M%S"),
        ("time", "%a %b %d %H:%M:%S %Y"),
        ("date,hour", "%Y-%m-%d,%H"),
        ("day,hour", "%j,%H"),
        ("Year,Month,Day,Hour", "%Y,%m,%d,%H"),
    ],
)
def test_dates_as_numbers_and_in_several_columns(read, header, form):
    times = 8 * 3600 * np.arange(12) + 30 * 86400 * (header == "day,hour")
    check(read(records([header, "x", "u"], lambda j: WHEN[j].strftime(form))), t=times)
    wide = [
        [header, *(f"x={x}" for x in X)],
        *([w.strftime(form), *u] for w, u in zip(WHEN, U.T, strict=True)),
    ]
    check(read(wide), t=times)


def test_durations_as_pandas_writes_them(read):
    rows = records("txu", lambda j: f"{j // 3} days {8 * (j % 3):02}:00:00")
    check(read(rows), t=8 * 3600 * np.arange(12))


@pytest.mark.parametrize("form", ["u_t{}", "t_{}", "u_{}s", "Time {} s"])
def test_labels_with_a_time_after_a_word(read, form):
    check(read([["x", *map(form.format, T)], *np.c_[X, U]]))


def test_labels_that_count_are_ordered_and_are_no_times(read):
    order = sorted(range(12), key=str)
    check(read([["x", *(f"t_{j}" for j in order)], *np.c_[X, U[:, order]]]), t=None)


def test_quantities_at_one_place_or_time_are_no_matrix(read):
    for header, words in [("t,a [Pa],b [K]", "one place only"), ("x,rho,p", "one time only")]:
        with pytest.raises(ValueError, match=words):
            read([[header], *np.c_[X, U[:, :2]]])
    check(read([["x,first,second"], *np.c_[X, U[:, :2]]]), U[:, :2], t=None)


def test_a_grid_that_is_half_empty_and_a_row_given_twice(read):
    cells = [(i, j) for i, j in CELLS if (i + j) % 9 < 5]
    expected = np.where((np.add.outer(range(16), range(12)) % 9) < 5, U, np.nan)
    check(read(records(["when", "where", "u"], cells=cells), snapshot_axis="when"), expected)
    with pytest.raises(ValueError, match="2 rows have the same"):
        read(["xtu", *([X[i], T[j], U[i, j]] for i, j in [*CELLS, (0, 0)])])


def test_records_in_binary_files(tmp_path):
    table = np.array([tuple(row) for row in records(None)[1:]], [(name, float) for name in "txu"])
    np.save(tmp_path / "records.npy", table)
    np.savez(tmp_path / "columns.npz", **{name: table[name] for name in "uxt"})
    with h5py.File(tmp_path / "compound.h5", "w") as file:
        file["log/table"] = table
    points = xarray.Dataset({"u": ("obs", table["u"])}, {k: ("obs", table[k]) for k in "tx"})
    points.to_netcdf(tmp_path / "points.nc")
    for source in (*tmp_path.iterdir(), points):
        check(read_snapshots(source))
    matrix = np.c_[table["x"], table["t"], table["u"]]
    check(read_snapshots(matrix))
    check(read_snapshots(matrix, snapshot_axis=1), matrix, None, None)


@pytest.mark.parametrize("header", ["t,x,u", "hour,station,u", "a,b,c"])
def test_a_point_without_a_coordinate_is_named(read, header):
    rows = records([header])
    rows[40][1] = ""
    with pytest.raises(ValueError, match=r"line 41: the coordinate column '\w+' has no value"):
        read(rows)
