"""The ranges of the defaults of a transformer's impedances and core."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from trafolab.equipment.assumption import Assumption, Change, set_field
from trafolab.equipment.transformers import buried_delta, saturation, thermal
from trafolab.equipment.transformers.readings import ZeroSequenceReading
from trafolab.equipment.transformers.saturation import Saturation
from trafolab.equipment.transformers.transformer import Transformer


def transformer_reactance_range(unit: Transformer) -> Assumption:
    def change(unit: Transformer, percent: float) -> Transformer:
        return unit.replace(x_percent=(percent, *np.atleast_1d(unit.x_percent or 0)[1:]))

    used = 100 * unit._model().circuit.pairs[0].imag
    ends = (1.5, 7) if unit.kva <= thermal.LARGEST_DISTRIBUTION_KVA else (5, 15)
    basis = "our estimate: 1.5 to 7 % up to 2,500 kVA, and 5 to 15 % above"
    return Assumption("transformer reactance", "x_percent", used, ends, "%", basis, change)


def transformer_resistance_range(unit: Transformer) -> Assumption:
    def change(unit: Transformer, ratio: float) -> Transformer:
        if not isinstance(unit.r_percent, tuple):
            return unit.replace(r_percent=None, x_over_r=ratio)
        # A script may state the resistance of some windings, and those keep it.
        half = 50 * pair.imag / ratio
        return unit.replace(r_percent=[half if np.isclose(r, 0.2) else r for r in unit.r_percent])

    pair = unit._model().circuit.pairs[0]
    used = pair.imag / pair.real if pair.real else "no resistance"
    ends = (
        (1, 10)
        if unit._model().default_base.rating <= thermal.LARGEST_DISTRIBUTION_KVA
        else (8, 45)
    )
    basis = "our estimate: X/R of 1 to 10 up to 2,500 kVA, and 8 to 45 above"
    return Assumption("transformer resistance", "load_loss_kw", used, ends, "X/R", basis, change)


def load_loss_range(unit: Transformer) -> Iterator[Assumption]:
    given = unit.load_loss_kw, unit.r_percent, unit.x_over_r, unit.short_circuit_test
    if given == (None,) * 4 and unit._model().circuit.pairs[0].imag:
        yield transformer_resistance_range(unit)


def _core_type(unit: Transformer) -> Assumption:
    cores, basis = (
        ("three-limb", "five-limb"),
        "the other cores that three-phase units are built on",
    )
    return Assumption("core type", "core", "bank", cores, "", basis, set_field("core"))


def zero_sequence_ranges(is_fault: bool, unit: Transformer) -> Iterator[Assumption]:
    """Beside a delta, the core changes Z0 by a few per cent, which only ground faults feel."""
    model = unit._model()
    letters = [connection.letter for connection in model.connections]
    grounded = [k for k, connection in enumerate(model.connections) if connection.has_neutral]
    if (
        model.phases != 3
        or unit.z0_percent
        or unit.z0_star_percent
        or not grounded
        or len(letters) < 2
    ):
        return
    if unit.zero_sequence_tests or model.has_buried_delta:
        if is_fault and unit.core is None and not unit.zero_sequence_tests:
            yield _core_type(unit)
        return
    fed, is_zigzag = grounded[0], letters[grounded[0]] == "z"
    if is_fault != ("d" in letters and not is_zigzag):
        return
    if unit.core is None and not is_zigzag:
        yield _core_type(unit)
    if unit.magnetising_winding is not None or (
        unit.core in ("bank", "five-limb") and not is_zigzag
    ):
        return
    other = letters.index("d") if "d" in letters else int(fed == 0)
    pair = list(combinations(range(len(letters)), 2)).index((min(fed, other), max(fed, other)))
    z1_percent = 100 * abs(model.circuit.pairs[pair])
    if is_zigzag:
        ends, basis = (
            (0.1 * z1_percent, 0.6 * z1_percent),
            "our estimate: 0.1 to 0.6 × Z1 for a zigzag",
        )
    elif is_fault:
        ends, basis = (0.8 * z1_percent, z1_percent), "our estimate: 0.8 to 1 × Z1 beside a delta"
    elif unit.core == "three-limb":
        ends = 50 / model.default_base.share, 200 / model.default_base.share
        basis = "our estimate for flux that returns through the oil and the tank"
    else:
        return
    change = set_field("z0_percent")
    yield Assumption(
        "transformer zero sequence", "z0_percent", "by its core", ends, "%", basis, change
    )


def untested_zero_sequence_range(unit: Transformer) -> Iterator[Assumption]:
    """The test that would tell the most, of those that a report with a buried delta or with some
    zero-sequence tests leaves out."""
    model = unit._model()
    test, kind = model.zero_sequence.untested, "transformer zero sequence"
    grounded = [k for k, connection in enumerate(model.connections) if connection.has_neutral]
    if model.has_buried_delta and grounded and model.zero_sequence.extra_leakage is None:
        fed, low = min(grounded, key=model.kv.__getitem__), buried_delta.lowest_winding(model.kv)
        x, pair = 100 * model.circuit.leakage.imag, 100 * model.circuit.pairs[0].imag
        to_low = x[fed, fed] + x[low, low] - 2 * x[fed, low]
        used, *ends = (to_low + r * pair for r in (buried_delta.ASSUMED_REACTANCE_RATIO, 0.3, 3))
        test, kind = ZeroSequenceReading(winding=fed + 1, z_percent=used), "buried delta"
        basis = (
            "our estimate: 0.3 to 3 × the short-circuit reactance from the low side to the delta"
        )
    elif test and test.z_percent:
        used, spread = test.z_percent, 1.2 if test.shorted else 1.5
        ends, basis = [used / spread, used * spread], "our estimate around the nearest circuit"
    else:
        return

    def change(unit: Transformer, percent: float) -> Transformer:
        given = unit.zero_sequence_tests or ()
        if isinstance(unit.z0_percent, float):
            given = (ZeroSequenceReading(winding=grounded[0] + 1, z_percent=unit.z0_percent),)
        tests = (*given, test.replace(z_percent=percent))
        return unit.replace(zero_sequence_tests=tests, z0_percent=None)

    yield Assumption(kind, "zero_sequence_tests", used, tuple(ends), "%", basis, change)


def buried_delta_rating_range(unit: Transformer) -> Iterator[Assumption]:
    if unit.buried_delta_kva is None and unit._model().has_buried_delta:
        used, *ends = (unit._rated_kva * s for s in (buried_delta.ASSUMED_RATING_SHARE, 0.15, 0.5))
        kind, field = "buried delta rating", "buried_delta_kva"
        basis = "our estimate: 15 to 50 % of the rating"
        yield Assumption(kind, field, used, tuple(ends), "kVA", basis, set_field(field))


def _saturation_setting(field: str, **others: object) -> Change:
    """The unit may be one that only the study makes saturable."""

    def change(unit: Any, value: float) -> Any:
        unit = unit._saturated() if isinstance(unit, Transformer) else unit
        core = unit.saturation or Saturation()
        return unit.replace(saturation=core.replace(**{field: value}, **others))

    return change


def saturation_ranges(unit: Transformer) -> Iterator[Assumption]:
    if (core := unit.saturation) is None:
        return
    model, basis = unit._model(), "our estimate for grain-oriented steel"
    if core.knee_pu is None and core.steel is None and core.curve is None:
        used, change = core._knee_pu(model), _saturation_setting("knee_pu")
        knees = max(1.1, (model.highest_no_load_pu or 0) + 0.02), max(1.4, used + 0.1)
        yield Assumption("saturation knee", "knee_pu", used, knees, "pu", basis, change)
    if core.steel is not None and core.tesla is None:
        used, change = saturation.ASSUMED_TESLA, _saturation_setting("tesla")
        yield Assumption("flux density", "tesla", used, (1.5, 1.8), "T", basis, change)
    if core.air_core_percent is None and not core._states_final_slope:
        air = core._air_core(model)
        used, ends = 100 * air.reactance, tuple(100 * end for end in air.plausible)
        basis = (
            "our estimate: 0.6 to 1.5 × the short-circuit reactance for an inner winding, and 1.5 to "
            "3 × for an outer one"
            if air.names_a_winding
            else "our estimate: 1 to 3 × the short-circuit reactance, from an inner to an outer winding"
        )
        change = _saturation_setting("air_core_percent", air_core_winding=core.air_core_winding)
        yield Assumption("air-core reactance", "air_core_percent", used, ends, "%", basis, change)
    if not (
        core.curve
        or unit.open_circuit_test
        or unit.no_load_tests
        or unit.excitation_percent is not None
    ):
        loss, used = 100 * model.circuit.no_load.real, 100 * saturation.ASSUMED_MAGNETISING_PU
        used, low, high = np.hypot(
            loss, model.default_base.share * np.array([used, 0.1, 2])
        ).tolist()
        field, basis = "excitation_percent", "our estimate: a magnetising current of 0.1 to 2 %"
        yield Assumption("exciting current", field, used, (low, high), "%", basis, set_field(field))
    if unit.core is None and model.phases == 3:
        yield _core_type(unit)
