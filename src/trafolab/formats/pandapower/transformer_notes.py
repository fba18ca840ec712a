"""What results say of a transformer whose model may not be what the user expects."""

from collections.abc import Sequence

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.formats.pandapower import groups
from trafolab.formats.pandapower.tables import Row
from trafolab.formats.pandapower.translation import Translation
from trafolab.messages import listing, tr


def note_earthing(case: Translation, unit: Transformer, letters: Sequence[str], count: int) -> None:
    if not (bus := next((w.bus for w in unit.windings if w.grounding_ohm), None)):
        return
    if all("n" in letter for letter in letters):
        text = tr(
            "its rn_ohm and xn_ohm are in the neutral at bus '{bus}', and its other neutral is solidly "
            "earthed. pandapower adds them to the leakage impedance, so its earth faults may differ. To "
            "earth the low side through them, set vector_group to Dyn or Yyn.",
            bus=bus,
        )
        case.builder.note(Caveat(text, Study.PHASOR | Study.TRANSIENT, is_warning=True), unit)
    else:
        case.builder.assume(tr("rn_ohm and xn_ohm in the neutral at bus '{bus}'", bus=bus), unit)
    if count > 1:
        text = tr(
            "{count} times rn_ohm and xn_ohm in its neutral, since pandapower has one earthing "
            "impedance for all parallel units",
            count=count,
        )
        case.builder.assume(text, unit)


def note_derating(case: Translation, unit: Transformer, factor: float) -> None:
    values = {"rating": factor * unit.kva, "df": factor, "kva": unit.kva}
    text = tr("a rating of {rating:g} kVA, which is df = {df:g} times its {kva:g} kVA", **values)
    case.builder.assume(text, unit)
    text = tr(
        "its multiples of rated current, its damage curve and its temperatures are on the {rating:g} "
        "kVA that df = {df:g} leaves. Set df to 1 to have them on its nameplate of {kva:g} kVA.",
        **values,
    )
    studies = Study.TRANSIENT | Study.PROTECTION | Study.AGEING
    case.builder.note(Caveat(text, studies, is_warning=True), unit)


def note_low_core(case: Translation, unit: Transformer, star: Sequence[complex]) -> None:
    """Warn if the magnetising branch of a Dyn unit lowers its zero-sequence impedance by over 5 %."""
    upper, lower, core = star
    stated, seen = abs(upper + lower), abs(lower + upper * core / (upper + core))
    if seen < 0.95 * stated:
        text = tr(
            "mag0_percent lowers its zero-sequence impedance from {stated:.3g} % to {seen:.3g} %, as in "
            "runpp_3ph. IEC 60909 leaves that out, so other earth faults may exceed its maximum. "
            "mag0_percent is in per cent of vk0_percent, and most cores have 1000 or more.",
            stated=stated,
            seen=seen,
        )
        case.builder.note(Caveat(text, Study.FAULTS, is_warning=True), unit)


def note_clock_hours(
    case: Translation, row: Row, unit: Transformer, columns: Sequence[str]
) -> None:
    shifts = [row.number(column, 0) for column in columns]
    if groups.contradicted_hours(row, [0, *shifts]):
        found = tr(
            "vector_group {group} contradicts {shifts}",
            group=row.text("vector_group"),
            shifts=listing(f"{c} = {shift:g}" for c, shift in zip(columns, shifts, strict=True)),
        )
        done = tr("modelled as {group}, since pandapower follows the shift", group=unit.group)
        case.builder.repair(case.origin(row), unit.label, found, done)


def note_zigzag(
    case: Translation, row: Row, units: Sequence[Transformer], letters: Sequence[str], lag: float
) -> None:
    group = letters[0].upper() + letters[1]
    found = tr("{group} cannot be wound for a shift of {lag:.6g}°", group=group, lag=lag)
    done = tr("modelled as {group}, whose zigzag gives that shift", group=units[0].group)
    case.builder.repair(case.origin(row), units[0].label, found, done)
    if list(letters) == ["yn", "yn"]:
        text = tr(
            "its phase shift is modelled by a zigzag, which changes the zero-sequence current that "
            "it passes, so earth faults and unbalance near it may be wrong."
        )
        studies = Study.PHASOR | Study.TRANSIENT
    else:
        text = tr(
            "it is modelled as {model}, since {group} cannot be wound for a shift of {lag:.6g}°. "
            "Unbalanced currents then divide otherwise among its windings and the phases that supply "
            "it. Set shift_degree to that of its nameplate, such as 150 for Dyn5.",
            model=units[0].group,
            group=group,
            lag=lag,
        )
        studies = Study.FAULTS | Study.TRANSIENT
    for unit in units:
        case.builder.note(Caveat(text, studies, is_warning=True), unit)
