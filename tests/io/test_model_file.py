"""`save` and `load`."""

import dataclasses
import json
import os
import pickle
import stat
from collections.abc import Callable
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from jtr._storage import KINDS, read_model_file
from tests import handmade

VERSION1 = Path(__file__).parent / "version1"
LATER = sorted(Path(__file__).parent.glob("version[2-9]/*.jtr"))
LATER = [path for path in LATER if not path.stem.startswith("reduced")]  # See tests/dynamics.
FIXTURES = sorted(path.stem for path in VERSION1.glob("*.jtr"))


def assert_identical(loaded, model):
    assert jax.tree.structure(loaded) == jax.tree.structure(model)
    for new, old in zip(jax.tree.leaves(loaded), jax.tree.leaves(model), strict=True):
        assert type(new) is type(old)
        new, old = np.asarray(new), np.asarray(old)
        assert (new.dtype, new.shape, new.tobytes()) == (old.dtype, old.shape, old.tobytes())


def rewrite(path, change):
    """Let `change(header, arrays)` edit a file, with NumPy alone."""
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays.pop("jtr_header").item())
    change(header, arrays)
    with open(path, "wb") as stream:
        np.savez(stream, jtr_header=json.dumps(header), **arrays)


@pytest.fixture
def saved(tmp_path):
    jtr.save(tmp_path / "model.jtr", handmade.crossing()[0])
    return tmp_path / "model.jtr"


@pytest.mark.parametrize("case", handmade.CASES)
def test_round_trip_with_coordinates(case, tmp_path):
    model, data = handmade.CASES[case]()
    jtr.save(tmp_path / "model", model, data=data)
    assert os.listdir(tmp_path) == ["model"]
    assert_identical(jtr.load(str(tmp_path / "model")), model)
    kept = read_model_file(tmp_path / "model").data
    assert kept.values.shape == data.values.shape
    np.testing.assert_equal(vars(kept) | {"values": 0}, vars(data) | {"values": 0})


@given(
    st.sampled_from(["float32", "float64", "complex64", "complex128"]).flatmap(
        lambda dtype: hnp.arrays(dtype, hnp.array_shapes(min_dims=2, max_dims=4, max_side=3))
    )
)
def test_every_bit_is_kept(tmp_path, modes):
    odd = np.array([-0.0, np.nan, np.inf, 5e-324])
    frame = jtr.Frame(jax.device_put(modes), modes.T, jax.device_put(odd))
    jtr.save(tmp_path / "frame.jtr", frame)
    assert_identical(jtr.load(tmp_path / "frame.jtr"), frame)


def test_a_batch_of_models(tmp_path):
    batch = jax.tree.map(lambda x: jax.device_put(np.stack([x, x])), handmade.greedy()[0])
    jtr.save(tmp_path / "batch.jtr", batch)
    assert_identical(jtr.load(tmp_path / "batch.jtr"), batch)
    with pytest.raises(ValueError, match="batch of results"):
        batch.reconstruct()


@pytest.mark.parametrize("name", FIXTURES)
def test_version_1_files_still_mean_the_same(name, tmp_path):
    model = jtr.load(VERSION1 / f"{name}.jtr")
    with np.load(VERSION1 / f"{name}.npz") as file:
        expected, arguments = file["values"], [file[key] for key in sorted(file) if key != "values"]
    values = model(*arguments) if callable(model) else model.reconstruct()
    assert values.dtype == expected.dtype
    assert_allclose(values, expected, atol=1e3 * np.finfo(expected.dtype).eps)
    jtr.save(tmp_path / "again.jtr", model)
    assert_identical(jtr.load(tmp_path / "again.jtr"), model)


def test_every_kind_has_a_file_of_the_version_that_brought_it():
    headers = ""
    for path in Path(__file__).parent.glob("version*/*.jtr"):
        with np.load(path) as file:
            assert f"version{json.loads(file['jtr_header'].item())['version']}" == path.parent.name
            headers += file["jtr_header"].item()
    assert [kind for kind in KINDS if f'"kind": "{kind}"' not in headers] == []


@pytest.mark.parametrize("path", LATER, ids=lambda path: path.stem)
def test_later_files_still_mean_the_same(path, tmp_path):
    model = jtr.load(path)
    with np.load(path.with_suffix(".npz")) as file:
        expected = dict(file)
    values = expected.pop("values")
    found = model(expected.pop("at")) if "at" in expected else model.reconstruct()
    eps = 1e3 * np.finfo(values.dtype).eps
    assert_allclose(found, values, rtol=eps, atol=eps * (path.parent.name != "version2"))
    for name, value in expected.items():
        assert_allclose(getattr(model, name), value, rtol=1e-4)
    jtr.save(tmp_path / "again.jtr", model)
    assert_identical(jtr.load(tmp_path / "again.jtr"), model)


