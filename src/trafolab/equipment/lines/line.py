"""Lines and switches."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from trafolab.equipment.bus import check_ratings
from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.lines.line_type import LineType
from trafolab.equipment.lines.size_names import looks_like_a_size
from trafolab.equipment.lines.sizes import SizedLine, sized_line
from trafolab.equipment.lines.travelling_waves import distributed_parts
from trafolab.equipment.parts import (
    PHASES,
    Branches,
    Element,
    IecModel,
    IecRules,
    Node,
    Part,
    Role,
    Setting,
    TemplateKey,
    between,
    nodes_at,
    series_incidence,
)
from trafolab.equipment.phasors import phase_matrix
from trafolab.equipment.record import (
    Conductors,
    Matrix,
    Name,
    NonNegative,
    Ordinal,
    Positive,
    Real,
    Record,
)
from trafolab.equipment.unused import unused
from trafolab.errors import InputError, suggestion
from trafolab.messages import tr
from trafolab.numerics.arrays import Complexes, Reals
from trafolab.numerics.dense import kron_reduced

KM_PER = {"km": 1.0, "m": 1e-3, "mile": 1.609344, "kft": 0.3048, "ft": 0.3048e-3}


@cache
def line_model_caveats(model: str) -> tuple[Caveat, ...]:
    """Return the caveat of every line of a model. It is cached, since a feeder has thousands."""
    if model == "pi":
        return (
            Caveat(tr("one π section, with its R and L at the power frequency"), Study.TRANSIENT),
        )
    waves = tr("travelling waves, with constant R and L, and R lumped at its ends and its middle")
    return (Caveat(waves, Study.TRANSIENT),)


def square(owner: Record, field: str, rows: Sequence[Sequence[float]]) -> Reals:
    """Return a symmetric matrix from its full rows or its lower triangle."""
    size, lengths = len(rows), [len(row) for row in rows]
    if lengths not in ([size] * size, list(range(1, size + 1))):
        owner._refuse(
            f"{field} is neither square nor a lower triangle: its rows have {lengths} values."
        )
    if lengths[0] == size and tuple(zip(*rows, strict=True)) == rows:
        return np.array(rows)
    matrix = np.array([[rows[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)])
    if lengths[0] == size and (np.abs(matrix - rows) > 1e-6 * np.abs(rows)).any():
        owner._refuse(f"{field} is not symmetric.")
    return matrix


class LineCode(LineType, frozen=True, kw_only=True):
    """The series impedance and shunt capacitance of a type of line, per unit length.

    Give them as phase matrices or as sequence values. Lines refer to the code by its name.
    """

    per: Literal["km", "m", "mile", "kft", "ft"] = "km"
    """The unit of length that the values refer to."""
    r_ohm: Matrix | None = None
    """Resistance matrix, in full or as its lower triangle."""
    x_ohm: Matrix | None = None
    """Reactance matrix at the network's frequency."""
    c_nf: Matrix | None = None
    """Nodal capacitance matrix."""
    b_us: Matrix | None = None
    """Nodal susceptance matrix in microsiemens, instead of `c_nf`."""
    z1_ohm: tuple[Real, Real] | None = None
    """Positive-sequence resistance and reactance, instead of the matrices."""
    z0_ohm: tuple[Real, Real] | None = None
    """Zero-sequence resistance and reactance."""
    c1_nf: Real = 0.0
    """Positive-sequence capacitance."""
    c0_nf: Real | None = None
    """Zero-sequence capacitance; equal to `c1_nf` if not given."""
    keep: Ordinal | None = None
    """The number of conductors of the matrices to keep. The rest are taken as grounded along the
    line, and eliminated by Kron reduction."""
    earth_ohm: tuple[Real, Real] | None = None
    """r and x of a frequency-dependent earth return: at order h, every entry of R + jhX gains r·(h
    − 1) − j·x·h·ln h. Carson's equations give π²·f/10⁴ and 2π·f/10⁴ ohms per kilometre."""

    def _check(self) -> None:
        self._one_of("r_ohm", "z1_ohm")
        self._both_or_neither("r_ohm", "x_ohm")
        self._both_or_neither("z1_ohm", "z0_ohm")
        self._one_of("c_nf", "b_us", required=False)
        if (self.c_nf or self.b_us) and (self.c1_nf or self.c0_nf):
            self._refuse("give the capacitance as a matrix or as sequence values, not both.")
        sizes = {}
        for field in ("r_ohm", "x_ohm", "c_nf", "b_us"):
            if rows := getattr(self, field):
                sizes[field] = len(rows)
                # A lower triangle has the right shape, and is symmetric whatever its values.
                if list(map(len, rows)) != list(range(1, len(rows) + 1)):
                    square(self, field, rows)
        if len(set(sizes.values())) > 1:
            self._refuse(f"the matrices differ in size: {sizes}.")
        if self.keep is not None and self.keep > sizes.get("r_ohm", 0):
            self._refuse(f"keep = {self.keep} needs matrices of at least that size.")

    def _ohms(self, count: int) -> Complexes:
        if self.r_ohm and self.x_ohm:
            return square(self, "r_ohm", self.r_ohm) + 1j * square(self, "x_ohm", self.x_ohm)
        assert self.z1_ohm and self.z0_ohm
        size = len(self.c_nf or self.b_us or range(count))
        return phase_matrix(complex(*self.z1_ohm), complex(*self.z0_ohm), size)

    def _law(self, frequency_hz: float, count: int) -> Callable[[float], Complexes] | None:
        return None if self.earth_ohm is None else _EarthReturnLaw(self, count)

    def _caveats(self) -> Iterable[Caveat]:
        text = tr("the same R and L at every order (set earth_ohm, or use a geometry)")
        return (Caveat(text, Study.HARMONICS),) if self.earth_ohm is None else ()

    def _per_km(self, frequency_hz: float, count: int) -> tuple[Complexes, Reals]:
        ohms = self._ohms(count)
        if self.c_nf:
            nanofarads = square(self, "c_nf", self.c_nf)
        elif self.b_us:
            nanofarads = 1e3 * square(self, "b_us", self.b_us) / (2 * math.pi * frequency_hz)
        else:
            zero = self.c1_nf if self.c0_nf is None else self.c0_nf
            nanofarads = phase_matrix(self.c1_nf, zero, len(ohms)).real
        keep, km = self.keep or len(ohms), KM_PER[self.per]
        return kron_reduced(ohms, keep) / km, 1e-9 * nanofarads[:keep, :keep] / km


