"""The order of steps and their times, wherever a file or its name states them."""

from datetime import datetime, timedelta

import cftime
import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from jtr import read_snapshots
from tests.io.pulse import T, U, X, check, lines, noted

STEPS = np.arange(12)
NAMES = {
    "a counter after a digit": (lambda j: f"slice0.{j}.csv", None),
    "one with a stride": (lambda j: f"slice2.{5 * j}.csv", None),
    "one that skips the tens": (lambda j: f"slice0.{2 * j + 1}.csv", None),
    "decimals": (lambda j: f"u_{T[j]:g}.csv", None),
    "two numbers": (lambda j: f"day{j // 11 + 9}_step{j % 11}.csv", None),
    "numbered folders": (lambda j: f"step{j}/u.csv", None),
    "time folders": (lambda j: f"{T[j]:g}/u.csv", T),
    "small time folders": (lambda j: f"{5e-5 * j:g}/u.csv", 5e-5 * STEPS),
    "negative time folders": (lambda j: f"{j - 5}/u.csv", STEPS - 5),
    "stated": (lambda j: f"u_t={T[j]:g}.csv", T),
    "units": (lambda j: f"u_{250 * j}ms.csv" if j < 4 else f"u_{T[j]:g}s.csv", 1000 * T),
    "stamps": (
        lambda j: f"r_{datetime(2023, 12, 31, 23, 30) + timedelta(minutes=5 * j):%Y%m%d%H%M}.csv",
        300 * STEPS,
    ),
}

LEAP_DAYS_END = np.datetime64("2024-02-29T23:59:59")


@pytest.mark.parametrize("kind", NAMES)
def test_every_number_in_the_names_orders_the_steps(tmp_path, kind):
    name, times = NAMES[kind]
    paths = [tmp_path / name(j) for j in range(12)]
    for path, u in zip(paths, U.T, strict=True):
        path.parent.mkdir(exist_ok=True)
        path.write_text(lines([["x", "u"], *np.c_[X, u]]))
    for source in (tmp_path, sorted(paths), sorted(map(str, paths))):
        check(read_snapshots(source), t=times)


@pytest.mark.parametrize(
    ("stamp", "units", "factor"),
    [
        (lambda t: f"t = {1000 * t:g} ms" if t < 1 else f"t = {t:g} s", "ms", 1000),
        (lambda t: f"Time: {60 * t:g} sec" if t < 1 else f"Time: {t:g} min", "sec", 60),
        (lambda t: f"step 7 time [us] = {t}", "us", 1),
        (lambda t: f"t={t} dt=0.001", None, 1),
        (
            lambda t: f"time = {LEAP_DAYS_END + np.timedelta64(int(4 * t), 's')}",
            "seconds since 2024-02-29T23:59:59",
            4,
        ),
    ],
)
def test_stated_times_keep_their_units(tmp_path, stamp, units, factor):
    for j in range(12):
        np.savetxt(tmp_path / f"{5 * j % 12}.txt", np.c_[X, U[:, j]], header=f"{stamp(T[j])}\nx u")
    check(data := read_snapshots(tmp_path), t=factor * T)
    assert data.t_units == units


def test_blocks_and_labels_with_mixed_units(tmp_path):
    labels = [f"t = {1000 * t:g} ms" if t < 1 else f"t = {t:g} s" for t in T]
    blocks = (
        f"# {label}\n" + lines(np.c_[X, u], " ") for label, u in zip(labels, U.T, strict=True)
    )
    for content in ("".join(blocks), lines([["x", *labels], *np.c_[X, U]])):
        (tmp_path / "u.txt").write_text(content)
        check(read_snapshots(tmp_path / "u.txt"), t=1000 * T)


def write_step(path, j, value, units, calendar=None):
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC" if j % 2 else "NETCDF4") as file:
        file.createDimension("time", None), file.createDimension("x", len(X))
        file.createVariable("x", "f8", "x")[:] = X
        file.createVariable("u", "f8", ("time", "x"))[0] = U[:, j]
        time = file.createVariable("time", "f8", "time")
        time[0], time.units = value, units
        if calendar:
            time.calendar = calendar


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap", "julian"])
def test_each_file_counts_from_its_own_date(tmp_path, calendar):
    first = "days since 1900-02-27"
    forms = ["hr since {}-{}-{}", "min since {}-{:02}-{:02}T02:00:00+02:00", "d since {}-{}-{} 0:0"]
    for j in range(5):
        date = cftime.num2date(j, first, calendar)
        units = forms[j % 3].format(date.year, date.month, date.day) if j else first
        write_step(tmp_path / f"u{j}.nc", j, 0, units, calendar)
    check(read_snapshots(tmp_path), U[:, :5], t=range(5))