@pytest.mark.parametrize(
    ("more", "version"),
    [
        ({}, 1),
        ({"level": np.array(3.0)}, 2),
        ({"times": handmade.STEPS**2 / 23}, 2),
        ({"outliers": np.eye(handmade.N, handmade.M, dtype=bool)}, 2),
    ],
)
def test_a_model_is_saved_in_the_oldest_version_that_holds_it(more, version, tmp_path):
    model = dataclasses.replace(handmade.crossing()[0], **jax.device_put(more))
    jtr.save(tmp_path / "model.jtr", model)
    with np.load(tmp_path / "model.jtr") as file:
        assert json.loads(file["jtr_header"].item())["version"] == version
    assert_identical(jtr.load(tmp_path / "model.jtr"), model)


def test_every_public_module_can_be_saved():
    classes = [getattr(jtr, name) for name in jtr.__all__]
    modules = {cls for cls in classes if isinstance(cls, type) and issubclass(cls, eqx.Module)}
    assert modules - set(KINDS.values()) == {jtr.AbstractMotion, jtr.AbstractOperator, jtr.Penalty}


def test_equal_models_give_equal_files(saved, tmp_path):
    jtr.save(tmp_path / "again.jtr", jtr.load(saved))
    assert (tmp_path / "again.jtr").read_bytes() == saved.read_bytes()


def test_float64_is_never_lost_silently(saved, tmp_path):
    modes = np.asarray(jtr.load(saved).frames[0].modes)
    with jax.enable_x64(False):
        with pytest.warns(UserWarning, match="rounded to float32.*jax_enable_x64") as caught:
            rounded = jtr.load(saved)
        assert caught[0].filename == __file__
        assert_array_equal(rounded.frames[0].modes, modes.astype(np.float32), strict=True)
        assert_identical(jtr.load(saved, downcast=True), rounded)
        with pytest.raises(ValueError, match=r"float64 model.*jax_enable_x64"):
            jtr.load(saved, downcast=False)
        jtr.save(tmp_path / "single.jtr", rounded)
        assert_identical(jtr.load(tmp_path / "single.jtr", downcast=False), rounded)
    assert_identical(jtr.load(tmp_path / "single.jtr"), rounded)


@pytest.mark.parametrize("scale", [1e60, 1e-60])
def test_values_that_float32_cannot_hold_are_refused(scale, tmp_path):
    jtr.save(tmp_path / "f.jtr", handmade.frame(scale * np.ones(4), handmade.STEPS))
    with jax.enable_x64(False), pytest.raises(ValueError, match="beyond the range of float32"):
        jtr.load(tmp_path / "f.jtr", downcast=True)


def test_a_cut_or_altered_file_is_refused_or_unharmed(tmp_path):
    source, path = VERSION1 / "lagrange.jtr", tmp_path / "bad.jtr"
    whole, model = source.read_bytes(), jtr.load(source)
    for length in range(0, len(whole), 41):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"bad\.jtr: .*damaged"):
            jtr.load(path)
    for place in range(0, len(whole), 7):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x11]) + whole[place + 1 :])
        try:
            loaded = jtr.load(path)
        except ValueError as error:
            assert "damaged" in str(error) and "\n" not in str(error)
        else:
            assert_identical(loaded, model)