@dataclass(frozen=True)
class _EarthReturnLaw:
    """The ohms per kilometre at order h of a code with a frequency-dependent earth return."""

    code: LineCode
    count: int

    @cached_property
    def _terms(self) -> Complexes:
        """The coefficients of 1, h and h·ln h in each entry."""
        assert self.code.earth_ohm is not None
        ohms, (r, x) = self.code._ohms(self.count), self.code.earth_ohm
        terms = np.dstack(np.broadcast_arrays(ohms.real - r, 1j * ohms.imag + r, -1j * x))
        return np.asarray(terms / KM_PER[self.code.per])

    def __call__(self, order: float) -> Complexes:
        ohms = self._terms.dot((1, order, order * math.log(order)))
        return kron_reduced(ohms, self.code.keep or len(ohms))


class Link(Element, frozen=True, kw_only=True):
    """Base class of the devices that connect each conductor of one bus to another bus."""

    from_bus: Name
    """The bus at one end."""
    to_bus: Name
    """The bus at the other end."""
    conductors: Conductors = "abc"
    """The conductors at `from_bus`."""
    to_conductors: Conductors | None = None
    """The conductors at `to_bus`, if they differ."""
    amps: Positive | None = None
    """Rated current."""

    def _check(self) -> None:
        if self.to_conductors is not None and len(self.to_conductors) != len(self.conductors):
            self._refuse("conductors and to_conductors differ in number.")

    def _ends(self) -> tuple[tuple[Node, ...], tuple[Node, ...]]:
        starts = nodes_at(self.from_bus, self.conductors)
        return starts, nodes_at(self.to_bus, self.to_conductors or self.conductors)

    @property
    def _open_conductors(self) -> list[str]:
        """The conductors that are open at either end, by their names at `from_bus`."""
        raise NotImplementedError

    def _rating(self, setting: Setting) -> float | None:
        return self.amps

    def _rated_amps(self, setting: Setting) -> Mapping[str, float]:
        amps = self._rating(setting)
        return {self.from_bus: amps, self.to_bus: amps} if amps else {}


