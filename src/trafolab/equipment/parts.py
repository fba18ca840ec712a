"""The base class of elements, and the primitives that model them: linear parts and load legs.

Studies read only these primitives, so a new device needs no change in any solver.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache, partial
from itertools import product
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from trafolab.equipment.caveats import Caveat
from trafolab.equipment.record import Name, Record
from trafolab.equipment.voltage_response import VoltageResponse
from trafolab.numerics.arrays import Complexes, Reals

GROUND = "g"
PHASES = ("a", "b", "c")
INNER = ""
"""The bus of nodes inside a device, which results leave out."""

Node = tuple[str, str]
"""(bus, conductor). Conductor `GROUND` of any bus is the reference."""


class Role(IntEnum):
    """What a part represents, which decides whether its power counts as loss or consumption."""

    SERIES = 0
    """Carries load current: its power is load loss."""
    CORE = 1
    """Magnetising branch: its power is no-load loss. A zero admittance is an ideal core."""
    STRAY = 2
    """Capacitance to ground and the like: it does not make a section grounded."""
    SHUNT = 3
    """A shunt capacitor or reactor: its power is consumption, not loss."""
    SOURCE = 4


@dataclass(frozen=True, eq=False, slots=True)
class Branches:
    """Coupled branches with voltages u = incidence·v, which draw incidenceᵀ·i from the nodes.

    As impedances, u = matrix·i + drive (ohms, volts); zero ohms is allowed and exact. As
    admittances, i = matrix·u + drive (siemens, amperes). Turns ratios are in the incidence.
    """

    incidence: Reals
    matrix: Complexes
    is_impedance: bool
    role: Role
    drive: Complexes | None = None
    to_coils: Reals | None = None
    """Branches × coils: what an ampere of each branch adds to the current of each `RatedCoil`."""
    dc: Reals | None = None
    """A constant that the time domain adds to the drive of each branch."""
    law: Callable[[float], Complexes] | None = None
    """Returns `matrix` at a harmonic order, for branches whose R, L or C vary with frequency."""
    rlc: "Rlc | None" = None
    """Its terms in the time domain, where `matrix` does not tell them, as of an L and a C in series."""


class Rlc(NamedTuple):
    """The matrices of loss + s·rising + falling/s: R, L and 1/C, or G, C and 1/L."""

    loss: Reals
    rising: Reals
    falling: Reals

    def branches(
        self, incidence: Reals, frequency_hz: float, is_impedance: bool, role: Role
    ) -> Branches:
        law = partial(self._at, 2 * math.pi * frequency_hz)
        return Branches(incidence, law(1), is_impedance, role, law=law, rlc=self)

    def _at(self, omega: float, order: float) -> Complexes:
        return self.loss + 1j * (omega * order * self.rising - self.falling / (omega * order))


class FrequencyLaws:
    """The frequency dependence of the matrices of several branches of one size.

    A branch without a `law` keeps its resistance, inductance and capacitance, as in the time
    domain: R + jX becomes R + jhX if X is positive and R + jX/h if not, and likewise G + jB. The
    lossy part of a matrix M is (M + Mᴴ)/2, which is its real part unless the positive and negative
    sequences differ.
    """

    def __init__(self, kinds: Sequence[Branches]) -> None:
        matrices = np.array([kind.matrix for kind in kinds], complex)
        self._loss = (matrices + matrices.conj().transpose(0, 2, 1)) / 2
        self._reactive = matrices - self._loss
        self._is_proportional = np.trace(self._reactive, axis1=1, axis2=2).imag >= 0
        self._laws: list[tuple[int, Any]] = [(k, b.law) for k, b in enumerate(kinds) if b.law]
        self._rlc_laws = [(k, law) for k, law in self._laws if kinds[k].rlc]

    def at(self, order: complex) -> Complexes:
        """Return the stack of the matrices at `order` times the frequency.

        An order of type complex is s/jω of the Laplace transform. R, L and C are then constant whatever
        the `law`, and a matrix of negative loss, which is none of them, keeps its value.
        """
        factors = np.where(self._is_proportional, order, 1 / order)[:, None, None]
        if is_laplace := isinstance(order, complex):
            factors[np.trace(self._loss, axis1=1, axis2=2).real < 0] = 1
        matrices: Complexes = self._loss + factors * self._reactive
        for k, law in self._rlc_laws if is_laplace else self._laws:
            matrices[k] = law(order)
        return matrices


class Part(NamedTuple):
    """Branches placed on nodes. Devices of one type share the branches; a line scales them."""

    nodes: tuple[Node, ...]
    branches: Branches
    scale: float = 1.0
    first_coil: int = 0
    """The index, among the element's rated coils, of the first column of `Branches.to_coils`."""


