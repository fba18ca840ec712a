"""Transformers that are described by their nameplate."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations
from operator import attrgetter
from typing import Annotated, Literal, Self

from msgspec import Meta
from msgspec.structs import force_setattr

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.magnetics.steel import checking
from trafolab.equipment.parts import (
    GROUND,
    INNER,
    PHASES,
    IecModel,
    IecRules,
    Node,
    Part,
    RatedCoil,
    Role,
    Setting,
    TemplateKey,
    between,
)
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.record import (
    Conductors,
    FaultMultiple,
    Name,
    NonNegative,
    Ordinal,
    Positive,
    Real,
    Record,
)
from trafolab.equipment.shunt import OPEN, star_node
from trafolab.equipment.transformers.buried_delta import ASSUMED_RATING_SHARE
from trafolab.equipment.transformers.cooling import cooling_error, top_stage_text
from trafolab.equipment.transformers.design import Design
from trafolab.equipment.transformers.measured_core import MeasuredCore, measured_core
from trafolab.equipment.transformers.model import TransformerModel, transformer_model
from trafolab.equipment.transformers.nameplate import NAMEPLATE_FIELDS, Nameplate
from trafolab.equipment.transformers.readings import NoLoadTests, TapTests, ZeroSequenceTests
from trafolab.equipment.transformers.saturation import Saturation, saturable_branches
from trafolab.equipment.transformers.thermal import CoolingStages, Tank, Thermal, rated_load_loss
from trafolab.equipment.transformers.vector_group import Connection
from trafolab.equipment.transformers.wiring import CENTRE, STAR, Terminal
from trafolab.equipment.unused import unused
from trafolab.messages import tr

MAX_WINDINGS = 24
_LOADING_STUDIES = Study.FLOW | Study.SERIES


@cache
def _linear_core() -> tuple[Caveat, Caveat]:
    warning = tr(
        "it is energised, but its core is linear, so no inrush can show. Give it "
        "`saturation = {{}}` or its own curve, or use --saturate."
    )
    linear = Caveat(tr("a linear core, which never saturates (set saturation)"), Study.DRIVEN)
    return linear, Caveat(warning, Study.ENERGISING, is_warning=True)


class Winding(Record, frozen=True, kw_only=True):
    """One winding of a `Transformer` or `Bank`: its bus, rated voltage, tap and grounding."""

    bus: Name
    """The bus that it is connected to."""
    kv: Positive
    """Rated voltage: line to line for three phases, or across the coil for a single-phase unit."""
    conductors: Conductors | None = None
    """For three phases, the lines; "abc" if not given. For a single-phase unit, the polarity end
    and then the other end, such as "ab" or "gb". One conductor means line to ground, and "a" is the
    default."""
    neutral: Name | None = None
    """The connection of the star point: "g", a conductor such as "n", or "open". If not given, it
    is open for Y and Z, and grounded for YN and ZN."""
    grounding_ohm: tuple[NonNegative, Real] | None = None
    """Resistance and reactance from the star point to ground. For a single-phase winding that point
    is its centre tap, or else its second end."""
    tap: Real | Annotated[tuple[Real, ...], Meta(min_length=3, max_length=3)] = 1.0
    """Turns per unit of the rated turns, for all phases or for each."""
    kva: Positive | None = None
    """The rating of this winding, with all cooling running. If not given, that of the transformer's
    top cooling stage, or else its `kva`. Loading, temperature and the rating in results all use the
    ratings of the windings."""
    antifloat_star: bool = True
    """Whether `antifloat_ppm` is applied once more at its star point, or at its second end."""
    centre_tap: Name | None = None
    """For a single-phase winding: the conductor at its middle, such as "n" or "g"."""
    end_bus: Name | None = None
    """For a single-phase or wye winding in series with a line: the bus where its coils end."""


class Transformer(Nameplate, frozen=True, kw_only=True):
    """A single- or three-phase transformer or autotransformer, described by its nameplate.

    It has any number of windings in any vector group. The model is the T equivalent circuit:
    leakage impedances around a magnetising branch, with coils wired as the group says. The core is
    linear unless `saturation` is given. Lists of impedances and losses go by pairs of windings:
    1-2, 1-3, ..., 2-3, and so on.

    References
    ----------
    I. F. Novais, A. A. P. Junior and S. F. de Paula Silva, *Modelagem de transformadores
    trifásicos*, Universidade Federal de Uberlândia.

    J. L. Choque Caparó, *Modelagem de transformadores de distribuição para aplicação em
    algoritmos de fluxo de potência trifásico*, master's thesis, UNESP, 2005.
    """

    windings: Annotated[tuple[Winding, ...], Meta(min_length=1, max_length=MAX_WINDINGS)]
    """The windings, in the order of the vector group."""
    group: Name | None = None
    """IEC vector group, such as "Dyn11", "YNyn0d1", "YNa0", "Ia0" or "ZN". Without an hour it
    follows ANSI: the low side lags by 30° or is in phase. Without a group the unit is single-phase.
    A buried delta has no entry in `windings`, and comes after a plus: "YNyn0+d" or "YNa0+d1"."""
    shift_deg: Real | None = None
    """For a phase-shifting zigzag, instead of the clock hour: the angle by which the low side
    leads."""
    core: Literal["bank", "three-limb", "five-limb"] | None = None
    """The core type, which sets the path of zero-sequence flux. A bank of single-phase cores is
    assumed."""
    z0_percent: Positive | tuple[Positive, ...] | None = None
    """Measured zero-sequence impedance on `kva`, fed from the first winding with a neutral and with
    the others open. Or a list with one test for each pair of windings (1-2, 1-3, 2-3): one fed, one
    shorted, and deltas closed."""
    magnetising_winding: Ordinal | None = None
    """Puts the magnetising branch across the terminals of this winding, as OpenDSS does, instead of
    between the leakage impedances."""
    antifloat_ppm: Real = 0.0
    """OpenDSS's reactance from each end of each coil to ground, in millionths of the rating."""
    saturation: Saturation | None = None
    """Gives it a core that saturates in transients and harmonics. Without it the core is linear."""
    thermal: Thermal | None = None
    """Its heat-run data, for temperature and ageing; typical values if not given."""
    cooling_stages: CoolingStages | None = None
    """Its ratings by cooling, from the lowest. `kva` is then only the base of the impedance and the
    load loss. Loading is on the top stage, and defaults in per cent are on the lowest."""
    constant_x_over_r: bool = False
    """Whether its resistance rises with the order of a harmonic as its reactance does."""
    tap_tests: TapTests | None = None
    """The impedance and the load loss at other taps than the principal one, usually the extreme ones.
    Without them, the impedance per unit of a tap's own voltage is the same on every tap."""
    no_load_tests: NoLoadTests | None = None
    """Instead of the no-load loss and the exciting current: the readings at 100 % and at any other
    voltages. With several, the core is saturable and follows them."""
    zero_sequence_tests: ZeroSequenceTests | None = None
    """Instead of `z0_percent`: the zero-sequence tests, open and shorted, from any side."""
    buried_delta_kva: Positive | None = None
    """The rating of a buried delta, for its loading; a third of the unit's is assumed."""
    through_fault_pu: FaultMultiple | None = None
    """The symmetrical current that each winding withstands, in multiples of its self-cooled rating.
    If not given, it is what the impedance of the unit lets through, and at most 40."""
    z0_star_percent: (
        Annotated[tuple[tuple[Real, Real], ...], Meta(min_length=1, max_length=MAX_WINDINGS + 1)]
        | None
    ) = None
    """Instead of `z0_percent`: the zero-sequence star equivalent, as resistance and reactance on
    `kva`. It lists the leg of each winding, and then the magnetising branch, unless that is the one
    of the positive sequence. The leg of a zigzag is its whole zero-sequence impedance, unless it
    faces a delta and the magnetising branch is given: then the three combine as for a wye."""
    magnetising_leg: Ordinal | None = None
    """For three windings: puts the magnetising branch in the middle of this winding's leg of the star
    equivalent, as pandapower does, instead of at the star point."""

    def _check(self) -> None:
        super()._check()
        self._check_tests()
        with checking(self):
            connections = self._model().connections
        for number, pair in enumerate(zip(self.windings, connections, strict=True), 1):
            if problem := connection_error(*pair, single_phase=self._phases == 1):
                self._refuse(f"winding {number} {problem}")
        needs_tank = self.cooling_stages or (self.thermal and self.thermal.heat_run_loss_kw)
        if needs_tank and (problem := cooling_error(self._tank(), self.kva)):
            self._refuse(problem)
        if self.saturation is not None:
            with checking(self):
                self._parts(Setting(60.0))

    def _check_tests(self) -> None:
        if self.zero_sequence_tests:
            self._one_of("zero_sequence_tests", "z0_percent")
        for stated in ("z0_star_percent", "magnetising_leg"):
            if getattr(self, stated):
                for field in ("z0_percent", "zero_sequence_tests", "magnetising_winding"):
                    self._one_of(stated, field)
                if self.tap_tests or "+" in (self.group or ""):
                    self._refuse(f"{stated} does not go with tap_tests or a buried delta.")
        if self.buried_delta_kva and "+" not in (self.group or ""):
            self._refuse('buried_delta_kva needs a group with a buried delta, such as "YNyn0+d".')
        if not self.no_load_tests:
            return
        for field in ("no_load_loss_kw", "excitation_percent", "open_circuit_test"):
            self._one_of("no_load_tests", field)
        if len(self.no_load_tests) > 1:
            saturation = self.saturation or Saturation()
            if saturation.curve or saturation.steel or self.magnetising_winding:
                self._refuse(
                    "no_load_tests at several voltages give the curve of its core; remove the curve or "
                    "steel of saturation and magnetising_winding, or keep only the reading at 100 %."
                )
            force_setattr(self, "saturation", saturation)

    @property
    def _phases(self) -> int:
        return 1 if self.group is None or "I" in self.group else 3

    @property
    def _has_iron(self) -> bool:
        return self.saturation is not None

    def _saturated(self) -> Self:
        """Return the unit with the default saturation if it has none.

        The core then lies between the leakage impedances, whatever `magnetising_winding` was.
        """
        if self.saturation is not None:
            return self
        return self.replace(saturation=Saturation(), magnetising_winding=None)

    def _with_linear_core(self) -> Self:
        """Return the unit without saturation, and so with only its no-load reading at rated voltage."""
        rated = [reading for reading in self.no_load_tests or () if reading.voltage_percent == 100]
        return self.replace(saturation=None, no_load_tests=rated[:1] or None)

    def _with_saturation(self, **fields: object) -> Self:
        """Return the unit with some fields of its saturation changed."""
        return self.replace(saturation=(self.saturation or Saturation()).replace(**fields))

    def _with_residual(self, flux_pu: Sequence[float] | None) -> Self:
        """Return the saturable unit with this flux in its limbs, per unit of the rated peak."""
        return self._with_saturation(residual_flux_pu=flux_pu)

    def _transformers(self) -> Sequence["Transformer"]:
        return (self,)

    def _connections(self) -> tuple[Connection, ...]:
        return self._model().connections

    def _rated_line_amps(self, number: int) -> float:
        """Return the rms line current of a winding at its rating."""
        amps = self._winding_kva[number] / self.windings[number].kv
        return amps / SQRT3 if self._phases == 3 else amps

    def _model(self) -> TransformerModel:
        return transformer_model(self._design())

    def _design(self) -> Design:
        sides = [
            (w.kv, w.tap, w.end_bus is not None, w.centre_tap is not None, w.antifloat_star)
            for w in self.windings
        ]
        lowest = self.cooling_stages[0].kva if self.cooling_stages else None
        return Design(_NAMEPLATE(self), tuple(sides), self._has_iron, lowest, *_MODEL_FIELDS(self))

    def _measured_core(self, model: TransformerModel) -> MeasuredCore | None:
        """Return the curves that its no-load readings give, which are the same on every tap."""
        if self.saturation is None or model.highest_no_load_pu is None:
            return None
        principal = transformer_model(self._design().on_principal_tap())
        return measured_core(self.saturation.replace(residual_flux_pu=None), principal, self.core)

    def _node(self, terminal: Terminal, model: TransformerModel) -> Node:
        """Return the network node of a terminal of the model."""
        number, place = terminal
        if number == len(self.windings):  # A buried delta, which has one corner grounded.
            return (INNER, GROUND) if place == "0" else self._inner(f"{number} {place}")
        winding = self.windings[number]
        lines = winding.conductors or PHASES[: model.phases]
        if place.isdigit():
            return winding.bus, lines[int(place)]
        if model.phases == 1 and place == STAR and len(lines) == 1 and not winding.end_bus:
            return star_of(self.name, self.windings, number, has_neutral=True)
        if model.phases == 1 and place in (STAR, "end0"):
            return winding.end_bus or winding.bus, lines[-1]
        if place == STAR:
            return star_of(self.name, self.windings, number, model.connections[number].has_neutral)
        if place == CENTRE and winding.centre_tap:
            return winding.bus, winding.centre_tap
        if winding.end_bus is not None and place.startswith("end"):
            return winding.end_bus, lines[int(place[-1])]
        return self._inner(f"{number} {place}")

    def _star(self, number: int) -> Node:
        """Return the node that `grounding_ohm` ties to ground."""
        place = CENTRE if self.windings[number].centre_tap else STAR
        return self._node((number, place), self._model())

    def _limb_rating(self, model: TransformerModel) -> tuple[float, float]:
        """Return the volts of a wye coil of winding 1, and the volt-amperes of a limb."""
        volts = 1e3 * self.windings[0].kv / (SQRT3 if model.phases == 3 else 1)
        return volts, 1e3 * self.kva / model.phases

    def _parts(self, setting: Setting) -> Sequence[Part]:
        model = self._model()
        nodes = tuple([self._node(terminal, model) for terminal in model.terminals])
        parts = [Part(nodes, branches) for branches in model.branches]
        if self.saturation is not None:
            measured, rating = self._measured_core(model), self._limb_rating(model)
            curve = measured.magnetising if measured else None
            eddy, paths = saturable_branches(
                self.saturation, model, self.core, rating, setting.frequency_hz, curve
            )
            if measured:
                eddy = measured.loss_branches(eddy, model.limb_volts, rating[1])
            loops = [self._inner(f"loop {k}") for k in range(len(nodes), paths.incidence.shape[1])]
            parts[1:2] = Part(nodes, eddy), Part((*nodes, *loops), paths)
        return [*parts, *grounding_parts(self.windings, self._star)]

    def _pair_reactances(self) -> list[float]:
        """Return the reactance of each pair of windings on the principal tap, per unit of its rating."""
        pairs = transformer_model(self._design().on_principal_tap()).circuit.pairs
        ratings = list(map(min, combinations(self._winding_kva, 2)))
        # The two windings of one pair may be derated from the base of their impedance.
        if self.pair_kva and (len(ratings) == 1 or not any(w.kva for w in self.windings)):
            ratings = list(self.pair_kva)
        return [float(z.imag) * kva / self.kva for z, kva in zip(pairs, ratings, strict=False)]

    def _iec60909(self, rules: IecRules) -> IecModel:
        """Its rated ratio, and each pair of windings times its factor. Earthing impedances take none."""
        volts = [rules.nominal_volts(w.bus, 1e3 * w.kv / SQRT3) for w in self.windings]
        pairs = zip(combinations(volts, 2), self._pair_reactances(), strict=False)
        factors = tuple(rules.transformer_factor(self, min(pair), x_pu) for pair, x_pu in pairs)
        design = self._design().on_principal_tap()._replace(is_saturable=False, antifloat_ppm=0.0)
        model = transformer_model(design, factors or (1.0,))
        nodes = tuple([self._node(terminal, model) for terminal in model.terminals])
        parts = [Part(nodes, branches) for branches in model.branches]
        return IecModel([*parts, *grounding_parts(self.windings, self._star)])

    def _template_key(self) -> TemplateKey | None:
        windings = self.windings
        if self.saturation is not None or any(winding.end_bus for winding in windings):
            return None
        buses = [winding.bus for winding in windings]
        key = _DESIGN(self), *map(_WIRING, windings), *map(buses.index, buses)
        return key, buses, 1.0, ()

    def _sensed(self, number: int) -> tuple[list[tuple[Node, Node]], float]:
        """Return the pair of nodes that a relay senses in each phase of a winding, and the rated
        volts."""
        model, winding = self._model(), self.windings[number]
        letter = model.connections[number].letter
        lines = [self._node((number, str(phase)), model) for phase in range(model.phases)]
        if letter == "d":
            return list(zip(lines, lines[1:] + lines[:1], strict=True)), 1e3 * winding.kv
        if letter == "a":
            number = next(k for k, connection in enumerate(model.connections) if connection.is_high)
        star = (winding.bus, GROUND) if winding.end_bus else self._node((number, STAR), model)
        volts = 1e3 * winding.kv / (SQRT3 if model.phases == 3 else 1)
        return [(line, star) for line in lines], volts

    def _rated_volts(self) -> Iterable[tuple[str, float]]:
        for winding in self.windings:
            yield winding.bus, 1e3 * winding.kv / SQRT3
            if self._phases == 1:
                yield winding.bus, 1e3 * winding.kv / (2 if winding.centre_tap else 1)

    def _rated_coils(self) -> Sequence[RatedCoil]:
        model, ratings, rated = self._model(), self._winding_kva, []
        if model.has_buried_delta:
            ratings.append(self.buried_delta_kva or ASSUMED_RATING_SHARE * self._rated_kva)
        coils = zip(model.coils, model.coil_windings, model.rated_amps, strict=True)
        for coil, number, amps in coils:
            ends = self._node(coil.start, model), self._node(coil.end, model)
            rated.append(RatedCoil("", number + 1, ends, ratings[number] / self.kva, amps))
        return rated

    @property
    def _top_kva(self) -> float:
        """The rating of its top cooling stage, or else `kva`."""
        return self.cooling_stages[-1].kva if self.cooling_stages else self.kva

    @property
    def _winding_kva(self) -> list[float]:
        """The rating of each winding."""
        return [winding.kva or self._top_kva for winding in self.windings]

    @property
    def _rated_kva(self) -> float:
        """The largest throughput that overloads no winding.

        If the windings have ratings, `kva` is only the base of the percentages.
        """
        if any(winding.end_bus for winding in self.windings):
            # A winding in series with the line is rated for only part of the throughput.
            return self._top_kva
        *others, largest = sorted(self._winding_kva)
        return min(largest, sum(others) or largest)

    @property
    def _has_whole_halves(self) -> bool:
        """Whether windings 2 and 3 are the halves of one secondary, each rated at the whole kVA."""
        if self._phases != 1 or len(self.windings) != 3:
            return False
        _, one, other = self.windings
        is_whole = len(set(self._winding_kva)) == 1
        return is_whole and (one.bus, one.kv) == (other.bus, other.kv)

    def _tank(self) -> Tank:
        """Return its thermal data, whose rated loss is that of the principal tap."""
        design, to_rating = self._design(), self.kva / self._rated_kva
        model = transformer_model(design.on_principal_tap() if self.tap_tests else design)
        ratings = [kva / self.kva for kva in self._winding_kva]
        if self._has_whole_halves:
            ratings[1:] = ratings[0] / 2, ratings[0] / 2
        return Tank(
            self._rated_kva,
            to_rating * rated_load_loss(model.circuit.leakage, ratings),
            to_rating * float(model.circuit.no_load.real),
            self.thermal,
            len(model.coils),
            len(model.branches) + self._has_iron,
            self.cooling_stages or (),
        )

    def _caveats(self) -> Iterable[Caveat]:
        model = self._model()
        yield from model.caveats
        yield from super()._caveats()
        yield from (Caveat(found.cause, is_warning=True) for found in model.contradictions)
        if model.highest_no_load_pu:
            text = tr(
                "a core loss that goes with the square of the voltage, from its reading at 100 %"
            )
            yield Caveat(text, Study.PHASOR)
        if model.has_buried_delta and self.buried_delta_kva is None:
            text = tr("a buried delta with a third of its rating (set buried_delta_kva)")
            yield Caveat(text, _LOADING_STUDIES | Study.SPECTRA)
        for number, winding in enumerate(self.windings):
            if winding.grounding_ohm is not None:
                connection = model.connections[number]
                yield from unused_grounding(winding, number, connection, self._star(number))
        if self.constant_x_over_r:
            text = tr(
                "it ignores constant_x_over_r, because a resistance is constant in the time domain."
            )
            yield Caveat(text, Study.TRANSIENT, is_warning=True)
        if self.saturation and self.saturation.steel:
            yield from self.saturation.steel._unused(has_dimensions=False)
        if self.saturation:
            volts, va = self._limb_rating(model)
            yield from self.saturation._voltage_base_warning(volts, va / volts)
        if self.cooling_stages and len(self.cooling_stages) > 1:
            yield Caveat(top_stage_text(self.cooling_stages), _LOADING_STUDIES | Study.SPECTRA)
        if self._has_whole_halves:
            text = tr(
                "each half of its secondary is rated at the whole kVA (give each its own kva)"
            )
            yield Caveat(text, _LOADING_STUDIES)
        yield from self.saturation._caveats(model, self.core) if self.saturation else _linear_core()