class Line(Link, frozen=True, kw_only=True):
    """An overhead line or a cable, modelled as one π section or with distributed constants.

    It has any number of conductors, in the order of its `LineCode` or `LineGeometry`. A neutral is
    an ordinary conductor.
    """

    code: Name
    """The name of a line code or a line geometry. If the case has none of that name, a size with
    typical dimensions, such as "4/0 Cu 15kV", "2 runs 4x240 mm2 Al 1kV" or "336.4 kcmil ACSR"."""
    length_km: NonNegative | None = None
    """Length. Give this, `length_m` or `length_ft`."""
    length_m: NonNegative | None = None
    """Length in metres."""
    length_ft: NonNegative | None = None
    """Length in feet."""
    open_at_from: Conductors | None = None
    """Conductors that are open at `from_bus`."""
    open_at_to: Conductors | None = None
    """Conductors that are open at `to_bus`."""
    model: Literal["pi", "distributed"] = "pi"
    """One π section, or distributed constants: the exact long-line equations in phasor studies, and
    travelling waves (the constant-parameter Bergeron model) in the time domain."""
    end_temperature_c: Annotated[float, Meta(ge=20, le=400)] | None = None
    """Its temperature at the end of a fault, for the minimum currents of IEC 60909. If not given, it
    is the `line_temperature_c` of the study."""

    _is_line = True

    def _check(self) -> None:
        super()._check()
        if self.length_km is None or self.length_m is not None or self.length_ft is not None:
            self._one_of("length_km", "length_m", "length_ft")
        if self.open_at_from or self.open_at_to:
            ends = (self.conductors, self.to_conductors or self.conductors)
            for opened, present in zip((self.open_at_from, self.open_at_to), ends, strict=True):
                if absent := set(opened or ()) - set(present):
                    self._refuse(f"it has no conductor '{min(absent)}' to open.")

    @property
    def _length_km(self) -> float:
        if self.length_km is not None:
            return self.length_km
        return (self.length_m or 0) * KM_PER["m"] + (self.length_ft or 0) * KM_PER["ft"]

    @property
    def _open_conductors(self) -> list[str]:
        near, far = tuple(self.open_at_from or ()), tuple(self.open_at_to or ())
        ends = zip(self.conductors, self.to_conductors or self.conductors, strict=True)
        return [start for start, end in ends if start in near or end in far]

    def _rating(self, setting: Setting) -> float | None:
        return self.amps or self._type(setting.line_codes).amps

    def _type(self, codes: Mapping[str, LineType]) -> LineType | SizedLine:
        """Return its line code or geometry among `codes`, or else the size that it names."""
        if self.code in codes:
            return codes[self.code]
        cause = f"there is no line code or geometry '{self.code}'"
        hint = suggestion(self.code, codes)
        if not looks_like_a_size(self.code):
            self._refuse(f"{cause}.{hint}")
        try:
            return sized_line(self.code, self.conductors)
        except InputError as error:
            self._refuse(f"{cause}.{hint} As a size: {error}")

    def _parts(self, setting: Setting) -> Sequence[Part]:
        starts, ends = self._ends()
        nodes = starts + ends
        parts = []
        if self.open_at_from or self.open_at_to:
            opened = [c in tuple(self.open_at_from or ()) for _, c in starts]
            opened += [c in tuple(self.open_at_to or ()) for _, c in ends]
            gaps = {k: (nodes[k], self._inner(k)) for k, is_open in enumerate(opened) if is_open}
            parts.append(between(list(gaps.values()), 0, Role.SERIES, is_impedance=False))
            nodes = tuple(gaps[k][1] if k in gaps else node for k, node in enumerate(nodes))
        key, km = self._model_key(setting), self._length_km
        if key not in setting.line_models:
            setting.line_models[key] = self._model(setting)
        series, shunt = setting.line_models[key]
        if self.model == "distributed" and km:
            hz, law = setting.frequency_hz, series.law and partial(_times, km, series.law)
            farads = (shunt.matrix.imag if shunt else 0 * series.matrix.real) / (math.pi * hz)
            try:
                return [*parts, *distributed_parts(nodes, km * series.matrix, km * farads, hz, law)]
            except InputError as error:
                self._refuse(str(error))
        parts.append(Part(nodes, series, km))
        if shunt is not None:
            parts += Part(nodes[: len(starts)], shunt, km), Part(nodes[len(starts) :], shunt, km)
        return parts

    @property
    def _assumes_end_temperature(self) -> bool:
        return self.end_temperature_c is None

    def _iec60909(self, rules: IecRules) -> IecModel:
        """Of its capacitance, only that of the zero sequence is kept."""
        parts = list(
            (self if self.model == "pi" else self.replace(model="pi"))._parts(rules.setting)
        )
        is_phase = np.array([conductor in PHASES for conductor in self.conductors])
        common = np.diag(~is_phase) + np.outer(is_phase, is_phase) / max(is_phase.sum(), 1)
        for k, part in enumerate(parts):
            matrix = part.branches.matrix
            if part.branches.role is Role.STRAY:
                matrix = common @ matrix @ common
            elif part.branches.is_impedance:
                matrix = (
                    rules.resistance_factor(self.end_temperature_c) * matrix.real + 1j * matrix.imag
                )
            parts[k] = part._replace(branches=replace(part.branches, matrix=matrix))
        return IecModel(parts)

    def _template_key(self) -> TemplateKey | None:
        is_open = self.open_at_from or self.open_at_to
        if is_open or self.from_bus == self.to_bus or self.model != "pi":
            return None
        key = type(self), self.code, self.conductors, self.to_conductors, self.end_temperature_c
        return key, (self.from_bus, self.to_bus), self._length_km, ()

    def _caveats(self) -> Iterable[Caveat]:
        return line_model_caveats(self.model)

    def _model_key(self, setting: Setting) -> tuple[str, Hashable]:
        """What lines of the same constants share. Those of a size depend on which is the neutral."""
        is_defined = self.code in setting.line_codes
        return self.code, len(self.conductors) if is_defined else self.conductors

    def _model(self, setting: Setting) -> tuple[Branches, Branches | None]:
        count, code = len(self.conductors), self._type(setting.line_codes)
        ohms, farads = code._per_km(setting.frequency_hz, count)
        if len(ohms) != count:
            self._refuse(
                f"it has {count} conductors ({', '.join(self.conductors)}), but code "
                f"'{self.code}' describes {len(ohms)}; set conductors to match."
            )
        law = code._law(setting.frequency_hz, count)
        series = Branches(series_incidence(count), ohms, True, Role.SERIES, law=law)
        if not farads.any():
            return series, None
        half = np.asarray(1j * math.pi * setting.frequency_hz * farads)
        return series, Branches(np.eye(count), half, False, Role.STRAY)