class RatedCoil(NamedTuple):
    """A coil whose loading is reported: its current divided by its rating."""

    unit: str
    """The name of its unit in a bank or regulator; otherwise empty."""
    winding: int
    """The number of its winding, counted from 1."""
    ends: tuple[Node, ...]
    rating: float
    """The value of its current, as `Branches.to_coils` gives it, that is 100 %."""
    amps: float = 1.0
    """The amperes that correspond to a value of 1."""


class Leg(NamedTuple):
    """A load between two nodes that draws `va` at `volts`. A generator draws negative power."""

    start: Node
    end: Node
    va: complex
    volts: float
    response: VoltageResponse


TemplateKey = tuple[Hashable, Sequence[str], float, Sequence[complex]]
"""(key, buses, scale, va). Elements with the same key have the same parts and legs, except for
their buses, the scale of their parts and the power of each leg."""


LineModel = tuple[Branches, Branches | None]
"""The series branches of a kilometre of line, and the shunt at either end."""


@dataclass(frozen=True)
class Setting:
    """The data of the network that a device needs to build its model."""

    frequency_hz: float
    line_codes: Mapping[str, Any] = field(default_factory=dict)
    """Line codes and geometries by name."""
    line_models: dict[tuple[str, Hashable], LineModel] = field(default_factory=dict)
    """The models built so far, by code and conductors."""


class IecModel(NamedTuple):
    """The model of an element in the IEC 60909 method. An empty one leaves the element out."""

    parts: Sequence[Part] = ()
    """A source drives a balanced 1 pu, from which the method takes only the angles of the buses."""
    legs: Sequence[Leg] = ()
    """Those of a machine or an inverter. The maximum and the minimum currents have the same nodes."""
    siemens: complex = 0j
    """The admittance of each leg of a machine. An inverter has none."""
    amps: float = 0.0
    """The rated current of each leg of a machine, or the current that an inverter feeds a fault with."""
    peak_siemens: complex | None = None
    """The admittance for the peak current, where it differs."""
    mw_per_pole_pair: float | None = None
    """Of an induction motor, whose current decays faster than that of a generator."""
    caveats: Sequence[Caveat] = ()


class IecRules(Protocol):
    """What an element may ask of the IEC 60909 method. Voltages are from line to neutral."""

    @property
    def setting(self) -> Setting: ...
    @property
    def is_minimum(self) -> bool:
        """Whether the model is for the minimum currents."""

    def resistance_factor(self, end_temperature_c: float | None) -> float:
        """Return what the resistance of a line is multiplied by."""

    @property
    def reference_deg(self) -> float:
        """The angle of the first conductor of the first source."""

    def nominal_volts(self, bus: str, rated_volts: float) -> float:
        """Return the nominal voltage of a bus, or `rated_volts` if it has none."""

    def voltage_factor(self, volts: float) -> float:
        """Return c at a nominal voltage."""

    def c_max(self, volts: float) -> float:
        """Return c of the maximum currents, even in the model for the minimum."""

    def is_earthed(self, bus: str) -> bool:
        """Return whether a bus is earthed so well that shunts play no part in its earth faults."""

    def transformer_factor(self, unit: Any, low_volts: float, x_pu: float) -> float:
        """Return the correction factor of a pair of windings of a `Transformer`."""

    def generator_factor(self, generator: Any) -> float:
        """Return the correction factor of a `Generator`."""

    def fictitious_r_over_x(self, kv: float, kva: float) -> float:
        """Return the R/X that a generator has for the peak current."""


