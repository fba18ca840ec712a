import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import trafolab as tl
from trafolab.cli.main import main

# The small cases of the suite must run the compiled kernels, in the processes that it starts too.
os.environ.setdefault("TRAFOLAB_COMPILE", "1")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def trafolab(capsys):
    """The command line, called with one string of words and then any paths."""

    def call(words, *more):
        with pytest.raises(SystemExit) as stop:
            main([*words.split(), *map(str, more)])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def recording(tmp_path):
    """A CSV file of 0.5 s at 220 V and 60 Hz, in which phase a sags to 0.4 pu for 0.1 s."""
    time = np.arange(960)[:, None] / 1920
    sag, normal = (tl.Sag(type="B", residual=pu).phasors() for pu in (0.4, 1))
    phasors = np.where((time >= 0.2) & (time < 0.3), sag, normal)
    volts = 220 * 2**0.5 * (phasors * np.exp(120j * np.pi * time)).real
    path = tmp_path / "recording.csv"
    np.savetxt(path, np.hstack([time, volts]), delimiter=",", header="time,va,vb,vc", comments="")
    return path


@pytest.fixture
def in_use(monkeypatch):
    """A set of names of files that cannot be replaced, as on Windows while Excel has them open."""
    names, replace = set(), Path.replace

    def refusing(scratch, target):
        if target.name in names and target.exists():
            raise PermissionError(13, "Access is denied")
        return replace(scratch, target)

    monkeypatch.setattr(Path, "replace", refusing)
    return names
