"""OpenDSS's Line, which becomes a line with its code, or a switch."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partialmethod
from typing import Any, NamedTuple, Self

from trafolab.equipment.caveats import Study
from trafolab.equipment.lines.geometry import LineGeometry
from trafolab.equipment.lines.line import KM_PER, Line, LineCode
from trafolab.equipment.parts import Element
from trafolab.equipment.record import checked_copies
from trafolab.errors import InputError
from trafolab.formats.dss.read.assembly import Assembly
from trafolab.formats.dss.read.elements import conductors
from trafolab.formats.dss.read.elements.conductors import METRES, DssGeometry, DssSpacing, Place
from trafolab.formats.dss.read.elements.line_codes import (
    ALL_VALUES,
    MATRIX_NAMES,
    NO_MATRICES,
    NO_VALUES,
    SEQUENCE_NAMES,
    ZERO_SEQUENCE,
    Constants,
    DssLineCode,
    Matrices,
    sequence_of_line,
    sequence_of_one_phase,
    without_names,
)
from trafolab.formats.dss.read.language import syntax
from trafolab.formats.dss.read.language.syntax import Pairs, Terminal
from trafolab.formats.dss.read.language.values import EarthModel, NonNegative
from trafolab.formats.dss.read.left_out import warning
from trafolab.formats.dss.read.matrices import balanced, from_sequence, scaled
from trafolab.formats.dss.read.objects import LAST, RELIABILITY, CircuitElement, Template, packed
from trafolab.formats.dss.read.state import ScriptState

_RATING = frozenset(["normamps"])
_LENGTH_FIELDS = {"m": "length_m", "ft": "length_ft"}
"""The units that a record keeps. A length in any other becomes kilometres."""
_RENEWING = frozenset(["length", "phases", "units", "rg", "xg"])
"""The simple properties after which OpenDSS recalculates the admittance of a line."""
_UNCONVERTED = warning(
    Study.HARMONICS,
    "as in OpenDSS, the default rg and xg are ohms per kft, but count per unit of the line's length. "
    "In metres or feet that can turn a reactance negative. Give it rg and xg, or rg=0 xg=0.",
)

_NO_CROSS_SECTION = warning(
    Study.ALL,
    "like copies no geometry or spacing, so it has the default impedance. OpenDSS gives it that or, "
    "after a solution, the whole impedance of the other line per unit of length. Give them again.",
)
_PART_MATRICES = warning(
    Study.ALL,
    "a matrix has replaced its geometry or spacing. The other matrices follow from its sequence "
    "values, whereas OpenDSS keeps those that it last calculated. Give all three.",
)
_CABLE_AS_NEUTRAL = warning(
    Study.ALL,
    "a cable beyond its nphases counts as a bare conductor, whereas OpenDSS may make it a phase. Give "
    "that conductor a WireData, or count it in nphases.",
)
_LATE_EDIT = warning(
    Study.ALL,
    "like, b1 or b0 has changed it after a solution, whereas OpenDSS may keep its earlier admittance. "
    "Give its length again in that edit.",
)
_STALE_EARTH = warning(
    Study.ALL,
    "it has its own earthmodel, whereas OpenDSS may keep that of an earlier line, or Deri's for the "
    "first with a spacing. Give each earth model a separate LineGeometry.",
)


class _Code(NamedTuple):
    """All that the constants of a line depend on, so that equal lines share one record."""

    source: DssLineCode | None
    sequence: tuple[float, ...]
    matrices: Matrices
    phases: int
    per: str
    earth: tuple[float, float, float, float, float]
    """The base frequency, rg, xg, rho, and the frequency that xg is for."""


class DssLine(Constants, CircuitElement):
    KIND = "Line"
    PROPERTIES = f"""bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 rmatrix xmatrix cmatrix
        switch rg xg rho geometry units spacing wires earthmodel cncables tscables b1 b0 -seasons
        -ratings -linetype normamps {RELIABILITY} {LAST}"""
    NOT_COPIED = """code geometry places units per earthmodel is_stale stale_since renewed_at
        has_late_edit rg xg rho has_rho xg_hz"""
    PER_ELEMENT = ("bus1", "bus2", "length")
    NOT_REPEATED = ("like", "rho", "spacing")

    length: NonNegative = 1.0
    earthmodel: EarthModel
    code: DssLineCode | None = None
    geometry: DssGeometry | None = None
    places: list[Place] | None = None
    per = ""
    """The unit of length that the impedances are for."""
    conductor_count = 3
    is_stale = False
    """The sequence values have changed, and will replace the matrices."""
    stale_since = 0
    """The circuit's build count at that change. OpenDSS replaces the matrices at the next build."""
    former = Constants.sequence
    """The sequence values that OpenDSS's matrices hold until then."""
    renewed_at = 0
    """The circuit's build count at the last edit that makes OpenDSS recalculate the admittance."""
    has_late_edit = False
    """Whether it has changed after a build, but only in ways that trigger no recalculation."""
    lost_by_like = False
    """Whether `like` left its pending values out of the matrices; otherwise a code did."""
    discarded = NO_VALUES
    """The matrices that were assigned while it was stale, which the sequence values replace."""
    overwritten = NO_VALUES
    """The zero-sequence values overwritten by the positive-sequence ones while it had one phase."""
    has_capacitance = False
    has_rho = False
    had_cross_section = False
    """Whether a matrix has replaced its geometry or spacing."""
    lacks_cross_section = False
    """Whether it is like a line with a geometry or a spacing, and has been given no constants."""

    def __init__(self, name: str, circuit: ScriptState) -> None:
        CircuitElement.__init__(self, name, circuit)
        self.earthmodel = circuit.options.earthmodel
        if circuit.builds:
            self._renew()
        self.xg_hz = self.capacitance_hz = self.basefreq

    def terminals(self) -> Sequence[Terminal]:
        return self.terminal(self.bus1, 1), self.terminal(self.bus2, 2)

    @property
    def _has_cross_section(self) -> bool:
        """Whether a geometry or a spacing gives its constants."""
        return self.geometry is not None or self.places is not None

    def assign(self, pairs: Pairs) -> dict[str, Any]:
        self._follow_builds()
        assigned = super().assign(pairs)
        if self.renewed_at != self.circuit.builds and not _RENEWING.isdisjoint(assigned):
            self._renew()
        return assigned

    def _renew(self, *, is_noticed: bool = True) -> None:
        """Record a change of its admittance, and whether OpenDSS notices the change after a build."""
        if self.renewed_at != self.circuit.builds:
            self.has_late_edit = not is_noticed
            if is_noticed:
                self.renewed_at = self.circuit.builds

    def _follow_builds(self) -> None:
        """Apply the effect that a Solve or CalcVoltageBases since its last edit has in OpenDSS."""
        if self.is_stale and self.stale_since != self.circuit.builds:
            self._apply_sequence()

    def _apply_sequence(self) -> None:
        """Apply new sequence values, as a build does.

        The first such build converts the default capacitance from per kft to the line's units.
        """
        if not self.has_capacitance and self.units:
            sequence, share = self.sequence, METRES[self.units] / METRES["kft"]
            self.sequence = (*sequence[:4], sequence[4] * share, sequence[5] * share)
        self.has_capacitance = True
        self._replace_matrices()

    def _replace_matrices(self) -> None:
        """Derive the matrices from the sequence values.

        With one phase, OpenDSS overwrites the zero-sequence values, which shows if the line or a
        copy of it gets more phases.
        """
        if self.phases == 1:
            self.sequence, lost = sequence_of_one_phase(self.sequence, self.given)
            self.overwritten = self.overwritten | lost if self.overwritten else lost
        self.defaults = without_names(without_names(ALL_VALUES, self.given), self.overwritten)
        self.pending = NO_VALUES
        self.matrices, self.is_stale = NO_MATRICES, False
        self.former, self.capacitance_hz = self.sequence, self.basefreq

    def use_sequence(self, name: str) -> None:
        self._renew(is_noticed=name[0] != "b")
        self._use_direct_values(name[0] in "cb")
        self.is_symmetrical = self.is_stale = True
        self.stale_since = self.circuit.builds
        if name[1] == "0" and self.overwritten:
            self.overwritten -= {name.replace("b", "c")}
        if self.discarded:
            self.discarded -= {f"{name[0]}matrix".replace("b", "c")}

    def use_matrix(self, name: str) -> None:
        self.had_cross_section |= self._has_cross_section
        self._renew()
        self._use_direct_values(name == "cmatrix")
        self.is_symmetrical = False
        if self.is_stale:
            self.discarded |= {name}
        elif self.discarded:
            self.discarded -= {name}

    def _use_direct_values(self, is_capacitance: bool) -> None:
        has_cables = self.places and isinstance(self.places[0].wire, conductors.DssCable)
        # OpenDSS sets the rating of cables only in a solution.
        if has_cables and "normamps" not in self.given:
            self.normamps = Constants.normamps
        self.code = self.geometry = self.places = None
        self.units = self.per = ""
        self.lacks_cross_section = False
        self.has_capacitance = self.has_capacitance or is_capacitance

    def on_switch(self, text: str) -> None:
        if syntax.flag(text):
            self._renew()
            self._use_direct_values(False)
            self.sequence, self.length, self.is_stale = (1.0, 1.0, 1.0, 1.0, 1.1, 1.0), 0.001, True
            self.given = self.given.union(ALL_VALUES, ["length"])
            self.pending, self.discarded, self.overwritten = ALL_VALUES, NO_VALUES, NO_VALUES
            self.stale_since = self.circuit.builds

    def copy_from(self, other: Self) -> None:
        self._renew(is_noticed=other.phases != self.phases)
        other._follow_builds()
        super().copy_from(other)
        self.lacks_cross_section |= other._has_cross_section
        if other.is_stale:
            r, x, c = other.matrices
            defaults = from_sequence(sequence_of_line(other.former, other.phases), other.phases)
            self.matrices = r or defaults[0], x or defaults[1], c or defaults[2]
            self._keep_susceptance()
            self.lost_by_like = True
            if not self.is_stale:
                self.discarded = NO_VALUES
        if self.is_stale and not other.is_symmetrical:
            pairs = zip(MATRIX_NAMES, other.matrices, strict=True)
            self.discarded |= {name for name, rows in pairs if rows}

    def on_units(self, text: str) -> None:
        if not self.units:
            super().on_units(text)
        elif self.code is None and not self.per:
            self.per = self.units

    def on_phases(self, text: str) -> None:
        if self.phases == self.conductor_count:
            return
        if not self.is_symmetrical:
            self.phases = self.conductor_count
            self.warn(f"phases={text} is ignored, as in OpenDSS: its constants have {self.phases}.")
            return
        self.conductor_count = self.phases
        self._replace_matrices()

    def on_linecode(self, text: str) -> None:
        self.code = code = self.other(DssLineCode, text)
        self._renew()
        self.take_given(code, ALL_VALUES | _RATING if code.is_symmetrical else _RATING)
        self.capacitance_hz = code.basefreq
        self.geometry = self.places = None
        self.phases = self.conductor_count = code.phases
        self.basefreq, self.per, self.normamps = code.basefreq, code.units, code.normamps
        self.rg, self.xg, self.rho = code.rg, code.xg, code.rho
        self.xg_hz, self.lacks_cross_section = code.basefreq, False
        self.is_symmetrical, self.matrices = code.is_symmetrical, code.matrices
        if code.is_symmetrical:
            self.sequence, self.overwritten = code.sequence, NO_VALUES
            self._replace_matrices()
        else:
            self.defaults, self.pending, self.lost_by_like = code.defaults, code.pending, False
        self.discarded = frozenset(MATRIX_NAMES) if self.is_stale else NO_VALUES

    def on_basefreq(self, text: str) -> None:
        """OpenDSS keeps the susceptance until a new sequence value makes it recalculate."""
        if not self.is_stale:
            self._keep_susceptance()

    def _keep_susceptance(self) -> None:
        ratio, self.capacitance_hz = self.capacitance_hz / self.basefreq, self.basefreq
        if ratio != 1 and not self._has_cross_section:
            r, x, c = self.matrices
            c = c or from_sequence(sequence_of_line(self.sequence, self.phases), self.phases)[2]
            self.matrices = r, x, scaled(c, ratio)

    def on_xg(self, text: str) -> None:
        self.xg_hz = self.basefreq

    def on_rho(self, text: str) -> None:
        self.has_rho, self.xg_hz = True, self.basefreq
        if self.geometry is not None:
            self.geometry.rho = self.rho

    def on_geometry(self, text: str) -> None:
        geometry = self.other(DssGeometry, text)
        self._use_cross_section(geometry.kept)
        self.geometry, self.normamps = geometry, geometry.normamps
        if self.has_rho:
            geometry.rho = self.rho

    def on_spacing(self, text: str) -> None:
        spacing = self.other(DssSpacing, text)
        self._use_cross_section(min(spacing.nphases, spacing.nconds))
        self.places = spacing.places()

    def _use_cross_section(self, phases: int) -> None:
        if not phases:
            raise InputError("it has no conductors.")
        self._renew()
        self.code = self.geometry = self.places = None
        self.phases = self.conductor_count = phases
        self.matrices, self.is_symmetrical, self.is_stale = NO_MATRICES, False, False
        self.defaults = ALL_VALUES.difference(self.given, self.overwritten)
        self.pending = self.discarded = NO_VALUES
        self.lacks_cross_section = False

    def _assign_wires(self, kind: type[conductors.DssWire], text: str) -> None:
        if self.places is None:
            raise InputError("spacing must come before it.")
        conductors.fill(self, self.places, self.phases, kind, text)
        if first := self.places[0].wire:
            self.normamps = first.normamps

    on_wires = partialmethod(_assign_wires, conductors.DssWire)
    on_cncables = partialmethod(_assign_wires, conductors.DssConcentricCable)
    on_tscables = partialmethod(_assign_wires, conductors.DssTapeCable)

    def build(self, assembly: Assembly) -> Iterable[Element]:
        first, second = self.terminals()
        starts, ends = first.conductors(self.phases), second.conductors(self.phases)
        fields: dict[str, Any] = {}
        if self.is_stale:
            self._apply_sequence()
        if self.pending or self.discarded or (self.overwritten and self.phases > 1):
            for text in self._lost_values():
                assembly.warn_once(self, f"as in OpenDSS, {text}")
        if self.has_late_edit:
            assembly.caveat(self, _LATE_EDIT)
        if self.lacks_cross_section:
            assembly.caveat(self, _NO_CROSS_SECTION)
        if self.had_cross_section and None in self.matrices and not self.is_symmetrical:
            assembly.caveat(self, _PART_MATRICES)
        if self.opened:
            if len(set(starts)) == len(set(ends)) == self.phases:
                for number, field, names in ((0, "open_at_from", starts), (1, "open_at_to", ends)):
                    opened = tuple(c for k, c in enumerate(names) if (number, k) in self.opened)
                    fields[field] = packed(opened) or None
            else:
                starts, ends = self.with_open_nodes(0, starts), self.with_open_nodes(1, ends)
        code = self._cross_section(assembly) if self._has_cross_section else self._code(assembly)
        if (unit := self._length_unit) in _LENGTH_FIELDS:
            fields[_LENGTH_FIELDS[unit]] = self.length
        else:
            fields["length_km"] = self.length * METRES[unit] / 1e3
        yield Line(
            name=assembly.name(Line, self),
            from_bus=first.bus,
            to_bus=second.bus,
            conductors=packed(starts),
            to_conductors=None if ends == starts else packed(ends),
            code=code,
            amps=self.normamps if self.normamps > 0 else None,
            **fields,
        )

    def _lost_values(self) -> Iterator[str]:
        """Yield a warning for each way in which the order of assignments has discarded values."""
        if self.pending and self.lost_by_like:
            yield (
                "like copies a line's impedance from before its r1, x1 or switch was set; give one "
                "of them again."
            )
        elif self.pending:
            names = ", ".join(name for name in SEQUENCE_NAMES if name in self.pending)
            yield (
                f"its LineCode has a matrix, so the code's {names} had no effect. Give the code all "
                "three matrices, or the matrix on a separate line after the sequence values."
            )
        if self.discarded:
            names = ", ".join(name for name in MATRIX_NAMES if name in self.discarded)
            yield (
                f"its sequence values or switch=yes replace the {names} that it got afterwards, "
                "directly or by linecode or like. Give only one of the two, or Solve between them."
            )
        if self.overwritten and self.phases > 1 and not self._has_cross_section:
            values = [
                f"{name}={self.sequence[index]:g}"
                for (name, index), rows in zip(ZERO_SEQUENCE, self.matrices, strict=True)
                if name in self.overwritten and rows is None
            ]
            if values:
                yield (
                    "its zero-sequence values were set to the positive-sequence ones on a line of "
                    f"one phase, so it has {', '.join(values)}. Give them after phases."
                )

    def takes_default(self, attribute: str) -> bool:
        if attribute in ALL_VALUES:
            return attribute in self.defaults and not self._has_cross_section
        if attribute in self.given:
            return False
        if attribute == "length":  # Without a length, values given directly are for the whole line.
            return self._has_cross_section or self.code is not None
        return self.normamps == Constants.normamps and not self._has_cross_section

    def wiring(self) -> Hashable | None:
        first, second = self.bus1, self.bus2
        if not (first and second) or self.opened or self.places is not None:
            return None
        return first.nodes, second.nodes

    @classmethod
    def from_templates(
        cls, assembly: Assembly, elements: list[Any], templates: list[Template]
    ) -> list[Line]:
        units = {template: template.element._length_unit for template in set(templates)}
        pairs = list(zip(elements, map(units.__getitem__, templates), strict=True))
        lengths = {
            field: [line.length if own == unit else None for line, own in pairs]
            for unit, field in _LENGTH_FIELDS.items()
            if unit in units.values()
        }
        lengths["length_km"] = [
            None if unit in _LENGTH_FIELDS else line.length * METRES[unit] / 1e3
            for line, unit in pairs
        ]
        return checked_copies(
            [template.record for template in templates],
            name=[line.name for line in elements],
            from_bus=[line.bus1.bus for line in elements],
            to_bus=[line.bus2.bus for line in elements],
            **lengths,
        )

    @classmethod
    def bus_names(cls, elements: Iterable[Any]) -> list[str]:
        return [
            end.bus
            for line in elements
            for end in ((line.bus1, line.bus2) if line.bus1 and line.bus2 else line.terminals())
        ]

    @property
    def _length_unit(self) -> str:
        return self.units or ("" if self._has_cross_section else self.per or "km")

    def _cross_section(self, assembly: Assembly) -> str:
        geometry, places = self.geometry, self.places or []
        phases, rho = self.phases, self.rho if self.has_rho else 100.0
        if geometry is not None:
            places, phases, rho = geometry.places, geometry.nphases, geometry.rho
            if geometry.kept != self.phases:
                raise InputError(f"{geometry.label} has changed its size since this line took it.")

        if any(isinstance(place.wire, conductors.DssCable) for place in places[phases:]):
            assembly.caveat(self, _CABLE_AS_NEUTRAL)
        if self._has_stale_earth(assembly):
            assembly.caveat(self, _STALE_EARTH)

        def make() -> LineGeometry:
            name = assembly.name(LineGeometry, geometry or self)
            return conductors.cross_section(name, places, phases, self.phases, self.earthmodel, rho)

        layout = geometry or tuple((p.x, p.height, p.unit, p.wire) for p in places)
        return assembly.share((layout, self.phases, self.earthmodel, rho), make)

    def _has_stale_earth(self, assembly: Assembly) -> bool:
        """Return whether OpenDSS may calculate its constants before it applies its earth model."""
        models, geometry, model = assembly.earth_models, self.geometry, self.earthmodel
        earlier = models[geometry] or {"deri" if geometry is None else model}
        is_stale = earlier != {model}
        models[geometry].add(model)
        models[None].add(model)
        return is_stale

    def _code(self, assembly: Assembly) -> str:
        earth, per = (self.basefreq, self.rg, self.xg, self.rho, self.xg_hz), self.per or self.units
        code = _Code(self.code, self.sequence, self.matrices, self.phases, per or "km", earth)

        def make() -> LineCode:
            if per not in ("", "kft") and (self.rg == Constants.rg or self.xg == Constants.xg):
                assembly.caveat(self.code or self, _UNCONVERTED)
            name = assembly.name(LineCode, self.code or self)
            return _line_code(name, code, assembly.frequency_hz)

        return assembly.share(code, make)


