"""The zero-sequence impedance of a transformer, from its core type or from tests."""

import math
from collections.abc import Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.transformers.leakage import zigzag_leakage
from trafolab.equipment.transformers.nameplate import DefaultBase, EquivalentCircuit, passive
from trafolab.equipment.transformers.readings import (
    TOLERANCE_PERCENT,
    Contradiction,
    ZeroSequenceReading,
)
from trafolab.equipment.transformers.stated_circuit import Percents, zero_sequence_star
from trafolab.equipment.transformers.vector_group import Connection
from trafolab.equipment.transformers.wiring import WiredCoil
from trafolab.equipment.transformers.zero_sequence_fit import (
    Connections,
    ZeroSequenceFit,
    impedance_in,
    shorted_term,
)
from trafolab.errors import InputError
from trafolab.messages import tr, tr_noop
from trafolab.numerics.arrays import Complexes, Reals

THREE_LIMB_REACTANCE_PU = 1.0
"""Assumed for the path through oil and tank. Real units have roughly 0.5 to 2 pu."""

FIVE_LIMB_ADMITTANCE_RATIO = 4.0
"""Assumed zero- over positive-sequence exciting current: the flux of three limbs returns through
two outer ones, each of the same reluctance as a wound limb at half its area: 1 + 3·(2/2)."""

BANK_ASSUMPTION = tr_noop("a bank of single-phase cores (set core or z0_percent)")
_ONE_TEST = tr_noop(
    "its other zero-sequence impedances in proportion to the one given (give z0_percent for each "
    "pair of windings)"
)
_PLAUSIBLE_RATIOS = 0.5, 1.5
"""The range of the zero- over the positive-sequence reactance between two windings."""
_LEAST_OPEN_PU = 0.25
"""Without a delta, no core gives a lower open-circuit zero-sequence impedance."""


class ZeroSequence(NamedTuple):
    """The zero-sequence equivalent circuit, as changes to the positive-sequence one."""

    magnetising: complex
    """Admittance, per unit."""
    leakage_factor: float
    caveats: tuple[Caveat, ...] = ()
    extra_leakage: Reals | Complexes | None = None
    """Windings × windings: the zero-sequence leakage minus the positive-sequence one, over j. It is
    real, a reactance, unless the resistances differ too."""
    untested: ZeroSequenceReading | None = None
    """A test that those given leave open, with the result that the model assumes."""
    contradictions: tuple[Contradiction, ...] = ()
    iec_magnetising: complex | None = None
    """For a stated magnetising branch: its admittance in IEC 60909, which takes no factor."""
    iec_extra_leakage: Complexes | None = None
    """For a zigzag whose `extra_leakage` includes a magnetising branch: the same without it."""


class Measured(NamedTuple):
    """The zero-sequence data of a transformer, of which it has one kind at most."""

    z0_percent: float | tuple[float, ...] | None
    readings: Sequence[ZeroSequenceReading]
    per_unit: Sequence[float]
    """The impedance of each of `readings`."""


