"""The ranges of the values that a BDGD does not hold."""

from trafolab.equipment.assumption import Assumption, set_field
from trafolab.equipment.lines.line import LineCode
from trafolab.equipment.sources.source import Source
from trafolab.equipment.transformers.regulator import Regulator
from trafolab.equipment.transformers.transformer import Transformer

SOURCE_MVA = 200.0
EARTH_OHM = 15.0


def source_strength(source: Source) -> Assumption:
    field = "short_circuit_mva"
    basis = "our estimate, from a substation of 5 MVA to two transformers of 30 MVA in parallel"
    return Assumption(
        "source strength", field, SOURCE_MVA, (50, 500), "MVA", basis, set_field(field)
    )


def _with_coupling(code: LineCode, factor: float) -> LineCode:
    assert code.z1_ohm and code.z0_ohm
    pairs = zip(code.z1_ohm, code.z0_ohm, strict=True)
    return code.replace(z0_ohm=[positive + factor * (zero - positive) for positive, zero in pairs])


def line_zero_sequence(_: LineCode) -> Assumption:
    basis = "our estimate, from a line with an earthed messenger to one over rock"
    unit = "× the assumed Z0 − Z1"
    return Assumption("line zero sequence", "z0_ohm", 1, (0.5, 1.25), unit, basis, _with_coupling)


def _with_earthing(unit: Transformer, ohms: float) -> Transformer:
    windings = [w.replace(grounding_ohm=w.grounding_ohm and (ohms, 0)) for w in unit.windings]
    return unit.replace(windings=windings)


def earthing(_: Transformer) -> Assumption:
    basis = "our estimate, from a neutral with many electrodes to one rod in dry soil"
    kind, field = "earthing resistance", "grounding_ohm"
    return Assumption(kind, field, EARTH_OHM, (1, 100), "Ω", basis, _with_earthing)


def _with_reactance(regulator: Regulator, factor: float) -> Regulator:
    return regulator.replace(z_ohm=(regulator.z_ohm[0], factor * regulator.z_ohm[1]))


def regulator_reactance(_: Regulator) -> Assumption:
    basis = "XHL may be on the rating of the series coil, which is a tenth of the throughput"
    kind, unit = "regulator reactance", "× the value used"
    return Assumption(kind, "z_ohm", 1, (0.1, 1), unit, basis, _with_reactance)
