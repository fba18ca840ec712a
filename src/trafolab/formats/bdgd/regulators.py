"""Banks of step voltage regulators."""

from collections.abc import Sequence
from statistics import fmean

from trafolab.equipment.controls import VoltageRelay
from trafolab.equipment.lines.line import Switch
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.transformers.regulator import Regulator
from trafolab.formats.bdgd import ranges
from trafolab.formats.bdgd.domains import KVA, REGULATOR_KINDS
from trafolab.formats.bdgd.places import Place
from trafolab.formats.bdgd.rows import Row, fitted, phases_of
from trafolab.formats.bdgd.topology import Branch
from trafolab.messages import tr

_RELAY_VOLTS, _BAND_VOLTS = 100.0, 2.0
_THROUGHPUT_RATIO = 10
_LARGEST_COIL_KVA = 1000
"""Step regulators are made up to 833 kVA a phase, so a rating from here on is a throughput."""


def add_regulator(branch: Branch, units: Sequence[Row], supply: Place, source_pu: float) -> None:
    """Add a bank as one regulator. Any phase that it does not regulate passes through a switch."""
    row, builder = branch.row, branch.row.builder
    ends = {"from_bus": branch.near, "to_bus": branch.far}
    if row.is_out_of_service:
        row.repair(
            tr("SIT_ATIV marks it as out of service"), tr("bypassed, so it regulates nothing")
        )
        row.add(Switch, **ends, conductors=supply.phases)
        return
    row.is_unknown("SIT_ATIV", ["AT"], tr("in service"))
    if branch.is_reversed:
        row.repair(tr("PAC_1 does not face the source"), tr("it regulates the side of PAC_1"))
    connection, conductors, is_ganged = _wiring(row, units, supply.phases)
    phase_kv = supply.kv_to_neutral(conductors[0])
    kv = phase_kv if connection == "wye" else SQRT3 * phase_kv
    targets = [pu for unit in units if 0.8 <= (pu := unit.number("TEN_REG")) <= 1.2]
    target = fmean(targets or [source_pu])
    if not units:
        done = tr("an ideal regulator without a rating, set to {pu:g} pu", pu=target)
        row.repair(tr("it has no units in EQRE"), done)
    elif len(targets) < len(units):
        found = tr("TEN_REG is not between 0.8 and 1.2 pu")
        row.repair(found, tr("set to {pu:g} pu", pu=target))
    amps, ohms = _rating(units, kv, phase_kv, 3 if is_ganged else 1)
    if units and not amps:
        row.repair(tr("POT_NOM is blank in EQRE"), tr("an ideal regulator without a rating"))
    regulator = row.add(
        Regulator,
        **ends,
        conductors=conductors,
        connection=connection,
        ganged=is_ganged,
        amps=amps,
        z_ohm=ohms,
        relay=VoltageRelay(
            volts=round(_RELAY_VOLTS * target, 6),
            band_volts=_BAND_VOLTS,
            pt_ratio=round(1e3 * kv / _RELAY_VOLTS, 6),
        ),
    )
    text = tr(
        "type B units of ±16 steps of 0.625 %, with a band of 2 %, no line-drop compensation and "
        "no core loss; rating and XHL are those of the throughput"
    )
    builder.assume(text, regulator, ranges=[ranges.regulator_reactance] * bool(ohms[1]))
    if passing := "".join(phase for phase in supply.phases if phase not in conductors):
        row.add(Switch, name=f"{row.name}_unregulated", **ends, conductors=passing)


def _wiring(row: Row, units: Sequence[Row], supplied: str) -> tuple[str, str, bool]:
    """Return the connection of a bank, its conductors, and whether it is one three-phase unit."""
    coils = {phases_of(unit.conductors("LIG_FAS_P")) for unit in units} - {""}
    if not coils:
        kind = row.code("TIP_REGU", REGULATOR_KINDS)
        phases = phases_of(row.conductors("FAS_CON")) or supplied
        coils = {"DF": {"ab", "bc", "ac"}, "DA": {"ab", "bc"}, "T": {"abc"}}.get(
            kind or "", {*phases}
        )
    declared = phases_of("".join(coils))
    phases = phases_of(fitted(declared, supplied))
    if phases != declared:
        found = tr(
            "it is on {wanted}, but its supply has {phases}",
            wanted=declared.upper(),
            phases=supplied.upper(),
        )
        row.repair(found, tr("moved to {phases}", phases=phases.upper()))
    if len(phases) == 1 or any(len(coil) != 2 for coil in coils):
        return "wye", phases, coils == {"abc"} and phases == "abc"
    if len(phases) == 2:
        return "open-delta", phases, False
    if len(coils) == 3:
        return "closed-delta", phases, False
    common = next(phase for phase in phases if all(phase in coil for coil in coils))
    return "open-delta", common.join(phases.replace(common, "")), False


def _rating(
    units: Sequence[Row], kv: float, phase_kv: float, phases: int
) -> tuple[float | None, tuple[float, float]]:
    """Return the rated current of the smallest unit, and its ohms in series with a line."""
    rated = [(kva / phases, unit) for unit in units if (kva := unit.code("POT_NOM", KVA))]
    if not rated:
        return None, (0.0, 0.0)
    kva, unit = min(rated, key=lambda pair: pair[0])
    amps = kva * (_THROUGHPUT_RATIO if kva < _LARGEST_COIL_KVA else 1) / kv
    watts = max(unit.number("PER_TOT") - unit.number("PER_FER"), 0) / phases
    reactance = unit.number("XHL") / 100 * 1e3 * phase_kv / amps
    return round(amps, 3), (round(watts / amps**2, 6), round(reactance, 6))