_NAMEPLATE = attrgetter(*NAMEPLATE_FIELDS)
_MODEL_FIELDS = attrgetter(*Design._fields[4:])
_WIRING = attrgetter(*(field for field in Winding.__struct_fields__ if field != "bus"))
_DESIGN = attrgetter(*(f for f in Transformer.__struct_fields__ if f not in ("name", "windings")))


def star_of(name: str, windings: Sequence[Winding], number: int, has_neutral: bool) -> Node:
    """Return the node of a winding's star point, in the transformer or bank called `name`."""
    winding = windings[number]
    solid = has_neutral and winding.grounding_ohm is None
    shares_bus = any(other.bus == winding.bus for other in windings[:number])
    owner = f"{name}{number + 1}" if shares_bus else name
    return star_node(winding.bus, owner, winding.neutral or (GROUND if solid else OPEN))


def grounding_parts(windings: Sequence[Winding], star: Callable[[int], Node]) -> Iterator[Part]:
    """Yield the grounding impedance of each winding that has one, from its `star` point."""
    for number, winding in enumerate(windings):
        if winding.grounding_ohm is not None:
            ends, ohms = (star(number), (INNER, GROUND)), complex(*winding.grounding_ohm)
            yield between([ends], ohms, Role.SERIES, is_impedance=True)