def _line_code(name: str, code: _Code, frequency_hz: float) -> LineCode:
    """Return the record of a line code.

    At another frequency the earth return changes as in Carson's equations: R as f, and X as
    f·ln(1/√f).
    """
    per: Any = code.per if code.per in KM_PER else "m"
    scale = METRES[per] / METRES[code.per]
    sequence = sequence_of_line(code.sequence, code.phases)
    r1, x1, r0, x0, c1, c0 = (value * scale for value in sequence)
    base_hz, rg, xg, rho, xg_hz = code.earth
    ratio, rg, xg = frequency_hz / base_hz, scale * rg, scale * xg / earth_depths(rho, xg_hz)
    common: dict[str, Any] = {"name": name, "per": per, "earth_ohm": (ratio * rg, ratio * xg)}
    if code.matrices == NO_MATRICES and ratio == 1:
        return LineCode(z1_ohm=(r1, x1), z0_ohm=(r0, x0), c1_nf=c1, c0_nf=c0, **common)
    r, x, c = (
        scaled(given, scale) if given else balanced(*pair, code.phases)
        for given, pair in zip(code.matrices, ((r1, r0), (x1, x0), (c1, c0)), strict=True)
    )
    if ratio != 1:
        r, x = scaled(r, 1, rg * (ratio - 1)), scaled(x, ratio, -xg * math.log(ratio) * ratio)
    return LineCode(r_ohm=r, x_ohm=x, c_nf=c if any(map(any, c)) else None, **common)


def earth_depths(rho: float, frequency_hz: float) -> float:
    """Return 2·ln(658.5·√(ρ/f)), which is OpenDSS's xg over the x of `LineCode.earth_ohm`."""
    return 2 * math.log(658.5 * math.sqrt(rho / frequency_hz))
