"""A network: its elements and the settings that they share."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar, cast

from trafolab.equipment.arrester import Arrester
from trafolab.equipment.bus import Bus
from trafolab.equipment.caveats import Caveat, after_edit
from trafolab.equipment.circuit_elements import IdealTransformer, RlcBranch
from trafolab.equipment.compensation import Capacitor, Reactor
from trafolab.equipment.controls import CapacitorControl, StorageControl, TapChanger
from trafolab.equipment.declared_energy import DeclaredEnergy
from trafolab.equipment.lines.geometry import LineGeometry
from trafolab.equipment.lines.line import Line, LineCode, Switch
from trafolab.equipment.loads.load import Generator, Load
from trafolab.equipment.loads.profile import Profile
from trafolab.equipment.magnetics.magnetic_circuit import MagneticCircuit
from trafolab.equipment.magnetics.saturable import SaturableReactor
from trafolab.equipment.motors.motor import Motor
from trafolab.equipment.parts import Element
from trafolab.equipment.protection.breaker import LowVoltageBreaker
from trafolab.equipment.protection.device import ProtectiveDevice
from trafolab.equipment.protection.differential import DifferentialRelay
from trafolab.equipment.protection.fuse import Fuse
from trafolab.equipment.protection.relays import OvercurrentRelay, Recloser
from trafolab.equipment.protection.time_curve import TimeCurve
from trafolab.equipment.record import LARGEST, kind_of
from trafolab.equipment.simulation import (
    Probe,
    ShortCircuit,
    Simulation,
    SourceSag,
    SourceWave,
    Switching,
)
from trafolab.equipment.sources.source import CurrentSource, Source
from trafolab.equipment.sources.spectrum import Spectrum
from trafolab.equipment.transformers.bank import Bank
from trafolab.equipment.transformers.regulator import Regulator
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.equipment.transformers.wound_core import WoundCore
from trafolab.errors import InputError, suggestion
from trafolab.messages import listing
from trafolab.network.cache import NetworkCache
from trafolab.network.repairs import Repair, repair_columns
from trafolab.numerics.copies import copied

if TYPE_CHECKING:
    import pandas as pd

_ELEMENT_TYPES: tuple[type[Element], ...] = (
    Source,
    CurrentSource,
    LineCode,
    LineGeometry,
    Line,
    Switch,
    Transformer,
    Bank,
    TapChanger,
    Regulator,
    Capacitor,
    CapacitorControl,
    Reactor,
    Arrester,
    SaturableReactor,
    WoundCore,
    MagneticCircuit,
    RlcBranch,
    IdealTransformer,
    Load,
    Generator,
    Motor,
    StorageControl,
    TimeCurve,
    Fuse,
    Recloser,
    OvercurrentRelay,
    LowVoltageBreaker,
    DifferentialRelay,
    Profile,
    DeclaredEnergy,
    Spectrum,
    Bus,
    Simulation,
    Probe,
    Switching,
    ShortCircuit,
    SourceSag,
    SourceWave,
)
KINDS = {kind_of(element_type): element_type for element_type in _ELEMENT_TYPES}
"""Every type of element, by the name of its table in a case file."""

Kind = TypeVar("Kind", bound=Element)


class FileFault(NamedTuple):
    """A fault of a script. Its resistors are an element of the network only if it starts at once."""

    name: str
    resistors: Reactor | None
    """None for a later fault that no resistors can express."""
    start_s: float
    is_temporary: bool


def key_of(element: Element) -> str:
    """Return the key "kind.name", which identifies an element in its network."""
    return f"{kind_of(type(element))}.{element.name}"


def find_element(elements: Iterable[Kind], name: str) -> Kind:
    """Return the element called `name` or "kind.name". Case is ignored if that is unambiguous."""
    known = {key_of(element): element for element in elements}
    for normalise in (str, str.lower):
        found = [
            k for k, e in known.items() if normalise(name) in (normalise(k), normalise(e.name))
        ]
        # A script often names a fuse after its line.
        found = [
            k for k in found if not isinstance(known[k], ProtectiveDevice | TimeCurve)
        ] or found
        if len(found) == 1:
            return known[found[0]]
        if found:
            raise InputError(f"'{name}' may mean {listing(found)}; write one of these.")
    names = [element.name for element in known.values()]
    raise InputError(f"there is no element '{name}'.{suggestion(name, names)}")


@dataclass(frozen=True, repr=False)
class Network:
    """An immutable description of a power network, which every study takes as its input.

    Build one from elements, or load one from a file with `trafolab.read`. Use `replace` to make
    a variant.

    Parameters
    ----------
    elements : iterable of Element
        Sources, lines, transformers, loads, controls and other records. They are kept as a tuple,
        in the order given. Names must be unique among the elements of one type.
    name : str, default ""
        The name that reports show.
    description : str, default ""
        Free text about the case.
    frequency_hz : float, default 60
        The fundamental frequency, in Hz.
    voltage_bases_kv : tuple of float, default ()
        Line-to-line base voltages, in kV. If given, each bus takes the one nearest to its no-load
        voltage. Otherwise the base is the rating of the source or winding that feeds the bus.
    warnings : tuple of str, default ()
        Warnings from reading the file, which every result repeats. Set by `trafolab.read`.
    origins : mapping of str to str, default {}
        The file and line of each element, by "kind.name", for messages. Set by `trafolab.read`.
    files : tuple of str, default ()
        The absolute path of every file that was read. Set by `trafolab.read`.

    Raises
    ------
    InputError
        If an item is not an element, two elements of one type have the same name, or the
        frequency or a base voltage is not a finite positive number.

    Notes
    -----
    A network caches its compiled circuit, its last power flow and its time-series model. The first
    two are shared with the variants made by `replace`, so that changing one element and solving
    again is fast. The cache changes no result by more than the tolerance of the solver. It is
    left behind when the network is copied or pickled.

    Several threads may run studies at the same time, on one network or on its variants. Each
    thread has its own cache, so it compiles the network once for itself, and gets the results
    that the same calls give when no other thread is running, to within rounding error. In a long
    loop, let each thread return the figures that you need rather than whole results: SciPy does
    not release a sparse factorisation that is created in one thread and discarded in another.

    Examples
    --------
    >>> import trafolab as tl
    >>> load = tl.Load(name="house", bus="x", kv=0.4, kw=10)
    >>> network = tl.Network([tl.Source(name="grid", bus="x", kv=0.4), load])
    >>> heavier = network.replace(load.replace(kw=20))
    >>> round(tl.power_flow(heavier).source_kw)
    20
    """

    elements: Iterable[Element]
    """The elements, kept as a tuple in the order given."""
    _: KW_ONLY
    name: str = ""
    description: str = ""
    frequency_hz: float = 60.0
    voltage_bases_kv: tuple[float, ...] = ()
    """If given, each bus takes the nearest of these line-to-line voltages as its base."""
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """The warnings from reading the file. Every result repeats them."""
    origins: Mapping[str, str] = field(default_factory=dict, compare=False)
    """File and line of each element, by "kind.name", for messages."""
    files: tuple[str, ...] = field(default=(), compare=False)
    """The absolute path of every file that was read."""
    _file_caveats: Mapping[str, tuple[Caveat, ...]] = field(default_factory=dict, compare=False)
    """What the file states and the records cannot represent, by "kind.name", or "" for the network."""
    _file_cycle: str | None = field(default=None, compare=False)
    """The kind of profile that the file selects for a time series, such as "duty"."""
    _file_faults: tuple[FileFault, ...] = field(default=(), compare=False)
    """The faults that a script defines, which a study of its protection can replay."""
    _repairs: tuple[Repair, ...] = field(default=(), compare=False)
    """What an import has repaired, and the customers that it has left out."""
    _positions: Mapping[type[Element], Mapping[str, int]] = field(init=False, compare=False)
    """The index of each element in `elements`, by its type and its name."""
    _cache: NetworkCache = field(default_factory=NetworkCache, init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "elements", tuple(self.elements))
        object.__setattr__(self, "voltage_bases_kv", tuple(self.voltage_bases_kv))
        numbers = {"frequency_hz": [self.frequency_hz], "voltage_bases_kv": self.voltage_bases_kv}
        for name, values in numbers.items():
            if not all(isinstance(value, int | float) and 0 < value < LARGEST for value in values):
                raise InputError(f"{name} = {getattr(self, name)!r}: expected a finite number > 0.")
        positions: defaultdict[type[Element], dict[str, int]] = defaultdict(dict)
        kind, named = None, dict[str, int]()
        for position, element in enumerate(self.elements):
            if type(element) is not kind:
                if not isinstance(element, Element):
                    raise InputError(
                        f"{element!r} is not an element, such as a Source, Line or Load."
                    )
                kind, named = type(element), positions[type(element)]
            if named.setdefault(element.name, position) != position:
                raise InputError(f"{self._place(element)} is defined twice; rename one of them.")
        object.__setattr__(self, "_positions", dict(positions))

    def __repr__(self) -> str:
        return f"<Network '{self.name}': {len(tuple(self.elements))} elements at {self.frequency_hz:g} Hz>"

    def __copy__(self) -> Self:
        return copied(self, _cache=NetworkCache())

    @property
    def repairs(self) -> "pd.DataFrame":
        """What the import repaired in the data of this network, and the customers that it left out.

        A row for each, with the columns kind ("repaired" or "disconnected"), origin, subject, found,
        done and energy_kwh, which is a customer's or generator's energy in a year. The table is empty
        for a case that needed no repair.
        """
        import pandas as pd

        return pd.DataFrame(repair_columns(self._repairs))

    def all(self, kind: type[Kind]) -> list[Kind]:
        """Return all elements of a type.

        Parameters
        ----------
        kind : type
            An element class, such as `trafolab.Load`. Its subclasses are included.

        Returns
        -------
        list of Element
            The elements in the order of the network. It is empty if there are none.
        """
        elements = tuple(self.elements)
        return cast(list[Kind], [elements[k] for k in self._places_of(kind)])

    @property
    def _has_unrated_elements(self) -> bool:
        """Whether it has circuit elements, which give no voltage base and do not say what is a load."""
        return any(kind._is_unrated for kind in self._positions)

    def _places_of(self, kind: Any) -> list[int]:
        """Return the positions of the elements of a type, or of a union of types, in order."""
        groups = [names.values() for cls, names in self._positions.items() if issubclass(cls, kind)]
        return sorted(chain.from_iterable(groups))

    def get(self, kind: type[Kind], name: str) -> Kind:
        """Return the element of a type that has a given name.

        Parameters
        ----------
        kind : type
            An element class, such as `trafolab.Transformer`.
        name : str
            The name of the element. Upper and lower case are distinct.

        Returns
        -------
        Element
            The element.

        Raises
        ------
        InputError
            If there is no such element. The message suggests the nearest name.
        """
        for cls, positions in self._positions.items():
            if issubclass(cls, kind) and name in positions:
                return cast(Kind, tuple(self.elements)[positions[name]])
        hint = suggestion(name, (element.name for element in self.all(kind)))
        raise InputError(f"there is no {kind_of(kind).replace('_', ' ')} '{name}'.{hint}")

    def replace(self, *elements: Element, **settings: Any) -> Self:
        """Return a copy of the network with some elements or settings changed.

        Parameters
        ----------
        *elements : Element
            Each replaces the element of the same type and name, or is added at the end if there
            is none.
        **settings
            New values for the keyword arguments of `Network`, such as ``frequency_hz=50``.

        Returns
        -------
        Network
            The new network. The original is unchanged.

        Raises
        ------
        InputError
            If an item is not an element, or a setting has an invalid value.
        """
        updated, added, cache = list(self.elements), {}, self._cache.after_replace()
        still_assumed = {}
        for element in elements:
            name = getattr(element, "name", "")
            if (position := self._positions.get(type(element), {}).get(name)) is None:
                added[type(element), name] = element
            else:
                known = self._file_caveats.get(key_of(element), ()) if self._file_caveats else ()
                if any(caveat.ranges for caveat in known):
                    still_assumed[key_of(element)] = after_edit(known, updated[position], element)
                updated[position] = element
        caveats = {**self._file_caveats, **still_assumed} if still_assumed else self._file_caveats
        if not (added or settings):
            return copied(self, elements=tuple(updated), _file_caveats=caveats, _cache=cache)
        settings = {"_file_caveats": caveats, **settings}
        return copied(replace(self, elements=[*updated, *added.values()], **settings), _cache=cache)

    def _place(self, element: Element) -> str:
        """Return the label of an element for a message, with its file and line if they are known."""
        origin = self.origins.get(key_of(element))
        return f"{origin}: {element.label}" if origin else element.label

    @contextmanager
    def _naming(self, element: Element) -> Iterator[None]:
        """Begin each input error of the block with the `_place` of an element."""
        try:
            yield
        except InputError as error:
            cause = str(error).removeprefix(f"{element.label}: ")
            raise InputError(f"{self._place(element)}: {cause}") from None