def zero_sequence(
    connections: Sequence[Connection],
    coils: Sequence[WiredCoil],
    circuit: EquivalentCircuit,
    core: str | None,
    given: Measured,
    core_at_terminals: bool,
    has_buried_delta: bool,
    base: DefaultBase,
) -> ZeroSequence:
    """Return the zero-sequence circuit of the core type, or the one that reproduces a test.

    Where nothing but the core opposes zero-sequence current (a wye with no delta), the
    measurement sets the magnetising path. Otherwise it scales the zero-sequence leakage.
    """
    z0_percent, field = given.z0_percent, "zero_sequence_tests" if given.readings else "z0_percent"
    if any(connection.letter == "i" for connection in connections):
        if core is not None or z0_percent is not None or given.readings:
            raise InputError(
                f"core and {field} are for three-phase units; give a three-phase group."
            )
        return ZeroSequence(circuit.magnetising, 1.0)
    admittance, caveats = circuit.magnetising, []
    if core == "three-limb":
        admittance += base.share / (1j * THREE_LIMB_REACTANCE_PU)
        percent = base.percent_text(THREE_LIMB_REACTANCE_PU)
        text = tr("a zero-sequence magnetising reactance of {x} (3 limbs)", x=percent)
        caveats.append(Caveat(text))
    elif core == "five-limb":
        admittance *= (ratio := FIVE_LIMB_ADMITTANCE_RATIO)
        text = tr("{ratio:g} times the exciting current in zero sequence (5 limbs)", ratio=ratio)
        caveats.append(Caveat(text))
    deltas = [k for k, connection in enumerate(connections) if connection.letter == "d"]
    neutrals = [k for k, connection in enumerate(connections) if connection.has_neutral]
    if z0_percent is None and not given.readings:
        grounded = {connections[k].letter for k in neutrals}
        if "z" in grounded and len(connections) > 1:
            caveats.append(Caveat(_zigzag_assumption(connections, coils, circuit)))
        if core is None and not core_at_terminals and "y" in grounded:
            # Beside a delta the core changes Z0 by a few per cent, which matters only in ground faults.
            caveats.append(Caveat(tr(BANK_ASSUMPTION), Study.FAULTS if deltas else Study.ALL))
        return ZeroSequence(admittance, 1.0, tuple(caveats))
    if not neutrals or core_at_terminals:
        raise InputError(f"{field} needs a winding with a neutral, and no magnetising_winding.")
    assumed = ZeroSequence(admittance, 1.0, tuple(caveats))
    if isinstance(z0_percent, tuple):
        return _of_pair_tests(connections, circuit, assumed, z0_percent, has_buried_delta)
    fed = neutrals[0]
    if z0_percent is None:
        measured, tests = given.per_unit[0], [_test(connections, r) for r in given.readings]
    else:
        measured, tests = z0_percent / 100, [Connections(fed, tuple(deltas))]
    has_zigzag = any(connection.letter == "z" for connection in connections)
    if has_buried_delta or (given.readings and not has_zigzag):
        values = np.array(given.per_unit or [measured])
        return _of_tests(connections, circuit, assumed, field, tests, values, has_buried_delta)
    if tests != [Connections(fed, tuple(deltas))]:
        raise InputError(
            f"with a zigzag, zero_sequence_tests takes one test: that of winding {fed + 1} with the "
            "others open."
        )
    leakage, linked = _winding_leakage(fed, coils, circuit)
    if deltas or abs(linked) < 1e-9:
        if not leakage:
            raise InputError("z0_percent needs a winding with some leakage impedance.")
        factor = 1.0
        for _ in range(200):  # Scale the leakage until the test gives the measured value.
            term = shorted_term(tests[0], factor * circuit.leakage, admittance) if deltas else 0
            factor *= measured / float(abs(factor * leakage - linked**2 * term))
        others = (Caveat(tr(_ONE_TEST)),) if len(neutrals) > 1 else ()
        return ZeroSequence(admittance, factor, others)
    if measured <= abs(leakage):
        raise InputError(
            f"{field} = {100 * measured:g} is no more than the leakage of winding {fed + 1} alone, "
            f"{100 * abs(leakage):.4g} %. Measure it with the other windings open."
        )
    reactance = math.sqrt(measured**2 - leakage.real**2) - leakage.imag
    return ZeroSequence(linked**2 / (1j * reactance), 1.0)


def of_star(
    percents: Percents,
    connections: Sequence[Connection],
    circuit: EquivalentCircuit,
    by_core: ZeroSequence,
    core: str | None,
) -> ZeroSequence:
    """Return the circuit of a stated star. Beside a delta, IEC 60909 neglects its magnetising branch."""
    legs, admittance = zero_sequence_star(percents, connections)
    legs = passive(legs.real) + 1j * passive(legs.imag)
    extra = (legs - circuit.leakage) / 1j
    if admittance is None:
        return ZeroSequence(by_core.magnetising, 1.0, by_core.caveats if core else (), extra)
    if core:
        raise InputError("core and the magnetising branch of z0_star_percent say the same thing.")
    letters = [connection.letter for connection in connections]
    if sorted(letters) == ["d", "z"]:
        # The coils of a zigzag link no zero-sequence flux, so its leg takes the whole circuit.
        delta, zigzag = letters.index("d"), letters.index("z")
        place, own, beyond = (
            np.diag(np.arange(2) == zigzag),
            legs[zigzag, zigzag],
            legs[delta, delta],
        )
        extra, without = (
            (place * (own + z) - circuit.leakage) / 1j
            for z in (beyond / (1 + beyond * admittance), beyond)
        )
        return ZeroSequence(by_core.magnetising, 1.0, (), extra, iec_extra_leakage=without)
    has_delta = "d" in letters
    return ZeroSequence(admittance, 1.0, (), extra, iec_magnetising=0j if has_delta else admittance)


