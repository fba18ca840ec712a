"""Renews what the manual takes from the code: the reference of fields, and the README's picture.

Run it after changing a record: python docs/render.py
"""

import json
import re
from pathlib import Path
from typing import Any

import trafolab as tl
from trafolab.formats.schema import case_schema

Schema = dict[str, Any]

_OPENING = """# Every field of a case

<!-- Written by docs/render.py from the records. Edit their docstrings, not this page. -->

[The case format](case-format.md) explains the file as a whole. Each table here is also a class of
`trafolab` that takes the same fields as keyword arguments. A field's name ends in its unit.
"""
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_TYPES = {"string": "text", "number": "number", "integer": "integer", "boolean": "true or false"}


def field_reference() -> str:
    schema = case_schema()
    top = schema["properties"]
    kinds = {_target(v["items"]): k for k, v in top.items() if "$ref" in v.get("items", ())}
    header = {k: v for k, v in top.items() if k not in (*kinds.values(), "$schema")}
    index = ", ".join(f"[`{kind}`](#{name.lower()})" for name, kind in kinds.items())
    parts = [_OPENING, f"Kinds of element: {index}.\n", "## The top of the file\n"]
    parts.append(_table(header, schema["required"]))
    for name, record in schema["$defs"].items():
        place = f"`[[{kinds[name]}]]`. " if name in kinds else ""
        parts += [f"## {name}\n", f"{place}{record['description']}\n"]
        parts.append(_table(record["properties"], record.get("required", [])))
    return "\n".join(parts)


def _table(fields: Schema, required: list[str]) -> str:
    rows = ["| Field | Value | Default | Meaning |", "| --- | --- | --- | --- |"]
    for name, field in fields.items():
        default = field.get("default")
        shown = "" if default in (None, "", [], ()) else f"`{json.dumps(default)}`"
        meaning = field["description"].replace("|", "\\|")
        rows.append(
            f"| `{name}` | {_value(field)} | {'required' if name in required else shown} | {meaning} |"
        )
    return "\n".join(rows) + "\n"


def _target(reference: Schema) -> str:
    return reference["$ref"].rpartition("/")[2]


def _value(field: Schema) -> str:
    if "$ref" in field:
        return f"[{_target(field)}](#{_target(field).lower()})"
    if "anyOf" in field:
        options = [_value(option) for option in field["anyOf"] if option.get("type") != "null"]
        return re.sub(r"^(.*), or list of \1$", r"\1, or a list", ", or ".join(options))
    if "enum" in field:
        return ", ".join(
            f"`{json.dumps(choice)}`" for choice in field["enum"] if choice is not None
        )
    if "prefixItems" in field:
        return f"list of {len(field['prefixItems'])} numbers"
    if field["type"] == "array":
        return f"list of {_value(field['items'])}".replace(
            "list of list of number", "rows of number"
        )
    bounds = " and ".join(f"{sign} {field[key]:g}" for key, sign in _BOUNDS.items() if key in field)
    return f"{_TYPES[field['type']]} {bounds}".strip()


if __name__ == "__main__":
    folder = Path(__file__).parent
    (folder / "fields.md").write_text(field_reference(), encoding="utf-8")
    figure = tl.plot_voltage_profile(tl.power_flow(tl.read("example:ieee34"))).figure
    figure.set_size_inches(8, 3.2)
    figure.savefig(folder / "ieee34.png", dpi=110)