class Element(Record, frozen=True, kw_only=True):
    """Base class of everything that a network contains.

    An element is an immutable record, validated on construction. Use `replace` to get a changed
    copy. Subclass `Element` to add a device, or the settings of a `Controller`.

    Parameters
    ----------
    name : str
        Unique among the elements of its class.

    Raises
    ------
    InputError
        If a field has the wrong type, is out of range or conflicts with another field.

    See Also
    --------
    Controller : The rule of an automatic control, whose settings are an element.

    Notes
    -----
    Declare a subclass with ``frozen=True, kw_only=True``. Give each field a type annotation, a
    name that ends in its unit, and a docstring. Then override the methods that apply. Their
    names begin with an underscore because the solvers call them, and users do not:

    ``_check()``
        Check the fields against each other, and call ``self._refuse(cause)`` if they conflict.
    ``_parts(setting)``
        Return its linear branches. Every study uses them.
    ``_legs()``
        Return its legs, whose power depends on their voltage.
    ``_rated_amps(setting)``
        Return its rated current at each bus, so that results report its loading.
    ``_caveats()``
        Return its assumptions and warnings, which results list.

    Examples
    --------
    >>> import trafolab as tl
    >>> from trafolab.equipment.parts import Role, between
    >>> class Heater(tl.Element, frozen=True, kw_only=True):
    ...     bus: str
    ...     r_ohm: float
    ...
    ...     def _parts(self, setting):
    ...         legs = [((self.bus, phase), (self.bus, "g")) for phase in "abc"]
    ...         return [between(legs, self.r_ohm, Role.SHUNT, is_impedance=True)]
    >>> supply = tl.Source(name="grid", bus="x", kv=0.4)
    >>> network = tl.Network([supply, Heater(name="h", bus="x", r_ohm=16)])
    >>> round(tl.power_flow(network).source_kw)
    10
    """

    name: Name
    """Unique among the elements of its kind."""

    _is_source: ClassVar[bool] = False
    """Whether it is a voltage source. A current source is not."""
    _is_generator: ClassVar[bool] = False
    """Whether it is a generator, which includes inverters and batteries."""
    _is_line: ClassVar[bool] = False
    """Whether it is a line or a cable. A switch is not."""
    _is_unrated: ClassVar[bool] = False
    """Whether it may stand for a load or a transformer without saying so, as in a deck. The voltage
    bases of its network cannot then be derived."""

    @property
    def _has_emf(self) -> bool:
        """Whether it is a machine, which keeps an emf behind `_fault_admittance` in a fault."""
        return False

    @property
    def _is_running(self) -> bool:
        """False for a machine that is stopped, and so draws no power."""
        return True

    @property
    def _fixed(self) -> str:
        """The part of its power that profiles and the scale factors of a study do not change."""
        return "none"

    def _fault_admittance(self, va: Complexes, volts: Reals) -> Complexes:
        """Return the admittance of each leg of a machine, from the legs' powers and rated voltages."""
        self._refuse("it has an emf, but gives no admittance for a fault.")

    def _parts_behind_emf(
        self, setting: Setting, volts: Complexes, amps: Complexes
    ) -> Sequence[Part]:
        """Return the parts that replace those of a machine, and the current of its legs, in the time
        domain. They have the same layout, and are given the phasors of its branches."""
        return ()

    def _iec60909(self, rules: IecRules) -> IecModel | None:
        """Return its model in the IEC 60909 method. Without one, results warn of it."""
        return None

    def _transformers(self) -> Sequence[Any]:
        """Return a `Transformer` for each tank: a transformer itself, or the units of a bank."""
        return ()

    @property
    def _unit_names(self) -> Sequence[str]:
        """The names of a bank's units, in the order of `_transformers()`. Otherwise empty."""
        return ()

    @property
    def _length_km(self) -> float:
        """The length of a line, and 0 for any other element."""
        return 0.0

    @property
    def _terminals(self) -> tuple[Node, ...]:
        """The nodes that it is wired to even while it has no parts or legs, as a stopped motor."""
        return ()

    def _parts(self, setting: Setting) -> Sequence[Part]:
        return ()

    def _legs(self) -> Sequence[Leg]:
        return ()

    def _named_currents(self) -> Mapping[str, Sequence[int]]:
        """Return the currents that a probe's `branch` may name, each as a sum of its branches."""
        return {}

    def _template_key(self) -> TemplateKey | None:
        """Return what it shares with similar elements, so that they can be compiled as arrays."""
        return None

    def _rated_volts(self) -> Iterable[tuple[str, float]]:
        """Return (bus, volts to neutral) for each voltage base that this device may set."""
        return ()

    def _rated_amps(self, setting: Setting) -> Mapping[str, float]:
        """Return the line current that is 100 % loading, by bus."""
        return {}

    @property
    def _assumes_end_temperature(self) -> bool:
        """Whether the minimum currents of IEC 60909 heat it to the temperature of the study."""
        return False

    def _rated_coils(self) -> Sequence[RatedCoil]:
        """Return the coils whose currents set its loading, instead of its line currents."""
        return ()

    @property
    def _rated_kva(self) -> float:
        """The rating that every study and report uses; NaN if it has none."""
        return math.nan

    def _caveats(self) -> Iterable[Caveat]:
        """Return the defaults that replace missing data, and what studies leave out of its
        model."""
        return ()

    @property
    def _has_iron(self) -> bool:
        """Whether some of its parts saturate in the time domain."""
        return False

    def _inner(self, tag: object) -> Node:
        return INNER, f"{self.label} {tag}"


def nodes_at(bus: str, conductors: Iterable[str]) -> tuple[Node, ...]:
    return tuple(product((bus,), conductors))


@cache
def series_incidence(count: int) -> Reals:
    """Branch k runs from node k to node count + k."""
    return np.hstack([np.eye(count), -np.eye(count)])


def between(
    pairs: Sequence[tuple[Node, Node]],
    matrix: complex | Complexes,
    role: Role,
    *,
    is_impedance: bool,
    drive: Complexes | None = None,
    dc: Reals | None = None,
) -> Part:
    """Return a part with one branch for each pair of nodes. A scalar `matrix` means no coupling."""
    full = np.asarray(matrix if np.ndim(matrix) else np.eye(len(pairs)) * matrix, complex)
    starts, ends = zip(*pairs, strict=True)
    branches = Branches(series_incidence(len(pairs)), full, is_impedance, role, drive, dc=dc)
    return Part(starts + ends, branches)
