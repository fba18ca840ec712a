"""Transformers with two and with three windings."""

import cmath
import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.transformers.transformer import Transformer, Winding
from trafolab.errors import InputError
from trafolab.formats.pandapower import groups, ranges
from trafolab.formats.pandapower import transformer_notes as notes
from trafolab.formats.pandapower.tables import Row
from trafolab.formats.pandapower.taps import tap_ratios, tested_step
from trafolab.formats.pandapower.translation import EARTH, Groups, Place, Translation
from trafolab.messages import tr

_TWO, _THREE = ("hv", "lv"), ("hv", "mv", "lv")
_NEGLIGIBLE_DROP_PU = 1e-4
"""The drop of the exciting current in a winding, below which its effect on that current is left out."""


def _no_load(row: Row, kva: float, ahead_percent: complex, scale: float = 1) -> dict[str, float]:
    """Return the open-circuit test of a unit whose magnetising branch has `pfe_kw` and `i0_percent`.

    That branch lies behind the impedance `ahead_percent`, and a nameplate gives the test at the terminals.
    """
    kw, percent = scale * row.number("pfe_kw", 0), scale * abs(row.number("i0_percent", 0))
    if kw < 0:
        raise InputError("a negative pfe_kw is not supported.")
    percent = max(percent, 100 * kw / kva)
    admittance = complex(kw / kva, -math.sqrt(max((percent / 100) ** 2 - (kw / kva) ** 2, 0)))
    if abs(drop := admittance * ahead_percent / 100) > _NEGLIGIBLE_DROP_PU:
        admittance /= 1 + drop
        kw, percent = admittance.real * kva, 100 * abs(admittance)
    return {"no_load_loss_kw": kw, "excitation_percent": percent} if percent else {}


def _pairs(percents: Sequence[complex] | None) -> list[tuple[float, float]] | None:
    return [(z.real, z.imag) for z in percents] if percents else None


def _earthing(row: Row, letters: Sequence[str], count: int) -> list[dict[str, Any]]:
    """Return the fields that put `rn_ohm` and `xn_ohm` in the first neutral.

    A row has one such impedance, which its `count` equal units share.
    """
    fields: list[dict[str, Any]] = [{} for _ in letters]
    ohms = count * row.number("rn_ohm", 0), count * row.number("xn_ohm", 0)
    for side, letter in zip(fields, letters, strict=True):
        if "n" in letter and any(ohms):
            side["grounding_ohm"] = ohms
            break
    return fields


def _connect(
    case: Translation,
    row: Row,
    places: Sequence[Place],
    letters: Sequence[str],
    has_core_path: bool,
) -> None:
    """Note which sides the unit joins, and which it earths."""
    names = [place.name for place in places]
    for (one, first), (other, second) in combinations(zip(names, letters, strict=True), 2):
        case.link(row, one, other, passes_zero=first == second == "yn")
    for name, letter in zip(names, letters, strict=True):
        if letter == "zn" or (letter == "yn" and ("d" in letters or has_core_path)):
            case.zero_paths.join(name, EARTH)


def _assume_group(case: Translation, unit: Transformer) -> None:
    group = unit.group or ""
    text = tr("the vector group {group}, with solid earthing (set vector_group)", group=group)
    if len(unit.windings) == 2 and group.startswith(("Dyn", "YNyn")):
        case.builder.assume(text, unit, ranges=[ranges.vector_group])
    else:
        case.builder.assume(text, unit, kinds=["vector group"])


def _zero_sequence_defaults() -> list[tuple[str, str]]:
    return [
        ("vkr0_percent", tr("the resistance of the positive sequence (set vkr0_percent)")),
        ("mag0_percent", tr("the zero-sequence magnetising branch of its core (set mag0_percent)")),
        ("mag0_rx", tr("no loss in the zero-sequence magnetising branch (set mag0_rx)")),
        (
            "si0_hv_partial",
            tr("half of the zero-sequence leakage on each side (set si0_hv_partial)"),
        ),
    ]


def _note_missing_zero_sequence(
    case: Translation, row: Row, unit: Transformer, column: str
) -> None:
    if not row.number(column, 0) and "n" in (unit.group or "").lower():
        text = tr(
            "a zero sequence that follows from its windings and core (set {column})", column=column
        )
        case.builder.assume(text, unit)