def unused_grounding(
    winding: Winding, number: int, connection: Connection, star: Node
) -> tuple[Caveat, ...]:
    """Return the warning of a grounding impedance that can carry no current."""
    if connection.letter == "d":
        reason = tr("a delta has no star point")
    elif star[1] == GROUND:
        reason = tr('that point is the ground itself (name it "n" instead of "g")')
    else:
        return ()
    return unused(winding, "grounding_ohm", reason, of=tr("winding {number}", number=number + 1))


def connection_error(winding: Winding, connection: Connection, *, single_phase: bool) -> str | None:
    """Return what is wrong with a winding's terminals for its connection, if anything."""
    count = len(winding.conductors or ())
    sets_star = winding.neutral is not None or winding.grounding_ohm is not None
    if single_phase and (count > 2 or winding.neutral is not None):
        return (
            "is single-phase, since no three-phase group is given: name its two ends in "
            'conductors, such as "an", or give a group such as "Dyn11".'
        )
    if not single_phase and count not in (0, 3):
        return f"is three-phase but has {count} conductors; name a neutral conductor in neutral."
    if winding.centre_tap is not None and (connection.letter != "i" or count != 2):
        return 'has a centre tap, so it must be single-phase with both ends named, such as "ab".'
    if connection.letter == "a" and (sets_star or (single_phase and count == 2)):
        return "shares the neutral of the autotransformer's high side; set it there."
    if winding.end_bus is not None and (sets_star or connection.letter not in "yi"):
        return "has an end_bus, so it must be a wye or single-phase winding with no star point."
    if not single_phase and sets_star and winding.neutral != OPEN and not connection.has_neutral:
        return "has no neutral in the group; write YN, yn, ZN or zn, or remove its neutral."
    if winding.neutral == GROUND and winding.grounding_ohm is not None:
        return "is grounded both solidly and through grounding_ohm; remove neutral."
    return None
