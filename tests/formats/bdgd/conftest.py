from pathlib import Path

import pytest

from tests.formats.bdgd.synthetic import small_layers
from trafolab.formats.bdgd import reader
from trafolab.formats.bdgd.base import FeederData
from trafolab.formats.bdgd.layers import LAYERS


@pytest.fixture
def read(monkeypatch):
    """Return a function that reads the small feeder with some changes, without a file.

    A change is (layer, COD_ID, fields). Fields with a COD_ID add a copy, and None removes the row.
    """

    def read(*changes, lenient=False):
        layers = small_layers(["F"], sites=3)
        for layer, code, fields in changes:
            row = next((row for row in layers[layer] if row["COD_ID"] == code), {"CTMT": "F"})
            if fields is None:
                layers[layer].remove(row)
            elif "COD_ID" in fields:
                layers[layer].append(row | fields)
            else:
                row.update(fields)
        for name, rows in layers.items():
            rows[:] = [dict.fromkeys([*LAYERS[name].fields, "geometry"]) | row for row in rows]
        monkeypatch.setattr(reader, "read_feeder", lambda *_: FeederData("F", 2024, layers))
        network, problems = reader.inspect_bdgd(Path("base.gdb"), "F", lenient)
        problems.raise_errors()
        return network

    return read
