"""Choosing the data, orienting it, tidying its grid, and converting speeds."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jtr._read import read_snapshots

X = np.arange(40) / 40
T = np.arange(15) * 0.04


def wave(x, t=T):
    return np.sin(2 * np.pi * (x[:, None] - 0.7 * t) + 0.2)


U = wave(X)


@pytest.fixture
def read(tmp_path):
    def read(arrays, *variable, **options):
        np.savez(tmp_path / "run.npz", **arrays)
        return read_snapshots(tmp_path / "run.npz", *variable, **options)

    return read


def noted(data, words):
    return any(words in note for note in data.notes)


def test_clean_data_is_untouched_and_frozen(read):
    data = read({"u": U, "x": X, "t": T, "speed": X**2, "dt": 0.04})
    assert_array_equal(data.values, U)
    assert (data.notes, data.mask, data.fields, data.names) == ((), None, False, ("u",))
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.x = None


def test_several_arrays_are_a_choice_or_fields(read):
    arrays = {"p": U, "u": 2 * U, "small": U[:2], "x": X}
    with pytest.raises(ValueError, match=r"variable='p'.*variable='u'.*variable='p,u'"):
        read(arrays)
    for names in ("u,p", ["u", "p"]):
        data = read(arrays, names)
        assert data.fields and data.names == ("u", "p")
        assert_array_equal(data.values, [2 * U, U])
    with pytest.raises(ValueError, match="same axes"):
        read(arrays, "u,small")
    with pytest.raises(ValueError, match="called 'q'; choose variable='p'"):
        read(arrays, "q")


@given(order=st.permutations(range(3)), flip=st.booleans())
def test_any_order_of_axes_keeps_values_with_their_coordinates(tmp_path_factory, order, flip):
    x, y = X[:: -1 if flip else 1], np.arange(6.0)
    path = tmp_path_factory.mktemp("axes") / "u.npz"
    np.savez(path, u=(wave(x)[:, None] + y[:, None]).transpose(order), x=x, y=y, t=T)
    data = read_snapshots(path)
    grid = dict(zip(data.x_names, np.meshgrid(*data.x, indexing="ij"), strict=True))
    expected = wave(grid["x"].ravel()) + grid["y"].reshape(-1, 1)
    assert_array_equal(data.values.reshape(-1, len(T)), expected)
    assert all((np.diff(coordinate) > 0).all() for coordinate in data.x)


@pytest.mark.parametrize("coordinates", [{"x": X}, {"tspan": T}, {"xGrid": X, "time_s": T}])
def test_one_coordinate_is_enough_to_turn_the_data(read, coordinates):
    assert_array_equal(read({"u": U.T, **coordinates}).values, U)


def test_meshgrids_are_coordinates_but_a_temperature_is_not(read):
    times, places = np.meshgrid(T, X, indexing="ij")
    data = read({"u": U.T, "X": places, "T": times})
    assert_array_equal(data.values, U)
    assert_array_equal(data.t, T)
    assert_array_equal(read({"T": U, "x": X}).values, U)
    assert_array_equal(read({"T": 300 + X, "u": U, "t": T}).values, U)


def test_cell_edges_become_centres(read):
    assert_allclose(read({"u": U, "x": np.arange(41) / 40, "t": T}).x, X + 1 / 80)


def test_unusual_names_are_used_only_when_given(read):
    arrays = {"u": U.T, "stamp": T, "s": X}
    assert read(arrays).t is None and noted(read(arrays), "by convention")
    data = read(arrays, x="s", t="stamp")
    assert_array_equal(data.values, U)
    assert_array_equal(data.x, X)
    assert noted(read({"u": U, "t": T[:-1]}), "fit no axis")


def test_square_data_follows_the_convention_unless_told(read):
    arrays = {"u": U[:15], "x": X[:15], "t": T}
    assert noted(read(arrays), "snapshot_axis=0")
    for options in ({"snapshot_axis": 0}, {"shift_axis": 1}):
        data = read(arrays, **options)
        assert_array_equal(data.values, U[:15].T)
        assert_array_equal(data.t, T)


def test_two_space_axes_are_a_choice(read):
    with pytest.raises(ValueError, match=r"snapshot_axis=0 \('x'.*snapshot_axis=1 \('y'"):
        read({"u": U, "x": X, "y": T})


def test_speeds_are_distance_per_time_along_either_axis(read):
    arrays = {"u": U, "x_m": X, "t_s": T}
    data = read(arrays)
    cells = 0.7 * 0.04 * 40
    assert_allclose(data.speed(cells), 0.7)
    assert_allclose(data.displacement(cells * np.arange(15)), 0.7 * T)
    turned = read(arrays, shift_axis="time")
    assert_array_equal(turned.values, U.T)
    assert_array_equal(turned.x, T)
    assert_allclose(turned.speed(1 / cells), 0.7)
    assert turned.along_time and turned.speed(0) == np.inf
    assert data.speed_units() == turned.speed_units() == "m/s"
    bare = read({"u": U})
    assert (bare.speed(3), bare.speed_units()) == (3, "cells/snapshot")


def test_uneven_times_are_kept_and_used_for_speeds(read):
    data = read({"u": wave(X, T**2), "x": X, "t": T**2})
    assert noted(data, "unevenly")
    assert_allclose(data.path_speed(0.7 * 40 * np.stack([T**2, -(T**2)]))[1], -0.7)


def test_fields_along_an_axis(read):
    arrays = {"q": np.stack([U, 2 * U], axis=1), "x": X, "t": T}
    for options in ({"field_axis": 1}, {"shift_axis": "x"}):
        data = read(arrays, **options)
        assert data.fields and data.names == ("q[0]", "q[1]")
        assert_array_equal(data.values, [U, 2 * U])


@pytest.mark.parametrize("rows", ["5:20", slice(5, 20), range(5, 20), (5, 20), "5:-20"])
def test_rows_take_their_coordinate_along(read, rows):
    data = read({"u": U, "x": X}, rows=rows)
    assert_array_equal(data.values, U[5:20])
    assert_array_equal(data.x, X[5:20])


def test_descending_and_unordered_coordinates(read):
    order = np.random.default_rng(0).permutation(15)
    data = read({"u": U[::-1, order], "x": X[::-1], "t": T[order]})
    assert_array_equal(data.values, U)
    assert noted(data, "descending") and noted(data, "out of order")


def test_uneven_grid_is_resampled(read):
    s = np.linspace(0, 1, 200)
    x = 0.9 * (s + 0.1 * np.sin(2 * np.pi * s))
    values = wave(x)
    values[100, 3] = np.nan
    data = read({"u": values, "x": x})
    assert_allclose(data.x, 0.9 * s, atol=1e-15)
    assert_allclose(data.values[data.mask], wave(0.9 * s)[data.mask], atol=3e-4)
    assert_array_equal(~data.mask[:, 3], (data.x > x[99]) & (data.x < x[101]))
    assert_array_equal(read({"u": values, "x": x}, resample=False).values, values)
    with pytest.raises(ValueError, match="more than once"):
        read({"u": U, "x": np.r_[X[:20], X[19:-1]]})


def test_rounded_coordinates_are_not_resampled(read):
    x = np.arange(256) / 256
    assert_array_equal(read({"u": wave(x), "x": x.round(3)}).values, wave(x))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_repeated_end_point_is_dropped(read, dtype, scale):
    x = np.linspace(0, 1, 41)
    arrays = {"u": (scale * wave(x)).astype(dtype), "x": x}
    assert_array_equal(read(arrays).values, arrays["u"][:-1])
    assert_allclose(read(arrays).x, X)
    assert len(read(arrays, endpoint="keep").values) == 41


def test_ends_that_agree_for_other_reasons_are_kept(read):
    x = np.linspace(0, 1, 41)[:, None]
    walls = np.sin(np.pi * x) * wave(x[:, 0])
    symmetric = np.cos(5 * np.abs(x - 0.5) - T)
    still = np.exp(-(((x - 0.3 - T / 2) / 0.03) ** 2))
    for values in (walls, walls + 3, symmetric, still, np.ones((41, 15))):
        assert_array_equal(read({"u": values}).values, values)
    assert len(read({"u": symmetric}, endpoint="drop").values) == 40


def test_complex_values(read):
    assert_array_equal(read({"u": U + 1e-7j}).values, U)
    values = U + 1j * U[::-1]
    parts = {None: values, "abs": abs(values), "real": U, "imag": U[::-1], "both": [U, U[::-1]]}
    for part, expected in parts.items():
        assert_array_equal(read({"u": values}, part=part).values, expected)
    assert_array_equal(read({"u": 1e-12 * values}).values, 1e-12 * values)


def test_masked_arrays():
    assert_array_equal(read_snapshots(np.ma.masked_less(U, 0)).mask, U >= 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": "0:41"}, "rows='0:40'"),
        ({"rows": "5"}, "rows must be"),
        ({"rows": "3:4"}, "lacks an axis"),
        ({"snapshot_axis": 2}, "snapshot_axis=0.*snapshot_axis=1"),
        ({"shift_axis": "time"}, "shift_axis=0.*shift_axis=1"),
        ({"snapshot_axis": 0, "shift_axis": -2}, "different axes"),
        ({"snapshot_axis": 1.5}, "number or the name"),
        ({"part": "phase"}, "part='abs'"),
        ({"max_bytes": float("nan")}, "positive"),
        ({"variable": []}, "must be a name"),
        ({"delimiter": 3}, "one character"),
        ({"pattern": "*.npy"}, "not a folder"),
        ({"skip_lines": 2}, "skip_lines applies only to delimited text"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read({"u": U}, **options)


def test_bad_sources(read, tmp_path):
    for source in (tmp_path / "absent.npy", "", [tmp_path, tmp_path / "absent.npy"]):
        with pytest.raises(FileNotFoundError):
            read_snapshots(source)
    for source in (None, 3, [], X, np.empty((0, 4)), np.full((3, 3), np.nan), tmp_path):
        with pytest.raises(ValueError):
            read_snapshots(source)


def test_names_from_a_file_cannot_reach_the_terminal_raw(read):
    with pytest.raises(ValueError) as refusal:
        read({"a\x1b[2J\n": U, "b": U})
    assert str(refusal.value).isprintable()


def test_vectors_with_unusual_names_are_pointed_out(tmp_path):
    np.savez(tmp_path / "run.npz", np.ones((4, 7)), np.arange(7), np.arange(4))
    notes = read_snapshots(tmp_path / "run.npz").notes
    assert "Did not use 'arr_1', 'arr_2'; name a coordinate with x= or t=." in notes