@pytest.mark.parametrize(
    ("units", "calendar"),
    [("s", None), ("days since 2000-01-01", "noleap"), ("d since then", None)],
)
def test_times_that_cannot_be_related_are_refused(tmp_path, units, calendar):
    write_step(tmp_path / "u0.nc", 0, 0, "days since 2000-01-01")
    write_step(tmp_path / "u1.nc", 1, 1, units, calendar)
    with pytest.raises(ValueError, match=f"u1.nc has times in {units}"):
        read_snapshots(tmp_path)


def test_an_epoch_with_a_bare_hour(tmp_path):
    for j in range(3):
        write_step(tmp_path / f"u{j}.nc", j, 0, f"hours since 2000-01-01 {6 * j}")
    assert_array_equal(read_snapshots(tmp_path).t, [0, 6, 12])


def test_whole_numbers_keep_their_digits(tmp_path):
    stamps, steps = 1_700_000_000_000_000_007 + 3 * STEPS, 3 * STEPS
    np.savez(tmp_path / "u.npz", u=U, x=X, t=stamps.astype("u8"), t_units="ns since 1970-01-01")
    check(data := read_snapshots(tmp_path / "u.npz"), t=steps)
    assert data.t_units == "ns since 2023-11-14 22:13:20.000000007"
    tables = (
        [["time", *X], *([t, *u] for t, u in zip(stamps, U.T, strict=True))],
        [["x", *stamps], *np.c_[X, U]],
        [["t", "x", "u"], *([stamps[j], X[i], U[i, j]] for i, j in np.ndindex(U.shape))],
    )
    for rows in tables:
        (tmp_path / "u.csv").write_text(lines(rows))
        check(read_snapshots(tmp_path / "u.csv"), t=steps)
    for stored, unit in [(stamps, 1), (stamps.astype("M8[ns]"), 1e-9)]:
        for j in range(12):
            np.savez(tmp_path / f"s{j}.npz", u=U[:, j], x=X, t=stored[j])
        check(read_snapshots(tmp_path, pattern="s*"), t=unit * steps)


@pytest.mark.parametrize("unit", ["Y", "M", "W", "h", "ns"])
def test_dates_of_any_resolution(tmp_path, unit):
    dates = np.datetime64("2020", unit) + STEPS
    np.savez(tmp_path / "u.npz", u=U, x=X, t=dates)
    check(
        read_snapshots(tmp_path / "u.npz"), t=(dates.astype("M8[ns]") - dates[0]).astype(int) / 1e9
    )


@pytest.mark.parametrize(
    ("place", "key", "form"),
    [
        ("/", "Time", float),
        ("u", "t", np.float32),
        ("Header", "sim_time", lambda t: [t]),
        ("/", "time", lambda t: f"{t} s"),
        ("/", "datetime", lambda t: f"2021-05-01T10:00:{t:06.3f}Z"),
    ],
)
def test_times_in_attributes(tmp_path, place, key, form):
    for j in range(12):
        with h5py.File(tmp_path / f"out{5 * j % 12}.h5", "w") as file:
            file["u"], file["x"] = U[:, j], X
            file.create_group("Header").attrs["date"] = "2024-01-01"
            file[place].attrs[key] = form(T[j])
    check(read_snapshots(tmp_path))


def test_a_global_attribute_of_netcdf3_and_one_of_any_name(tmp_path):
    for j in range(12):
        with scipy.io.netcdf_file(tmp_path / f"{j}.nc", "w") as file:
            file.createDimension("x", len(X))
            file.createVariable("u", "d", ("x",))[:] = U[:, j]
            file.time, file.time_units, file.age = T[j], "ms", 2 * T[j]
    check(data := read_snapshots(tmp_path), x=None)
    assert data.speed_units() == "cells/ms"
    check(read_snapshots(tmp_path, t="age"), x=None, t=2 * T)


