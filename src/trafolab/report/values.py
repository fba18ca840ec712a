"""How numbers and column names read in a table."""

import math

_UNITS = {
    "pu": "pu", "kw": "kW", "kvar": "kvar", "kva": "kVA", "kwh": "kWh", "kv": "kV", "km": "km",
    "deg": "°", "percent": "%", "amps": "A", "volts": "V", "s": "s", "ms": "ms", "ohm": "Ω", "h": "h",
    "c": "°C", "years": "years", "k": "K",
}  # fmt: skip
_DECIMALS = {"pu": 4, "deg": 2, "percent": 2, "c": 1, "k": 1}


def heading(column: str) -> str:
    """ "no_load_kw" reads "no load (kW)"."""
    words, _, unit = column.rpartition("_")
    if words and unit in _UNITS:
        return f"{words.replace('_', ' ')} ({_UNITS[unit]})"
    return {
        "kw": "kW",
        "kva": "kVA",
        "kwh": "kWh",
        "kv": "kV",
        "hz": "Hz",
        "k_factor": "K-factor",
        "f_hl": "F_HL",
        "f_str": "F_STR",
    }.get(column, column.replace("_", " "))


def cell(column: str, value: object) -> str:
    """A value with the decimals that its unit deserves, or five significant digits."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if column.endswith("kva") and value == round(value, 1):
        return f"{value:.10g}"
    decimals = _DECIMALS.get(column.rpartition("_")[2])
    if decimals is None:
        decimals = (
            min(max(4 - math.floor(math.log10(abs(value))), 0), 6) if abs(value) > 5e-7 else 0
        )
    return f"{value:z.{decimals}f}"