def _times(km: float, law: Callable[[float], Complexes], order: float) -> Complexes:
    return km * law(order)


class Switch(Link, frozen=True, kw_only=True):
    """An ideal switch or circuit breaker, with one pole for each conductor.

    A closed pole has exactly zero impedance, and results still report its current.
    """

    closed: bool | tuple[bool, ...] = True
    """Whether it is closed, for all poles or for each."""
    breaking_ka: Positive | None = None
    """Rated symmetrical rms breaking (interrupting) current, which fault studies check."""
    peak_ka: Positive | None = None
    """Rated peak withstand or making current."""
    short_time_ka: Positive | None = None
    """Rated short-time withstand current, rms."""
    short_time_s: Positive = 1.0
    """The duration of `short_time_ka`."""

    def _caveats(self) -> Iterable[Caveat]:
        if self.short_time_ka or self.short_time_s == 1:
            return ()
        return unused(self, "short_time_s", tr("it has no short_time_ka"))

    def _check(self) -> None:
        super()._check()
        check_ratings(self)
        self._check_counts("closed", len(self.conductors), "conductors")

    @property
    def _poles_closed(self) -> tuple[bool, ...]:
        return self._each("closed", len(self.conductors))

    @property
    def _open_conductors(self) -> list[str]:
        poles = zip(self.conductors, self._poles_closed, strict=True)
        return [conductor for conductor, closed in poles if not closed]

    def _iec60909(self, rules: IecRules) -> IecModel:
        return IecModel(self._parts(rules.setting))

    def _parts(self, setting: Setting) -> Sequence[Part]:
        poles = list(zip(*self._ends(), strict=True))
        # Zero ohms when closed, zero siemens when open.
        return [
            between([pole], 0, Role.SERIES, is_impedance=closed)
            for pole, closed in zip(poles, self._poles_closed, strict=True)
        ]