def add_two_windings(case: Translation, row: Row) -> list[str]:
    """Add as many units as lie in parallel, and return their names."""
    if not all(case.place(row, f"{side}_bus").in_service for side in _TWO):
        return []
    places = [case.terminal(row, "t", f"{side}_bus") for side in _TWO]
    kv, kva = [row.positive(f"vn_{side}_kv") for side in _TWO], 1e3 * row.positive("sn_mva")
    count, step = case.copies(row), tested_step(case, row)
    z = groups.impedance_percent(step or row, "vk_percent", "vkr_percent")
    no_load, ratios = _no_load(row, kva, z / 2), tap_ratios(case, row, _TWO, step)
    for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
        if no_load and row.number(column, 0.5) != 0.5:
            case.builder.problems.unmodelled(case.origin(row), f"a {column} other than 0.5")
    lag = row.number("shift_degree", 0) + math.degrees(cmath.phase(ratios[0] / ratios[1]))
    stated = groups.stated_letters(row, 2)
    letters = stated or ["d" if round(row.number("shift_degree", 0) / 30) % 2 else "yn", "yn"]
    wound = (
        letters if groups.can_be_wound(letters[0], letters[1], lag) else groups.with_zigzag(letters)
    )
    star = groups.two_winding_star(case, row, letters, wound)
    if star is None and wound != letters and "zn" in wound:
        star = groups.seen_from_zigzag(wound, z)
    needs_core = star is None or len(star) == 2
    core = "three-limb" if needs_core and sorted(wound) == ["y", "yn"] else None
    derated = None if (factor := row.positive("df", 1)) == 1 else factor * kva
    sides = zip(places, kv, ratios, _earthing(row, wound, count), strict=True)
    fields = {
        **groups.group_fields(wound, (0, lag), kv),
        **no_load,
        "windings": [Winding(bus=p.name, kv=u, tap=abs(t), kva=derated, **more) for p, u, t, more in sides],
        "kva": kva,
        "pair_kva": derated and [kva],  # K_T of IEC 60909 is on the rating of the nameplate.
        "z_percent": (step or row).number("vk_percent"),
        "r_percent": z.real,
        "core": core,
        "z0_star_percent": _pairs(star),
    }  # fmt: skip
    units = [case.make(Transformer, row, **fields) for _ in range(count)]
    for unit in units:
        if stated is None:
            _assume_group(case, unit)
        _note_missing_zero_sequence(case, row, unit, "vk0_percent")
        notes.note_earthing(case, unit, wound, count)
        if derated:
            notes.note_derating(case, unit, factor)
        if star and len(star) == 3 and letters == ["d", "yn"]:
            notes.note_low_core(case, unit, star)
        for column, text in (
            _zero_sequence_defaults() if star and "vk0_percent" in row.values else ()
        ):
            if column not in row.values:
                case.builder.assume(text, unit)
    notes.note_clock_hours(case, row, units[0], ["shift_degree"])
    if wound != letters:
        notes.note_zigzag(case, row, units, letters, lag)
    _connect(case, row, places, wound, bool(core) or not needs_core)
    return [unit.name for unit in units]


def _legs(row: Row, mva: Sequence[float], zero: str = "") -> list[complex]:
    """Return the star equivalent, in per cent on the rating of the first winding.

    pandapower names the pairs hv-mv, mv-lv and lv-hv by their first winding, each on its lower rating.
    """
    pairs = [
        groups.impedance_percent(row, f"vk{zero}_{side}_percent", f"vkr{zero}_{side}_percent")
        * mva[0] / min(mva[k], mva[(k + 1) % 3])
        for k, side in enumerate(_THREE)
    ]  # fmt: skip
    return [sum(pairs) / 2 - pairs[(k + 1) % 3] for k in range(3)]


