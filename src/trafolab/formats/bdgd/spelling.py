"""Makes references match the codes that they differ from only in upper and lower case."""

from collections import Counter

from trafolab.formats.bdgd.base import FeederData
from trafolab.formats.bdgd.layers import LAYERS
from trafolab.formats.importing import ImportBuilder
from trafolab.messages import tr, trn

_TARGETS = {"UNI_TR_MT": "UNTRMT", "UN_RE": "UNREMT", "TIP_CND": "SEGCON", "TIP_CC": "CRVCRG"}
_POINTS = ("PAC_1", "PAC_2", "PAC_3", "PAC_INI", "PAC")


def match_references(builder: ImportBuilder, data: FeederData) -> None:
    """Respell them in the rows. A point keeps the spelling of the first branch that has it."""
    points: dict[str, str] = {}
    for field in (*_POINTS, *_TARGETS):
        codes = [row["COD_ID"] for row in data.rows(_TARGETS[field])] if field in _TARGETS else []
        spelling = points if field in _POINTS else {code.lower(): code for code in codes if code}
        exact, changed = set(codes), Counter[str]()
        for layer in (name for name, layer in LAYERS.items() if field in layer.fields):
            for row in data.rows(layer):
                if (code := row[field]) and code not in exact:
                    row[field] = spelling.setdefault(code.lower(), code)
                    if row[field] != code:
                        changed[layer] += 1
        for layer, count in changed.items():
            found = trn(
                "{field} of {count:,} row differs in case from what it names",
                "{field} of {count:,} rows differs in case from what it names",
                count,
                field=field,
            )
            builder.repair(f"{builder.path.name}: {layer}", layer, found, tr("taken as the same"))