def missing_delta(
    connections: Sequence[Connection], given: Measured, base: DefaultBase
) -> tuple[Caveat, ...]:
    """Warn of an open-circuit test that only a delta could give, if the group has none."""
    tests = zip(given.per_unit, given.readings, strict=True)
    opened = [(pu, reading.winding) for pu, reading in tests if reading.shorted is None]
    if not opened or any(connection.letter in "dz" for connection in connections):
        return ()
    lowest, number = min(opened)
    if lowest * base.share >= _LEAST_OPEN_PU:
        return ()
    text = tr(
        "its open-circuit zero-sequence impedance of {z:.3g} % in winding {number} implies a delta, "
        'since a core alone gives about 50 % or more. For a stabilising winding, add "+d" to the group.',
        z=100 * lowest,
        number=number,
    )
    return (Caveat(text, is_warning=True),)


def pair_test(connections: Sequence[Connection], pair: tuple[int, int]) -> Connections:
    """Return the winding that a zero-sequence test of a pair feeds, and those that it shorts.

    A delta is shorted by being closed. It is opened only to test another delta.
    """
    fed, other = pair if connections[pair[0]].has_neutral else pair[::-1]
    deltas = [k for k, connection in enumerate(connections) if connection.letter == "d"]
    return Connections(fed, (other,) if other in deltas else (other, *deltas))


def _test(connections: Sequence[Connection], reading: ZeroSequenceReading) -> Connections:
    deltas = [k for k, connection in enumerate(connections) if connection.letter == "d"]
    shorted = [] if reading.shorted in (None, *(k + 1 for k in deltas)) else [reading.shorted or 0]
    for number in (reading.winding, *shorted):
        if not connections[number - 1].has_neutral:
            raise InputError(
                f"zero_sequence_tests names winding {number}, which has no neutral in the group, so "
                "no zero-sequence current can pass its terminals."
            )
    return Connections(reading.winding - 1, (*(number - 1 for number in shorted), *deltas))


def _fit(
    circuit: EquivalentCircuit,
    assumed: ZeroSequence,
    tests: Sequence[Connections],
    measured: Reals,
    has_buried_delta: bool,
) -> tuple[ZeroSequenceFit, ZeroSequence]:
    if not circuit.pairs.imag.all():
        raise InputError("zero-sequence tests need windings with some leakage reactance.")
    fit = ZeroSequenceFit(circuit.leakage, assumed.magnetising, tests, measured, has_buried_delta)
    extra = fit.leakage.imag - circuit.leakage.imag
    return fit, assumed._replace(magnetising=fit.admittance, extra_leakage=extra)


def _of_tests(
    connections: Sequence[Connection],
    circuit: EquivalentCircuit,
    assumed: ZeroSequence,
    field: str,
    tests: Sequence[Connections],
    measured: Reals,
    has_buried_delta: bool,
) -> ZeroSequence:
    """Return the circuit that comes nearest to the tests, with what they leave open or contradict."""
    by_test = dict(zip(tests, measured.tolist(), strict=True))
    for (one, higher), (other, lower) in permutations(by_test.items(), 2):
        if one.fed == other.fed and set(one.shorted) < set(other.shorted) and lower >= higher:
            raise InputError(
                f"the zero-sequence tests of winding {one.fed + 1} contradict each other: it has "
                f"{100 * higher:.4g} % with winding {other.shorted[0] + 1} open and {100 * lower:.4g} % "
                "with it shorted, but a short circuit can only lower the impedance. See whether "
                "the two are swapped."
            )
    fit, zero = _fit(circuit, assumed, tests, measured, has_buried_delta)
    caveats = [] if fit.admittance != assumed.magnetising else list(assumed.caveats)
    caveats.append(Caveat(tr("zero-sequence resistances from its load loss"), Study.FAULTS))
    neutrals = [k + 1 for k, connection in enumerate(connections) if connection.has_neutral]
    untested = None
    for fed, shorted in [*((k, None) for k in neutrals), *permutations(neutrals, 2)]:
        reading = ZeroSequenceReading(winding=fed, shorted=shorted, z_percent=1)
        test = _test(connections, reading)
        if (test.shorted or fit.admittance != assumed.magnetising) and not fit.determines(test):
            percent = 100 * abs(impedance_in(test, fit.leakage, fit.admittance))
            untested = reading.replace(z_percent=percent)
            template = (
                "a zero-sequence impedance of {z:.3g} % for {test} (add it to zero_sequence_tests)"
            )
            caveats.append(Caveat(tr(template, z=percent, test=name_of_test(fed, shorted))))
            break
    cause = _contradiction(connections, circuit, fit, by_test)
    found = (Contradiction(field, tuple(range(len(tests))), cause),) if cause else ()
    return zero._replace(caveats=tuple(caveats), untested=untested, contradictions=found)


