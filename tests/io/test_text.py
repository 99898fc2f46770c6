"""Delimited text as people save it must give the numbers of a clean file, or a clear error."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jtr._read import read_snapshots

X = np.arange(9) * 0.25
T = np.arange(5) * 0.5
U = np.round(1500 * np.sin(2.3 * X[:, None] - T + 0.3), 2)


def table(rows, delimiter=",", form=str):
    return "".join(
        delimiter.join(c if isinstance(c, str) else form(c) for c in row) + "\n" for row in rows
    )


def comma(number):
    return str(number).replace(".", ",")


def edited(row, column, cell, rows=U):
    rows = rows.tolist()
    rows[row][column] = cell
    return table(rows)


CLEAN = table(U)
LINES = CLEAN.splitlines(keepends=True)
WITH_X = np.c_[X, U]
BLOCKS = "".join(f"# t = {t}\n" + table(np.c_[X, u], " ") for t, u in zip(T, U.T, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_snapshots(path, **options)

    return read


SAME_NUMBERS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": ("Messung in µm … Süd\n" + CLEAN).encode("cp1252"),
    "shift-jis": ("測定データ\n" + CLEAN).encode("shift-jis"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "tabs": table(U, "\t"),
    "aligning tabs": table(U[:4], "\t") + table(U[4:], "\t\t"),
    "spaces": table(U, " ", "{:12.2f}".format),
    "comma and space": table(U, ", "),
    "bars": table(U, "|"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing tab": table(U, "\t").replace("\n", "\t\n"),
    "decimal commas": table(U, ";", comma),
    "decimal commas, tabs": table(U, "\t", comma),
    "decimal commas, spaces": table(U, " ", comma),
    "decimal commas, quoted": table(U, ",", lambda v: f'"{comma(v)}"'),
    "thousands": table(U, ",", '"{:,.2f}"'.format),
    "thousands as points": table(U, ";", lambda v: f"{v:_}".replace(".", ",").replace("_", ".")),
    "thousands as spaces": table(U, ";", lambda v: f"{v:_}".replace(".", ",").replace("_", " ")),
    "fortran": table(U, " ", lambda v: f"{v:.8E}".replace("E", "D")),
    "fortran without E": table(U, " ", lambda v: f"{v:.8E}".replace("E+", "+0")),
    "fortran, touching": table(U, "", "{:13.6E}".format),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "excel's sep line": "sep=;\n" + table(U, ";"),
    "titles": "Run 3 of 5\n2024-01-31 12:00\n\ndt,0.1,,,\n" + CLEAN,
    "comments": "# a\n% b\n" + LINES[0] + "! 1,2,3,4,5\n" + "".join(LINES[1:]) + "// end\n",
    "commented-out row": "# 9,8,7,6,5\n" + CLEAN,
    "trailing comments": CLEAN.replace("\n", "  # checked, twice\n"),
    "header": "u0,u1,u2,u3,u4\n" + CLEAN,
    "header and units": "a,b,c,d,e\n-,-,-,-,-\n" + CLEAN,
    "empty rows": "\n" + LINES[0] + "\n,,,,\n  \n" + "".join(LINES[1:]) + ",,,,\n\n",
    "footer": CLEAN + "End of data\n",
    "total": CLEAN + "Total,1,2,3,4\n",
    "row names": table([["a", "b", "c", "d", "e"], *([f"r{i}", *r] for i, r in enumerate(U))]),
    "remarks": table([[*"abcde", "remark"], *([*row, "checked"] for row in U)]),
}


@pytest.mark.parametrize("name", SAME_NUMBERS)
def test_same_numbers_as_a_clean_file(read, name):
    data = read(SAME_NUMBERS[name])
    assert_array_equal(data.values, U)
    assert data.x is None and data.t is None


COORDINATES = {
    "labelled": (table([["x", *T], *WITH_X]), True),
    "empty corner": (table([["", *T], *WITH_X]), True),
    "blank corner": (table([["", *T], *WITH_X], " "), True),
    "two header rows": (table([["x", *"abcde"], ["time", *T], *WITH_X]), True),
    "times above names": (table([["time", *T], ["x [m]", *"abcde"], *WITH_X]), True),
    "nan corner": (table([["NaN", *T], *WITH_X]), True),
    "zero corner": (table([[0, *T], *WITH_X]), True),
    "assignments": (table([["x", *(f"u(t={t})" for t in T)], *WITH_X]), True),
    "german": (table([["x [m]", *(f"{comma(t)} s" for t in T)], *WITH_X], ";", comma), True),
    "comment": ("# " + table([["x", *(f"t = {t}" for t in T)], *WITH_X], " "), True),
    "time in rows": (table([["Time (s)", *X], *np.c_[T, U.T]]), True),
    "both names": (table([["t\\x", *X], *np.c_[T, U.T]], "\t"), True),
    "rows named by time": (
        table([["", *X], *([f"t={t}", *u] for t, u in zip(T, U.T, strict=True))]),
        True,
    ),
    "records": (
        table([["t", "x", "u"], *([T[j], X[i], U[i, j]] for i, j in np.ndindex(9, 5))]),
        True,
    ),
    "no header": (table(WITH_X), False),
    "unusual name": (table([["Weg", "u0", "u1", "u2", "u3", "u4"], *WITH_X]), False),
    "last column": (table([[*"abcde", "x"], *np.c_[U, X]]), False),
    "after an index": (table([["", "x", *"abcde"], *np.c_[range(9), WITH_X]]), False),
    "logger": (table([["Sample", "Time", *X], *np.c_[range(5), T, U.T]]), True),
    "steps": (table([["elapsed", "Step", *X], *np.c_[T, 10 * np.arange(5), U.T]]), True),
    "x, y and z": (table([[*"xyz", *T], *np.c_[X, 0 * X + 2, 0 * X, U]]), True),
    "a line along y": (table([[*"xy", *T], *np.c_[0 * X, X, U]]), True),
    "totals": (table([["x", *T, "Total"], *np.c_[X, U, U.sum(1)]]), True),
    "blocks": (BLOCKS, True),
    "blocks without times": ("\n".join(table(np.c_[X, u], " ") for u in U.T), False),
    "units row": (table([["x", *"abcde"], ["m", *["Pa"] * 5], *WITH_X]), False),
    "short comment": ("# x, then u at each time of the run\n" + table(WITH_X, " "), False),
}


@pytest.mark.parametrize("name", COORDINATES)
def test_coordinates_are_told_from_data(read, name):
    content, has_times = COORDINATES[name]
    data = read(content)
    assert_array_equal(data.values, U)
    assert_array_equal(data.x, X)
    assert_array_equal(data.t, T if has_times else None)


def test_units_come_from_the_header(read):
    assert read(COORDINATES["german"][0]).speed_units() == "m/s"
    assert read(COORDINATES["units row"][0]).x_units == ("m",)
    assert read(COORDINATES["time in rows"][0]).x_names == ("x",)
    assert read(COORDINATES["german"][0]).t_name == "t"


@pytest.mark.parametrize(
    "form",
    ["2024-01-{}", "2024-01-{}T06:00:00Z", "2024/01/{}", "{}.01.2024", "01/{}/2024", "{} Jan 2024"],
)
def test_dates_are_the_time(read, form):
    data = read(table([["day", *X], *([form.format(11 + j), *U[:, j]] for j in range(5))]))
    assert_array_equal(data.values, U)
    assert_array_equal(data.t, 86400 * np.arange(5))


def test_dates_that_read_both_ways_give_no_times(read):
    data = read(table([f"0{j + 1}/02/2024", *U[:, j]] for j in range(5)))
    assert_array_equal(data.values, U)
    assert data.t is None and any("day or the month" in note for note in data.notes)


def test_monotone_data_is_not_a_coordinate(read):
    x = np.linspace(0, 1, 40)[:, None]
    fronts = np.tanh(6 * (x - 0.3 - 0.02 * np.arange(12)))
    entering = np.exp(-(((x - 0.02 * np.arange(12)) / 0.3) ** 2))
    for values in (fronts, entering, np.arange(60.0).reshape(10, 6)):
        assert_array_equal(read(table(values)).values, values)
    assert_array_equal(read(table(np.c_[x, fronts])).values, fronts)
    sawtooth = (np.arange(11)[:, None] - np.arange(3)) % 10.0  # Its last point repeats the first.
    assert_array_equal(read(table(sawtooth)).values, sawtooth[:-1])


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN + "# second run\n" + CLEAN, "past the comment in line 10"),
        (table([["u0", "u1", "u2", "u3", "battery"], *U]), "Kept 'battery' as data"),
        (edited(2, 2, -9999), "values are -9999"),
    ],
)
def test_doubtful_data_is_named(read, content, note):
    assert any(note in sentence for sentence in read(content).notes)


def test_numbered_columns_are_a_header(read):
    assert_array_equal(read("0,1,2\n" + table(U[:, :3])).values, U[:, :3])


def test_doubtful_first_column_asks(read):
    content = table(np.c_[X**2, U])
    with pytest.raises(ValueError, match="coordinate_column=True or coordinate_column=False"):
        read(content)
    assert_array_equal(read(content, coordinate_column=False).values, np.c_[X**2, U])
    assert_array_equal(read(content, coordinate_column=True, resample=False).x, X**2)


def test_unnamed_records_ask_for_the_time(read):
    content = table([X[i], T[j], U[i, j]] for j, i in np.ndindex(5, 9))
    assert_array_equal(read(content, snapshot_axis=1).values, U)


@pytest.mark.parametrize("mark", ["", "NaN", "NA", "#N/A", "#DIV/0!", "#REF!", "inf", "*****"])
@pytest.mark.parametrize("place", [(0, 0), (3, 0), (8, 4)])
def test_missing_cells_keep_their_place(read, mark, place):
    expected = U.copy()
    expected[place] = np.nan
    data = read(edited(*place, mark))
    assert_array_equal(data.values, expected)
    assert_array_equal(data.mask, ~np.isnan(expected))


def test_empty_column_with_a_label_is_missing(read):
    data = read(table([[*"abcdef"], *([*row, ""] for row in U)]))
    assert_array_equal(data.values, np.c_[U, np.full(9, np.nan)])


@pytest.mark.parametrize("cell", ["about 3", "1.2.3", "12abc", "(5.0)", "5.0-", "1_000", "0x10"])
@pytest.mark.parametrize("place", [(0, 0), (0, 2), (4, 0), (8, 0), (8, 4)])
@pytest.mark.parametrize("rows", [U, WITH_X], ids=["plain", "with x"])
def test_a_flawed_cell_is_refused_with_its_line(read, cell, place, rows):
    with pytest.raises(ValueError, match=f"line {place[0] + 1}\\b"):
        read(edited(*place, cell, rows))
    header = table([["x", *"abcde"][-rows.shape[1] :]])
    with pytest.raises(ValueError, match=f"line {place[0] + 2}\\b"):
        read(header + edited(*place, cell, rows))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:-20], "line 9 has 3 cells.*truncated"),
        (table(U, " ", "{:.6e}".format)[:-6], "truncated: line 9"),
        (table(U, " ", "{:.6e}".format)[:-2], "truncated: line 9"),
        ("9,5\n" + CLEAN, "skip_lines=1"),
        (LINES[0] + "second run\n" + CLEAN, "line 2"),
        (table(U[:4], ";") + table(U[4:], ";", comma), "line 5.*decimal mark"),
        ("1,234\t987\n12\t2,500\n", "decimal='.' or decimal=','"),
        ("1.234;987\n12;2.500\n", "decimal='.' or decimal=','"),
        (table(WITH_X) + "\n" + table(WITH_X), "starts again in line 11"),
        ("".join(BLOCKS.splitlines(keepends=True)[:-2]), "last block has 7 rows.*truncated"),
        ("x,u\n", "no table of numbers"),
        ("", "empty"),
        (bytes(range(256)), "not text"),
        (gzip.compress(CLEAN.encode())[:-20], "truncated"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    content = "1,234\t987\n12\t2,500\n"
    assert_array_equal(read(content, decimal=",").values, [[1.234, 987], [12, 2.5]])
    assert_array_equal(read(content, decimal=".").values, [[1234, 987], [12, 2500]])
    assert_array_equal(read("9,5\n" + CLEAN, skip_lines=1).values, U)
    assert_array_equal(read(table(U, ":"), delimiter=":").values, U)
    assert_array_equal(read(table([T, *U]), header=False).values, [T, *U])
    assert_array_equal(read(table([T**2, *U]), header=True).t, T**2)


def test_compressed_text_is_held_to_the_limit(read):
    with pytest.raises(ValueError, match="max_bytes="):
        read(gzip.compress(b"0,0\n" * 10**6), max_bytes=10**5)


def test_complex_numbers_as_numpy_writes_them(tmp_path):
    values = U + 1j * U[::-1]
    np.savetxt(tmp_path / "u.csv", values, delimiter=",")
    assert_allclose(read_snapshots(tmp_path / "u.csv").values, values, rtol=1e-15)


@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(2, 12), st.integers(2, 12)),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("  ", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Höhe, Lauf 2\n", "# 3 4\n"]),
)
def test_any_dialect_round_trips(tmp_path_factory, seed, shape, style, encoding, end, title):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-200, 200)
    content = title + table(values, style[0], lambda v: str(v).replace(".", style[1]))
    path = tmp_path_factory.mktemp("text") / "u.dat"
    path.write_bytes(content.replace("\n", end).encode(encoding))
    assert_array_equal(read_snapshots(path).values, values)
