"""The command, run in this process in an empty folder."""

import json
from typing import NamedTuple

import numpy as np
import pytest

import jtr
from jtr._cli import _main
from tests import handmade


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def failed(self, code, message):
        assert (self.code, self.out) == (code, "")
        assert self.err.count("\n") == 1 and ": error: " in self.err and message in self.err


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command, given as words with blanks between them and then as further arguments."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_main, "keep_compilation_cache", lambda: None)

    def command(words, *more):
        return Outcome(_main.main([*words.split(), *map(str, more)]), *capsys.readouterr())

    return command


@pytest.fixture
def waves(tmp_path):
    """`handmade.crossing`, as waves.npz and as its model in model.jtr."""
    model, data = handmade.crossing()
    np.savez(tmp_path / "waves.npz", p=data.values, x_km=data.x, t_s=data.t)
    jtr.save(tmp_path / "model.jtr", model, data=data)
    return data