def name_of_test(fed: int, shorted: int | None) -> str:
    """Return a text such as "winding 1 with 2 shorted". Windings count from 1."""
    if shorted is None:
        return tr("winding {fed} alone", fed=fed)
    return tr("winding {fed} with {shorted} shorted", fed=fed, shorted=shorted)


def _contradiction(
    connections: Sequence[Connection],
    circuit: EquivalentCircuit,
    fit: ZeroSequenceFit,
    measured: dict[Connections, float],
) -> str:
    """Return what is wrong with the tests, or nothing."""
    deltas = tuple(k for k, connection in enumerate(connections) if connection.letter == "d")
    if (miss := 100 * np.abs(fit.errors).max()) > TOLERANCE_PERCENT:
        ratios = {
            (test.fed, test.shorted[0]): z / measured[Connections(test.fed, deltas)]
            for test, z in measured.items()
            if test.shorted != deltas and Connections(test.fed, deltas) in measured
        }
        for (one, other), ratio in ratios.items():
            if abs(ratios.get((other, one), ratio) / ratio - 1) > TOLERANCE_PERCENT / 100:
                return tr(
                    "The zero-sequence tests contradict each other: shorted over open must be the "
                    "same from both sides, but is {ratio:.3f} from winding {one} and {back:.3f} from "
                    "winding {other}. Look for a misprint, or leave out the test at the lowest current.",
                    ratio=ratio,
                    back=ratios[other, one],
                    one=one + 1,
                    other=other + 1,
                )
        return tr(
            "The zero-sequence tests contradict each other: no windings give them all, and the "
            "nearest miss by {miss:.2g} %. Check the winding and the base of each.",
            miss=miss,
        )
    zero = fit.leakage.imag
    ratio = (zero[0, 0] + zero[1, 1] - 2 * zero[0, 1]) / circuit.pairs[0].imag
    if _PLAUSIBLE_RATIOS[0] <= ratio <= _PLAUSIBLE_RATIOS[1]:
        return ""
    return tr(
        "The zero-sequence tests contradict the short-circuit test: they give {ratio:.2g} times its "
        "reactance between windings 1 and 2, where 0.8 to 1 is usual. Ohms per phase are 3·V/I, and "
        "per cent on another rating need their kva.",
        ratio=ratio,
    )


def _of_pair_tests(
    connections: Sequence[Connection],
    circuit: EquivalentCircuit,
    assumed: ZeroSequence,
    z0_percent: tuple[float, ...],
    has_buried_delta: bool,
) -> ZeroSequence:
    """Return the circuit in which each pair's test gives its value."""
    count = len(connections)
    pairs = list(combinations(range(count), 2))
    if count < 2 or any(
        c.letter == "z" or not (c.has_neutral or c.letter == "d") for c in connections
    ):
        raise InputError(
            "a list of z0_percent needs windings that are all grounded wyes or deltas; give one number."
        )
    if len(z0_percent) != len(pairs):
        names = ", ".join(f"{i + 1}-{j + 1}" for i, j in pairs)
        raise InputError(
            f"z0_percent needs one number, or one for each pair of windings ({names})."
        )
    tests = [pair_test(connections, pair) for pair in pairs]
    fit, zero = _fit(circuit, assumed, tests, np.array(z0_percent) / 100, has_buried_delta)
    if np.abs(fit.errors).max() > 1e-6:
        raise InputError(
            f"no real windings give z0_percent = {list(z0_percent)}. Give the tests "
            "on the kva of the unit, in the order 1-2, 1-3, 2-3, each with the delta closed."
        )
    return zero


def _winding_leakage(
    winding: int, coils: Sequence[WiredCoil], circuit: EquivalentCircuit
) -> tuple[complex, float]:
    """Return a winding's zero-sequence leakage and its net turns on a limb, both per unit."""
    star = circuit.leakage
    halves = [coil.turns for coil in coils if coil.winding == winding and coil.phase == 0]
    linked = halves[0] - sum(halves[1:])
    common = star[0, -1] if len(star) > 1 else 0
    leg = zigzag_leakage(circuit, winding) if len(halves) > 1 else star[winding, winding] - common
    return leg + common * linked**2, linked


def _zigzag_assumption(
    connections: Sequence[Connection], coils: Sequence[WiredCoil], circuit: EquivalentCircuit
) -> str:
    winding = next(k for k, c in enumerate(connections) if c.has_neutral and c.letter == "z")
    percent = 100 * abs(_winding_leakage(winding, coils, circuit)[0])
    return tr(
        "Z0 = {z:.3g} % for its zigzag, the leakage of that winding (set z0_percent)", z=percent
    )
