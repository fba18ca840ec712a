"""The connections and the zero sequence of transformers.

pandapower keeps the letters of a vector group apart from the phase shift, and accepts pairs of them that
cannot be wound.
"""

import math
import re
from collections.abc import Sequence

from trafolab.equipment.transformers.vector_group import valid_hours
from trafolab.errors import InputError
from trafolab.formats.pandapower.tables import Row
from trafolab.formats.pandapower.translation import Translation
from trafolab.messages import tr

_WINDING = re.compile(r"(yn?|zn?|d)\d{0,2}")
_ZIGZAG_FACTOR = 1.1547
"""By which pandapower multiplies the zero-sequence admittance of a Yzn unit."""


def stated_letters(row: Row, count: int) -> list[str] | None:
    """Return the connection of each winding in lower case, such as ["d", "yn"]."""
    if not (group := row.text("vector_group")):
        return None
    letters = _WINDING.findall(group.lower())
    if len(letters) != count or _WINDING.sub("", group.lower()):
        raise InputError(
            f"vector_group is '{group[:20]}', and must name {count} windings by the letters Y, "
            "YN, D, Z and ZN."
        )
    return letters


def contradicted_hours(row: Row, shifts_deg: Sequence[float]) -> bool:
    """Whether a clock hour in `vector_group` differs from the shift of that winding."""
    found = _WINDING.finditer(row.text("vector_group").lower())
    hours = (match[0].removeprefix(match[1]) for match in found)
    pairs = zip(hours, shifts_deg, strict=False)
    return any(hour and int(hour) % 12 != hour_of(shift) for hour, shift in pairs)


def hour_of(lag_deg: float) -> int | None:
    """Return the clock hour of a phase shift, if it is a whole one."""
    hours = lag_deg / 30
    return round(hours) % 12 if abs(hours - round(hours)) < 1e-9 else None


def can_be_wound(high: str, low: str, lag_deg: float) -> bool:
    return hour_of(lag_deg) in valid_hours(high[0], low[0])


def group_fields(
    letters: Sequence[str], lags_deg: Sequence[float], kv: Sequence[float]
) -> dict[str, str | float]:
    """Return the `group` of these windings, and `shift_deg` if no clock hour gives their shift."""
    high, fields = kv.index(max(kv)), dict[str, str | float]()
    group = ""
    for k, (letter, lag) in enumerate(zip(letters, lags_deg, strict=True)):
        if k == high:
            group += letter.upper()
        elif can_be_wound(letters[high], letter, lag - lags_deg[high]):
            group += f"{letter}{hour_of(lag - lags_deg[high])}"
        else:
            group += letter
            fields["shift_deg"] = math.remainder(lags_deg[high] - lag, 360)
    return fields | {"group": group}


def with_zigzag(letters: Sequence[str]) -> list[str]:
    """Return two windings that shift by any angle, and earth the same sides."""
    high, low = letters
    if ("n" in high) != ("n" in low):
        # The delta keeps the core out of the zero sequence, whatever the turns of the zigzag.
        return ["zn", "d"] if "n" in high else ["d", "zn"]
    return [high, low if "z" in high else f"z{low[1:]}"]


def seen_from_zigzag(wound: Sequence[str], percent: complex) -> list[complex]:
    """Return the legs that give the zigzag of `with_zigzag` this zero-sequence impedance."""
    if "d" in wound:
        return [0j if letter == "d" else percent for letter in wound]
    return [percent / 2, percent / 2]


def impedance_percent(row: Row, size: str, real: str) -> complex:
    z, r = row.number(size), row.number(real)
    if z <= 0 or r < 0:
        raise InputError(
            f"{size} = {z:g} and {real} = {r:g}: an impedance that is zero or negative is not supported."
        )
    if r > z:
        raise InputError(f"{real} = {r:g} is more than {size} = {z:g}.")
    return complex(r, math.sqrt(z**2 - r**2))


def two_winding_star(
    case: Translation, row: Row, letters: Sequence[str], wound: Sequence[str]
) -> list[complex] | None:
    """Return the zero-sequence legs and any magnetising branch in per cent, as pandapower has them.

    `letters` are the stated connections, and `wound` those of the model.
    """
    high, low = letters
    if "n" not in high + low or row.optional("vk0_percent") is None:
        return None
    # pandapower takes a zero for the value of the positive sequence.
    columns = (
        f"{name}0_percent" if row.number(f"{name}0_percent", 0) else f"{name}_percent"
        for name in ("vk", "vkr")
    )
    z0, share = impedance_percent(row, *columns), row.number("si0_hv_partial", 0.5)
    if not 0 <= share <= 1:
        raise InputError(f"si0_hv_partial is {share:g}, and must lie between 0 and 1.")
    upper, lower, core = share * z0, (1 - share) * z0, None
    if percent := row.number("mag0_percent", 0):
        direction = complex(row.number("mag0_rx", 0), 1)
        core = percent / 100 * abs(z0) * direction / abs(direction)
        if case.tables.version < (3, 4):
            text = tr(
                "mag0_percent is read in per cent of vk0_percent, as pandapower 3.5 does. The release "
                "that wrote this file took it as a ratio; to keep that meaning, multiply it by 100."
            )
            case.warn(row, text)
    if high == "zn" and low != "yn":
        z0 = upper
    elif (high, low) == ("y", "zn"):
        z0 = _zigzag_percent(case, row, lower + core if core else z0)
    if "zn" in letters and ("n" in high) != ("n" in low):
        return [z0 if letter == "zn" else 0j for letter in wound]
    if {high, low} == {"y", "yn"}:
        upper, lower = (z0, 0j) if high == "yn" else (0j, z0)
        z0 += core or 0
    elif (high, low) == ("d", "yn") and core:
        return [upper, lower, core]
    elif (high, low) == ("yn", "d"):
        core = None
    if wound != letters and "d" in wound:
        return seen_from_zigzag(wound, z0)
    return [upper, lower, *filter(None, [core])]


def _zigzag_percent(case: Translation, row: Row, percent: complex) -> complex:
    if (base_mva := case.tables.settings.positive("sn_mva", 1)) != 1:
        text = tr(
            "pandapower divides the zero-sequence impedance of a Yzn unit by the sn_mva of the network, "
            "here {mva:g}, and so does this import. Set net.sn_mva to 1 to avoid that.",
            mva=base_mva,
        )
        case.warn(row, text)
    return percent / _ZIGZAG_FACTOR / base_mva
