import json
from typing import NamedTuple

import pytest

from trafolab.cli.main import main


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
