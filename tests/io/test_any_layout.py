"""One known array in a random layout comes back, or is refused for a stated cause."""

from datetime import datetime, timedelta

import h5py
import netCDF4
import numpy as np
import scipy.io
import tifffile
from hypothesis import event, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jtr import read_snapshots
from tests.io.pulse import lines


class Layout:
    """A pulse, and a writer for each family of layouts. Each returns the path to read."""

    def __init__(self, rng, folder):
        self.rng, self.folder = rng, folder
        cells, count = rng.choice(np.arange(9, 24), 2, replace=False)
        self.x = self.pick(0, -3, 1e3) + self.pick(0.5, 1, 0.003) * np.arange(cells)
        steps = self.pick(np.ones(count), rng.integers(1, 4, count))
        self.t = self.pick(0.125, 1, 50) * (np.cumsum(steps) - steps[0])
        place = np.arange(cells)[:, None] - rng.uniform(0, cells) - rng.normal() * np.arange(count)
        wave = np.exp(-((place / rng.uniform(1, 5)) ** 2)) + 0.05 * np.sin(place)
        self.u = self.pick(0, 280) + self.pick(1, -40, 1e-4) * wave
        self.names = self.pick("u", "p", "eta"), self.pick("x", "X", "distance", "x_m")
        self.names += (self.pick("t", "time", "Time", "t_s", "sim_time"),)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def shuffled(self):
        """The values and coordinates, with either axis in any order."""
        i = np.arange(len(self.x))[:: self.pick(1, -1)]
        j = self.pick(np.arange, self.rng.permutation)(len(self.t))
        j = j if self.names[2] in ("t", "time") else np.sort(j)
        return self.u[i][:, j], self.x[i], self.t[j]

    def arrays(self):
        u, x, t = self.shuffled()
        contents = dict(zip(self.names, (self.pick(u, u.T), x, t), strict=True))
        kind, path = self.pick("npz", "mat", "h5"), self.folder / "data"
        with path.open("w+b") as stream:
            if kind == "npz":
                np.savez(stream, **contents, dt=1e-3)
            elif kind == "mat":
                scipy.io.savemat(stream, self.pick(contents, {"run": contents}))
            else:
                with h5py.File(stream, "w") as file:
                    homes = [self.pick("", "run/"), *[self.pick("", "grid/", "run/")] * 2]
                    for home, (name, values) in zip(homes, contents.items(), strict=True):
                        file[home + name] = values
        return path

    def netcdf(self):
        (u, x, t), (name, *axes) = self.shuffled(), self.names
        form, order = self.pick("NETCDF3_CLASSIC", "NETCDF4"), self.pick(1, -1)
        with netCDF4.Dataset(path := self.folder / "u.nc", "w", format=form) as file:
            for axis, values in zip(axes, (x, t), strict=True):
                file.createDimension(axis, len(values))
                file.createVariable(axis, "f8", axis)[:] = values
            variable = file.createVariable(name, "f8", axes[::order])
            variable.setncatts(self.pick({}, {"scale_factor": 0.25}, {"missing_value": -1e9}))
            variable[:] = u.transpose((0, 1)[::order])
        return path

    def text(self, rows, name="u.txt", heading=""):
        delimiter = self.delimiter = getattr(self, "delimiter", self.pick(",", ";", "\t", " "))
        (path := self.folder / name).parent.mkdir(exist_ok=True)
        path.write_text(heading + lines(rows, delimiter))
        return path

    def matrix(self):
        (u, x, t), (name, x_name, t_name) = self.shuffled(), self.names
        form = self.pick("{t}", "t={t}", "{name}(t={t})")
        labels = [form.format(t=time, name=name) for time in t]
        by_time = [[t_name, *x], *np.c_[t, u.T]]
        return self.text(self.pick([[x_name, *labels], *np.c_[x, u]], by_time))

    def plain(self):
        u, self.x, self.t = self.u, None, None
        return self.text(u)

    def records(self):
        (u, x, t), order = self.shuffled(), self.rng.permutation(3)
        rows = np.c_[u.ravel(), np.repeat(x, len(t)), np.tile(t, len(x))]
        rows = self.pick(np.asarray, self.rng.permutation)(rows)
        return self.text([np.array(self.names)[order], *rows[:, order]])

    def steps(self):
        """A name for each step. If the names tell neither time nor order, the files must."""
        numbers = self.pick(1, 10) * np.arange(len(self.t))
        form = self.pick("out{}", "out_{:04}", "line0.{}", "run2_step{}")
        stated = self.pick(True, False)
        numbers = self.rng.permutation(numbers) if stated else numbers
        times = self.t if stated else [None] * len(numbers)
        self.t = self.t if stated else None
        return zip(map(form.format, numbers), self.u.T, times, strict=True)

    def files(self):
        kind, (name, x_name, t_name) = self.pick("text", "npz", "h5"), self.names
        for label, u, t in self.steps():
            time = {} if t is None else {t_name: t}
            if kind == "text":
                rows = [[x_name, name], *np.c_[self.x, u]]
                self.text(rows, f"{label}.dat", f"# t = {t}\n" * bool(time))
            elif kind == "npz":
                np.savez(self.folder / f"{label}.npz", **{name: u, x_name: self.x}, **time)
            else:
                with h5py.File(self.folder / f"{label}.h5", "w") as file:
                    file[name], file[x_name] = u, self.x
                    file.attrs.update(time)
        return self.pick(self.folder, sorted(self.folder.iterdir()))

    def time_folders(self):
        for t, u in zip(self.t, self.u.T, strict=True):
            self.text(np.c_[self.x, u], f"{t:g}/line_p.xy")
        return self.folder

    def groups(self):
        name, x_name, t_name = self.names
        form = self.pick("{}/{name}", "{name}/{}", "data/{}/mesh/{name}")
        with h5py.File(path := self.folder / "u.h5", "w") as file:
            file[self.pick("", "grid/") + x_name] = self.x
            for label, u, t in self.steps():
                dataset = file.create_dataset(form.format(label, name=name), data=u)
                dataset.attrs.update({} if t is None else {t_name: t})
        return path

    def columns(self):
        (u, x, t), (name, x_name, t_name) = self.shuffled(), self.names
        rows = self.rng.permutation(np.c_[u.ravel(), np.repeat(x, len(t)), np.tile(t, len(x))])
        table = np.rec.fromarrays(rows.T, names=[name, x_name, t_name])
        with h5py.File(path := self.folder / "u.h5", "w") as file:
            file.update(self.pick({"table": table}, {key: table[key] for key in self.names}))
        return path

    def scales(self):
        """A square array, whose axes only its dimension scales tell apart."""
        count, order = min(self.u.shape), self.pick(1, -1)
        self.u, self.x, self.t = self.u[:count, :count], self.x[:count], self.t[:count]
        with h5py.File(path := self.folder / "u.h5", "w") as file:
            data = file.create_dataset("tasks/u", data=self.u.transpose((0, 1)[::order]))
            axes = list(zip(self.names[1:], (self.x, self.t), strict=True))[::order]
            for dimension, (name, values) in zip(data.dims, axes, strict=True):
                (scale := file.create_dataset(f"scales/{name}", data=values)).make_scale(name)
                dimension.attach_scale(scale)
        return path

    def runs(self):
        name, x_name, t_name = self.names
        self.u = np.multiply.outer(np.arange(1, self.pick(3, 5, 8)), self.u)
        with h5py.File(path := self.folder / "u.h5", "w") as file:
            file[x_name], form = self.x, self.pick(None, "run{}", "{:04}", "trials/{}")
            if form is None:
                file[name], file[t_name] = self.u.swapaxes(1, 2), self.t
            for k, u in enumerate(self.u if form else ()):
                group = file.create_group(form.format(7 + k))
                group[name], group[t_name] = u.T, self.t
        return path

    def dated(self):
        start, hours = datetime(2019, 12, 20), self.pick(6, 24, 100)
        form = self.pick("u_%Y%m%d%H.npz", "%Y-%m-%dT%H%M.npz", "%Y/%m/%d/%H/u.npz")
        for j, u in enumerate(self.u.T):
            path = self.folder / (start + timedelta(hours=hours * j)).strftime(form)
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(path, **{self.names[0]: u, self.names[1]: self.x})
        self.t = 3600 * hours * np.arange(len(self.t))
        return self.folder

    def images(self):
        options = self.pick({}, {"compression": "zlib"}, {"byteorder": ">"}, {"bigtiff": True})
        self.x = self.t = None
        if self.pick(True, False):
            tifffile.imwrite(self.folder / "u.tif", self.u.T, **options)
            return self.folder / "u.tif"
        self.u = self.u[:, None] * np.arange(1, 7)[:, None]
        form = self.pick("u.tif", "u{}.tif")
        for j in range(self.u.shape[-1]):
            tifffile.imwrite(self.folder / form.format(j), self.u[..., j], append=True, **options)
        return self.folder


WRITERS = (
    "arrays netcdf matrix plain records files time_folders groups columns scales runs dated images"
)


@settings(max_examples=200)
@given(writer=st.sampled_from(WRITERS.split()), seed=st.integers(0, 2**32))
@example(writer="plain", seed=364)  # The flank of the wave is nearly straight along the first row.
@example(writer="plain", seed=580)
@example(writer="plain", seed=1146)
def test_the_array_comes_back_or_the_cause_is_named(tmp_path_factory, writer, seed):
    layout = Layout(np.random.default_rng(seed), tmp_path_factory.mktemp("layout"))
    source = getattr(layout, writer)()
    try:
        data = read_snapshots(source, endpoint="keep")
    except ValueError as error:
        event(f"refused: {writer}")
        # Only a table without labels leaves anything in doubt.
        assert writer == "plain" and "may be a coordinate or data; choose" in str(error)
        return
    assert data.values.shape == layout.u.shape
    assert_allclose(data.values, layout.u, rtol=1e-14)
    for found, expected in ((data.x, layout.x), (data.t, layout.t)):
        assert found is None if expected is None else np.allclose(found, expected, 1e-14, 0)
