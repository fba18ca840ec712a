"""The coils and branches of a transformer design, independent of its buses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from trafolab.equipment.caveats import Caveat
from trafolab.equipment.parts import Branches, Role
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.transformers.coils import WoundCoil, coil_incidence, leakage_branches
from trafolab.equipment.transformers.corrected import corrected
from trafolab.equipment.transformers.design import Design, at_taps, identified
from trafolab.equipment.transformers.leakage import leakage_per_unit, zero_sequence_weights
from trafolab.equipment.transformers.nameplate import (
    DefaultBase,
    EquivalentCircuit,
    Nameplate,
)
from trafolab.equipment.transformers.no_load import NoLoadPoints
from trafolab.equipment.transformers.readings import (
    Contradiction,
)
from trafolab.equipment.transformers.vector_group import Connection
from trafolab.equipment.transformers.wiring import STAR, Terminal, WiredCoil
from trafolab.equipment.transformers.zero_sequence import ZeroSequence
from trafolab.errors import InputError
from trafolab.messages import tr
from trafolab.numerics.arrays import Complexes, Reals

Coils = list[WoundCoil[Terminal]]


@dataclass(frozen=True, eq=False)
class TransformerModel:
    """Branches over `terminals`. Limb voltages are on the scale of `limb_volts`."""

    connections: tuple[Connection, ...]
    """Those of the windings that have terminals. `circuit` is of these too, at their taps."""
    phases: int
    circuit: EquivalentCircuit
    zero_sequence: ZeroSequence
    coils: tuple[WoundCoil[Terminal], ...]
    """The coils, with their turns as volts at rated flux, taps included."""
    coil_windings: tuple[int, ...]
    """The winding of each coil, counted from 0. A buried delta comes last."""
    terminals: tuple[Terminal, ...]
    branches: tuple[Branches, ...]
    """The leakage; the core, with one branch per limb; then any stray branches."""
    rated_amps: tuple[float, ...]
    """The current of each coil at the rated kVA."""
    limb_volts: float
    """The voltage of a branch of the core at rated flux."""
    leakage_to_core: tuple[float, ...]
    """The reactance between the terminals of each winding and the core, per unit."""
    kv: tuple[float, ...]
    """The rated voltage of each winding."""
    caveats: tuple[Caveat, ...]
    has_buried_delta: bool
    zero_leakage: Complexes
    """The leakage matrix in the zero sequence, per unit, with a last row for any buried delta."""
    no_load: NoLoadPoints | None
    contradictions: tuple[Contradiction, ...]
    default_base: DefaultBase
    windings_with_tap_tests: tuple[int, ...]
    """Counted from 0."""

    @property
    def deltas(self) -> list[int]:
        """The windings in delta, counted from 0, with any buried one."""
        letters = [connection.letter for connection in self.connections]
        return [
            k for k, letter in enumerate(letters + ["d"] * self.has_buried_delta) if letter == "d"
        ]

    @property
    def highest_no_load_pu(self) -> float | None:
        """The voltage of the last no-load current that it follows, if the readings give a curve."""
        if self.no_load is None or len(self.no_load.losses) < 2:
            return None
        return self.no_load.currents[-1].volts


@lru_cache(maxsize=4096)
def transformer_model(design: Design, iec_factors: tuple[float, ...] = ()) -> TransformerModel:
    """Return the model of a design, or with a factor for each pair of windings that of IEC 60909."""
    found = identified(design.on_principal_tap())
    plate, connections, phases, wired, circuit, zero, tested, no_load = found
    kv, taps = [side[0] for side in design.sides], [side[1] for side in design.sides]
    count, at_terminals = len(kv), design.magnetising_winding is not None
    if tested.tested:
        circuit, zero = at_taps(found, tested.change(taps))
    if iec_factors:
        circuit, zero = corrected(circuit, zero, count, iec_factors)
    if has_buried_delta := len(connections) > count:
        # Its turns change nothing outside, so it takes the voltage of the low side.
        kv.append(min(kv))
        design = design._replace(sides=(*design.sides, (kv[-1], 1.0, False, False, False)))
    volts = [1e3 * value / (SQRT3 if phases == 3 else 1) for value in kv]
    coils = [_with_turns(coil, design, volts, phases) for coil in wired]
    limb_va, limb_volts = 1e3 * plate.kva / phases, max(volts)
    turns = np.array([coil.turns for coil in coils])
    leakage = leakage_per_unit(wired, circuit, zero.leakage_factor)
    if zero.extra_leakage is not None:
        windings, weights = [coil.winding for coil in wired], zero_sequence_weights(wired)
        added = zero.extra_leakage[np.ix_(windings, windings)] * np.outer(weights, weights)
        leakage = leakage + 1j / 3 * added
    ohms = leakage * np.outer(turns, turns) / limb_va
    core = circuit.magnetising * np.eye(phases) + (zero.magnetising - circuit.magnetising) / 3
    inner_core = (design.is_saturable or bool(core.any())) and not at_terminals

    limb_nodes = [(0, f"limb{limb}") for limb in range(phases)] if inner_core else []
    terminals = (*sorted({end for coil in coils for end in (coil.start, coil.end)}), *limb_nodes)
    if inner_core:
        limb_rows = np.eye(len(terminals))[-phases:]
    else:
        exciting = limb_volts * _exciting_coils(wired, coils, design.magnetising_winding)
        limb_rows = exciting @ coil_incidence(coils, terminals)
    stray = _antifloat(design, wired, terminals, volts, limb_va)
    rated_amps = _rated_amps(connections, wired, coils, limb_va / np.array(volts))
    per_ampere = np.diag(1 / rated_amps)
    coils, change = _with_series_coils(connections, wired, coils)
    incidence, ohms = coil_incidence(coils, terminals), change @ ohms @ change.T
    siemens = np.asarray(core * limb_va / limb_volts**2, complex)
    to_coils = None if inner_core else exciting @ np.linalg.solve(change, per_ampere)
    series = leakage_branches(
        coils, incidence, ohms, per_ampere, limb_rows / limb_volts if inner_core else None
    )
    if design.constant_x_over_r:
        series = replace(series, law=partial(np.multiply, series.matrix))
    branches = series, Branches(limb_rows, siemens, False, Role.CORE, to_coils=to_coils), *stray
    caveats = (*map(Caveat, _nameplate_assumptions(plate, design.is_saturable)), *zero.caveats)
    caveats += tuple(tested.caveats(taps))
    if any(side[3] for side in design.sides):
        caveats += (
            Caveat(tr("interlaced halves at the centre tap: 1.5·R + j1.2·X to either half")),
        )
    extra = 0 if zero.extra_leakage is None else zero.extra_leakage
    outside = circuit._replace(leakage=circuit.leakage[:count, :count])
    return TransformerModel(
        connections[:count],
        phases,
        outside,
        zero,
        tuple(coils),
        tuple(coil.winding for coil in wired),
        terminals,
        branches,
        tuple(rated_amps.tolist()),
        limb_volts,
        _leakage_to_core(outside, design.magnetising_winding),
        tuple(kv[:count]),
        caveats,
        has_buried_delta,
        zero.leakage_factor * circuit.leakage + 1j * extra,
        no_load,
        (
            *tested.contradictions,
            *(no_load.contradictions if no_load else ()),
            *zero.contradictions,
        ),
        DefaultBase(plate.kva, design.lowest_stage_kva),
        tuple(sorted(tested.tested)),
    )


def _leakage_to_core(
    circuit: EquivalentCircuit, magnetising_winding: int | None
) -> tuple[float, ...]:
    count = len(circuit.leakage)
    if magnetising_winding is None:
        return tuple(circuit.leakage.diagonal().imag.tolist())
    pairs = np.zeros((count, count))
    pairs[np.triu_indices(count, 1)] = circuit.pairs.imag
    return tuple((pairs + pairs.T)[magnetising_winding - 1].tolist())


def _with_turns(
    coil: WiredCoil, design: Design, volts: list[float], phases: int
) -> WoundCoil[Terminal]:
    _, tap, open_ended, *_ = design.sides[coil.winding]
    if isinstance(tap, tuple) and phases == 1:
        raise InputError(f"winding {coil.winding + 1} is single-phase and has one tap, not three.")
    start, end = (
        (coil.winding, f"end{coil.phase}") if open_ended and place == STAR else (number, place)
        for number, place in (coil.start, coil.end)
    )
    ratio = tap[coil.phase] if isinstance(tap, tuple) else tap
    return WoundCoil(coil.limb, start, end, coil.turns * volts[coil.winding] * ratio)


def _exciting_coils(wired: list[WiredCoil], coils: Coils, winding: int | None) -> Reals:
    """Return the matrix (limbs × coils) that gives each limb's per-unit voltage.

    It uses the largest coil of `winding` on that limb.
    """
    candidates = [k for k, source in enumerate(wired) if winding in (None, source.winding + 1)]
    if not candidates:
        raise InputError(f"magnetising_winding = {winding}, but there is no such winding.")
    chosen = [
        max((k for k in candidates if coils[k].limb == limb), key=lambda k: abs(coils[k].turns))
        for limb in sorted({coil.limb for coil in coils})
    ]
    if not all(coils[k].turns for k in chosen):
        raise InputError("a tap of zero leaves no turns to magnetise the core.")
    return np.asarray(np.eye(len(coils))[chosen] / [[coils[k].turns] for k in chosen])


def _auto_pairs(connections: Sequence[Connection], wired: list[WiredCoil]) -> list[tuple[int, int]]:
    """Return the high-side and the low-side coil of each limb of an autotransformer."""
    high = {c.limb: k for k, c in enumerate(wired) if connections[c.winding].is_high}
    return [(high[c.limb], k) for k, c in enumerate(wired) if connections[c.winding].letter == "a"]


def _rated_amps(
    connections: Sequence[Connection], wired: list[WiredCoil], coils: Coils, line_amps: Reals
) -> Reals:
    """Return the current of each coil at the rated kVA of the unit, in amperes.

    It is the line current, over √3 in a delta. The common coil of an autotransformer carries
    I_low − I_high, which its rating must allow at the rated ratio and at the tap.
    """
    amps = line_amps[[coil.winding for coil in wired]]
    amps[[connections[coil.winding].letter == "d" for coil in wired]] /= SQRT3
    for high, low in _auto_pairs(connections, wired):
        ratios = amps[high] / amps[low], coils[low].turns / (coils[high].turns or 1)
        amps[low] *= max(abs(1 - ratio) for ratio in ratios) or 1
    return amps


def _with_series_coils(
    connections: tuple[Connection, ...], wired: list[WiredCoil], coils: Coils
) -> tuple[Coils, Reals]:
    """Make an autotransformer's high side the series coil: the whole less the common part.

    Also returns the matrix that takes the voltages of the old coils to those of the new.
    """
    coils, change = list(coils), np.eye(len(coils))
    for high, low in _auto_pairs(connections, wired):
        turns = coils[high].turns - coils[low].turns
        coils[high] = coils[high]._replace(end=coils[low].start, turns=turns)
        change[high, low] = -1
    return coils, change


def _antifloat(
    design: Design,
    wired: list[WiredCoil],
    terminals: tuple[Terminal, ...],
    volts: list[float],
    limb_va: float,
) -> list[Branches]:
    """Return OpenDSS's antifloat shunts: half at each end of a coil, and once more at a star point.

    They are the same at every frequency.
    """
    if not design.antifloat_ppm:
        return []
    siemens = np.zeros(len(terminals), complex)
    for coil in wired:
        half = -0.5e-6j * design.antifloat_ppm * limb_va / (coil.turns * volts[coil.winding]) ** 2
        placed = _with_turns(coil, design, volts, 3)
        counts_twice = coil.phase == 0 and design.sides[coil.winding][4]
        for end in (placed.start, placed.end):
            siemens[terminals.index(end)] += half * (2 if end[1] == STAR and counts_twice else 1)
    matrix = np.diag(siemens)
    law = partial(_at_any_order, matrix)
    return [Branches(np.eye(len(terminals)), matrix, False, Role.STRAY, law=law)]


def _at_any_order(matrix: Complexes, order: float) -> Complexes:
    return matrix


def _nameplate_assumptions(plate: Nameplate, is_saturable: bool) -> list[str]:
    assumed = []
    resistances = (plate.load_loss_kw, plate.r_percent, plate.x_over_r, plate.short_circuit_test)
    if all(value is None for value in resistances):
        assumed.append(tr("no winding resistance"))
    if plate.no_load_loss_kw and plate.excitation_percent is None and not is_saturable:
        assumed.append(tr("no exciting current beyond that of the no-load loss"))
    if plate.excitation_percent and plate.no_load_loss_kw is None:
        assumed.append(tr("no core loss"))
    return assumed