MODES = "model/frames/0/modes"
EDITS = {
    "version": (lambda h, a: h.update(version=4), "newer release.*version 4"),
    "kind": (lambda h, a: h["model"].update(kind="os.system"), "newer release.*'os.system'"),
    "new field": (lambda h, a: h["model"]["fields"].update(tilt=1), "newer release.*'tilt'"),
    "lost field": (lambda h, a: h["model"]["fields"].pop("frames"), "lacks the field 'frames'"),
    "no version": (lambda h, a: h.update(version="1"), "damaged"),
    "no model": (lambda h, a: h.update(model=3), "holds no model"),
    "node": (lambda h, a: h.update(model=[1]), "no known form"),
    "lost array": (lambda h, a: a.pop(MODES), "damaged"),
    "shape": (lambda h, a: a.update({MODES: a[MODES][1:]}), "damaged: model/frames/0/modes"),
    "dtype": (lambda h, a: a.update({MODES: a[MODES].astype("f4")}), "damaged: model/frames"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_newer_and_inconsistent_files(edit, saved):
    change, message = EDITS[edit]
    rewrite(saved, change)
    with pytest.raises(ValueError, match=message):
        jtr.load(saved)


def test_other_byte_orders_and_extra_entries_are_read(saved):
    def change(header, arrays):
        header["comment"] = "mine"
        arrays.update({MODES: arrays[MODES].astype(">f8"), "extra": np.ones(3)})

    rewrite(saved, change)
    assert_identical(jtr.load(saved), handmade.crossing()[0])


def test_nothing_is_unpickled(saved, tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    rewrite(saved, lambda h, a: a.update({MODES: np.array([Marker()])}))
    (tmp_path / "pickle.jtr").write_bytes(pickle.dumps(Marker()))
    for path in saved, tmp_path / "pickle.jtr":
        with pytest.raises(ValueError, match="damaged"):
            jtr.load(path)
    assert not (tmp_path / "unpickled").exists()


def test_wrong_files_and_arguments(saved, tmp_path):
    model, data = handmade.crossing()
    np.savez(tmp_path / "data.npz", u=data.values)
    for call, error, message in [
        (lambda: jtr.load(tmp_path / "data.npz"), ValueError, "not a jtr model"),
        (lambda: jtr.load(tmp_path), ValueError, "not a regular file"),
        (lambda: jtr.load(tmp_path / "none"), FileNotFoundError, "no such file"),
        (lambda: jtr.load(saved, downcast="no"), ValueError, "downcast"),
        (lambda: jtr.load(saved, operator=3), TypeError, "operator"),
        (lambda: jtr.read_snapshots(saved), ValueError, "saved model"),
        (lambda: jtr.save(model, saved), TypeError, "path and then a model"),
        (lambda: jtr.save(saved, data.values), TypeError, "result of jtr"),
        (lambda: jtr.save(saved, model, data=data.values), TypeError, "Snapshots"),
        (lambda: jtr.save(saved, model, data=handmade.plane()[1]), ValueError, "shape"),
        (lambda: jtr.save(tmp_path, model), IsADirectoryError, "folder"),
        (lambda: jtr.save(tmp_path / "no" / "m.jtr", model), FileNotFoundError, "folder"),
        (lambda: jax.eval_shape(lambda m: jtr.save(saved, m), model), TypeError, "inside jit"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert_identical(jtr.load(saved), model)


@pytest.mark.parametrize("step", ["numpy.lib.format.write_array", "os.fsync", "os.replace"])
@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_old_file(step, failure, saved, monkeypatch):
    def fail(*arguments, **keywords):
        raise failure

    before = saved.read_bytes()
    monkeypatch.setattr(step, fail)
    with pytest.raises(type(failure)):
        jtr.save(saved, handmade.plane()[0])
    assert saved.read_bytes() == before and os.listdir(saved.parent) == [saved.name]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_links_and_permissions_survive(saved, tmp_path):
    saved.chmod(0o640)
    (link := tmp_path / "link.jtr").symlink_to(saved)
    jtr.save(link, handmade.plane()[0])
    assert link.is_symlink() and stat.S_IMODE(saved.stat().st_mode) == 0o640
    assert_identical(jtr.load(saved), handmade.plane()[0])


class Damped(jtr.AbstractOperator):
    rate: jax.Array
    label: str = eqx.field(static=True)

    def apply(self, u, nu):
        return self.rate * jtr.Upwind().apply(u, nu)


class Warped(jtr.AbstractOperator):
    warp: Callable
    operator: jtr.AbstractOperator

    def apply(self, u, nu):
        return self.operator.apply(u, self.warp(nu))


def test_an_operator_of_the_users_own(saved):
    model = dataclasses.replace(handmade.crossing()[0], operator=Damped(jax.device_put(0.9), "é$"))
    jtr.save(saved, model)
    with pytest.raises(ValueError, match=r"jtr\.load\(path, operator=Damped\)"):
        jtr.load(saved)
    with pytest.raises(ValueError, match="Damped, not Warped"):
        jtr.load(saved, operator=Warped)
    assert_identical(jtr.load(saved, operator=Damped), model)


def test_an_operator_that_holds_code_gets_its_numbers_back(saved):
    def operator(rate):
        return Warped(jnp.sin, Damped(jax.device_put(rate), "inner"))

    model = dataclasses.replace(handmade.crossing()[0], operator=operator(0.9))
    jtr.save(saved, model)
    with pytest.raises(ValueError, match="holds code"):
        jtr.load(saved, operator=Warped)
    assert eqx.tree_equal(jtr.load(saved, operator=operator(0.1)), model)