def test_times_as_text(tmp_path):
    stamps = [f"2020-01-01_00:{j:02}:00" for j in range(12)]
    with netCDF4.Dataset(tmp_path / "wrf.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, length in {"Time": 12, "west_east": 16, "DateStrLen": 19}.items():
            file.createDimension(name, length)
        file.createVariable("U", "f8", ("Time", "west_east"))[:] = U.T
        file.createVariable("Times", "S1", ("Time", "DateStrLen"))[:] = list(map(list, stamps))
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file["u"], file["timestamps"] = U.T, stamps
    for name in ("wrf.nc", "u.h5"):
        check(read_snapshots(tmp_path / name), x=None, t=60 * STEPS)


def test_dedalus_takes_the_simulated_time_of_its_scales(tmp_path):
    for number, span in {9: slice(0, 6), 10: slice(6, 12)}.items():
        with h5py.File(tmp_path / f"snapshots_s{number}.h5", "w") as file:
            task = file.create_dataset("tasks/u", data=np.stack([U.T, -U.T], axis=1)[span])
            scales = {"iteration": 10 * STEPS, "wall_time": T**2, "sim_time": T, "timestep": 0 * T}
            for index, label, name, values in [
                *((0, "t", name, values[span]) for name, values in scales.items()),
                (2, "x", "x_hash_1f", X),
            ]:
                scale = file.create_dataset(f"scales/{name}", data=values)
                scale.make_scale(name.partition("_hash")[0])
                task.dims[index].attach_scale(scale)
                task.dims[index].label = label
    check(data := read_snapshots(tmp_path), [U, -U])
    assert data.fields and data.x_names == ("x",)
    check(read_snapshots(tmp_path / "snapshots_s9.h5"), [U[:, :6], -U[:, :6]], t=T[:6])


def test_one_time_too_many_is_used_only_if_it_does_not_matter_which(tmp_path):
    np.savez(tmp_path / "u.npz", u=U.T, x=X, t=np.r_[T, 3])
    data = read_snapshots(tmp_path / "u.npz")
    assert_allclose(data.t, T)
    np.savez(tmp_path / "u.npz", u=U.T, x=X, t=np.r_[T, 3] ** 2)
    check(data := read_snapshots(tmp_path / "u.npz"), t=None)
    assert noted(data, "13 values fit no axis")


def series(folder, name, heading=lambda j: ""):
    for j in STEPS:
        (path := folder / name(j)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(heading(j) + lines([["x", "u"], *np.c_[X, U[:, j]]]))
    return folder


def day(j):
    return datetime(2020, 2, 24) + timedelta(days=int(j))


@pytest.mark.parametrize(
    ("name", "times"),
    [
        *(
            (lambda j, form=form: day(j).strftime(form), 86400 * STEPS)
            for form in (
                "u%Y-%m-%d.csv",
                "%Y%m%d06.csv",
                "u_%d.%m.%Y.csv",
                "u_%d%b%Y.csv",
                "%Y/%m/%d/u.csv",
            )
        ),
        (lambda j: f"u_20200224_{j:04}.csv", None),
        (lambda j: f"u_20200224T{j:02}.csv", 3600 * STEPS),
        (lambda j: f"u_t{T[j]:g}".replace(".", "p") + ".csv", T),
        (lambda j: f"u_{j // 3}min.csv" if j % 3 == 0 < j else f"u_{20 * j}sec.csv", 20 * STEPS),
        (lambda j: f"sets/part{9 + j // 5}/step{5 * (j % 5)}/u.csv", None),
    ],
)
def test_dates_units_and_folders_in_names(tmp_path, name, times):
    check(read_snapshots(series(tmp_path, name)), t=times)


def test_names_whose_day_and_month_could_be_swapped_are_refused(tmp_path):
    with pytest.raises(ValueError, match="day or the month first"):
        read_snapshots(series(tmp_path, lambda j: f"u_{1 + j % 6}-{1 + j // 6}-2020.csv"))


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        *(
            (lambda j, form=form: form.format(T[j]), T)
            for form in ("# Time {}\n", "Time,{}\n", "# current_time = {}\n", "# Timestamp: {}\n")
        ),
        (lambda j: f"# Date: {day(j):%Y-%m-%d}\n", 86400 * STEPS),
        (lambda j: f"Time: 12:00:00\nDate: {day(j):%Y-%m-%d}\n", 86400 * STEPS),
        (lambda j: f"# time: 2020-03-29T{j + (j > 5):02}:00:00+0{int(j > 5)}:00\n", 3600 * STEPS),
    ],
)
def test_times_above_a_table_order_the_files(tmp_path, heading, times):
    data = read_snapshots(series(tmp_path, lambda j: f"u{(5 * j + 3) % 12}.csv", heading))
    check(data, t=times)
    assert data.names == ("u",)


@pytest.mark.parametrize("form", ["time: {} s", "t= {}", "Time {}", "step 3, time {}"])
def test_a_stated_time_does_not_name_an_unlabelled_column(tmp_path, form):
    for j, time in enumerate(T):
        np.savetxt(tmp_path / f"u{j}.dat", np.c_[X, U[:, j]], header=form.format(time))
    check(read_snapshots(tmp_path))


def test_a_stamp_that_may_tell_when_a_file_was_written_comes_last(tmp_path):
    def clock(j):
        return f"# Time: {(20 + j) % 24:02}:00:00\n"

    check(read_snapshots(series(tmp_path / "a", "u{}.csv".format, clock)), t=3600 * (20 + STEPS))
    check(read_snapshots(series(tmp_path / "b", lambda j: f"t={T[j]}.csv", clock)))
    twice_a_day = series(tmp_path / "c", "u{}.csv".format, lambda j: f"# Date: {day(j // 2):%F}\n")
    check(read_snapshots(twice_a_day), t=None)