class ThreeWindings:
    """Adds units with three windings. `check_shifts` must follow, when all branches are known."""

    def __init__(self) -> None:
        self._turned: list[tuple[Row, Transformer, int]] = []

    def __call__(self, case: Translation, row: Row) -> None:
        if sum(case.place(row, f"{side}_bus").in_service for side in _THREE) < 2:
            return
        places = [case.terminal(row, "t3", f"{side}_bus") for side in _THREE]
        kv, mva = (
            [row.positive(f"{q}_{s}_{unit}") for s in _THREE]
            for q, unit in (("vn", "kv"), ("sn", "mva"))
        )
        step = tested_step(case, row)
        legs, ratios = _legs(step or row, mva), tap_ratios(case, row, _THREE, step)
        lags = [0, row.number("shift_mv_degree", 0), row.number("shift_lv_degree", 0)]
        lags = [lag - math.degrees(cmath.phase(t)) for lag, t in zip(lags, ratios, strict=True)]
        hours = [groups.hour_of(lag - lags[0]) for lag in lags]
        if None in hours:
            raise InputError(
                "with three windings, a phase shift that is no multiple of 30° is not supported."
            )
        stated = groups.stated_letters(row, 3)
        letters = stated or ["d" if (hour or 0) % 2 else "yn" for hour in hours]
        turned = [
            k for k in (1, 2) if not groups.can_be_wound(letters[0], letters[k], lags[k] - lags[0])
        ]
        lags = [lag + 30 * (k in turned) for k, lag in enumerate(lags)]
        # A tap at the star point leaves the ohms of its winding as they are.
        scales = [abs(t) ** -2 if row.flag("tap_at_star_point") else 1 for t in ratios]
        legs = [leg * scale for leg, scale in zip(legs, scales, strict=True)]
        has_zero = "n" in "".join(letters) and row.number("vk0_hv_percent", 0)
        pairs = [one + other for one, other in combinations(legs, 2)]
        sides = zip(places, kv, mva, ratios, strict=True)
        unit = case.make(
            Transformer,
            row,
            windings=[Winding(bus=p.name, kv=u, kva=1e3 * s, tap=abs(t)) for p, u, s, t in sides],
            kva=1e3 * mva[0],
            x_percent=[z.imag for z in pairs],
            load_loss_kw=[max(10 * z.real * mva[0], 0) for z in pairs],
            z0_star_percent=_pairs(_legs(row, mva, "0")) if has_zero else None,
            **groups.group_fields(letters, lags, kv),
            **_core(case, row, mva, legs, scales),
        )
        if stated is None:
            _assume_group(case, unit)
        _note_missing_zero_sequence(case, row, unit, "vk0_hv_percent")
        notes.note_clock_hours(case, row, unit, ["shift_mv_degree", "shift_lv_degree"])
        if not unit._model().circuit.is_realisable:
            text = tr(
                "no real windings have its three impedances, so some currents would give a negative "
                "loss or energy, and a transient may grow without bound. Check vk and vkr."
            )
            case.builder.note(Caveat(text, is_warning=True), unit)
        if any(scale != 1 for scale in scales):
            text = tr(
                "its impedances are those at the present position of its tap at the star point, also "
                "where IEC 60909 asks for the principal tap."
            )
            case.builder.note(Caveat(text, Study.FAULTS, is_warning=True), unit)
        self._turned += [(row, unit, k) for k in turned]
        _connect(case, row, places, letters, False)

    def check_shifts(self, case: Translation, slack_buses: Sequence[str]) -> None:
        """Report each winding that was turned by 30° to suit its letters, or refuse it in a loop."""
        for row, unit, k in self._turned:
            joined = Groups()
            for bus in slack_buses:
                joined.join(bus, slack_buses[0])
            for owner, one, other in case.links:
                if owner != str(row):
                    joined.join(one, other)
            roots = [joined.root(winding.bus) for winding in unit.windings]
            found = tr(
                "vector_group {group} cannot be wound for its shift_{side}_degree",
                group=row.text("vector_group"),
                side=_THREE[k],
            )
            if roots.count(roots[k]) > 1:
                case.builder.refuse(case.origin(row), f"{found}, and that winding lies in a loop.")
            else:
                done = tr(
                    "modelled as {group}, which turns the angles behind that winding by 30°",
                    group=unit.group,
                )
                case.builder.repair(case.origin(row), unit.label, found, done)


def _loss_side(case: Translation, row: Row) -> str | None:
    """Return where pandapower has the magnetising branch: a side, "star", or None if it has none."""
    if not (row.number("pfe_kw", 0) or row.number("i0_percent", 0)):
        return None
    option = case.tables.options.text("trafo3w_losses").lower() or "hv"
    has_column = "loss_side" in row.columns
    side = row.text("loss_side") if has_column else option
    if side.lower() not in (*_THREE, "star", ""):
        column = "loss_side" if has_column else "trafo3w_losses"
        raise InputError(f"{column} is '{side[:20]}', and must be hv, mv, lv or star.")
    is_on_leg = side in _THREE and case.place(row, f"{side}_bus").in_service
    if option == "star":
        if is_on_leg:
            text = tr(
                "its pfe_kw and i0_percent count once, at the star point. pandapower counts them "
                "twice, since trafo3w_losses is star and loss_side names a winding."
            )
            case.warn(row, text)
        return option
    if is_on_leg:
        return side
    if side in _THREE:
        text = tr(
            "its pfe_kw and i0_percent have no effect, as in pandapower, because the bus of its loss "
            "side is out of service. Set loss_side to another winding."
        )
    else:
        text = tr(
            "its pfe_kw and i0_percent have no effect, as in pandapower, because loss_side is not "
            "hv, mv or lv. For the star point, set trafo3w_losses in user_pf_options."
        )
    case.warn(row, text)
    return None


def _core(
    case: Translation,
    row: Row,
    mva: Sequence[float],
    legs: Sequence[complex],
    scales: Sequence[float],
) -> dict[str, Any]:
    """Return the fields of the magnetising branch, which pandapower puts in the middle of one leg."""
    if not (side := _loss_side(case, row)):
        return {}
    if side == "star":
        return _no_load(row, 1e3 * mva[0], legs[0])
    k = _THREE.index(side)
    percent = row.number("i0_percent", 0) * mva[k] / mva[0]
    rebased = Row(row.table, row.index, {**row.values, "i0_percent": percent})
    fields = _no_load(rebased, 1e3 * mva[0], legs[k] / 2 + (legs[0] if k else 0), 1 / scales[k])
    return fields and {**fields, "magnetising_leg": k + 1}
