"""The area of vulnerability: the faults that trip one sensitive load, and how often they happen."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trafolab.equipment.lines.line import Line
from trafolab.errors import InputError, suggestion
from trafolab.formats.output import PathLike
from trafolab.network.network import Network
from trafolab.numerics.arrays import Reals
from trafolab.results import diagnosis
from trafolab.results.result import Columns, Result, frame_of, records_of, taken
from trafolab.studies.faults.equations import KIND_NAMES, KINDS, Kind, check_fault
from trafolab.studies.faults.prefault import Loads, Prefault, prefault
from trafolab.studies.faults.scan import ideal_source_warnings
from trafolab.studies.faults.sensing import Connection, sensing_rows
from trafolab.studies.sags.exposure import Exposure, bus_spans, line_spans
from trafolab.studies.sags.tolerance import ToleranceCurve, tolerance_curve
from trafolab.studies.sags.tripping import Trips, along_lines, at_buses

if TYPE_CHECKING:
    import pandas as pd

ASSUMED_FAULTS_PER_KM_YEAR = 0.1
ASSUMED_CLEARING_S = 0.1
ASSUMED_SHARES: dict[Kind, float] = {"slg": 0.70, "ll": 0.15, "llg": 0.10, "3ph": 0.05}

ByLine = float | Mapping[str, float]
"""One value, or values by the name of the line, with "*" for the rest."""


def vulnerable_area(
    network: Network,
    bus: str,
    *,
    threshold_pu: float | None = None,
    curve: ToleranceCurve | PathLike | None = None,
    connection: Connection | None = None,
    clearing_s: ByLine | None = None,
    faults_per_km_year: ByLine | None = None,
    faults_per_bus_year: float = 0.0,
    shares: Mapping[Kind, float] | None = None,
    ohms: complex = 0.0,
    loads: Loads = "impedance",
) -> "VulnerableArea":
    """Which faults take the load at `bus` below `threshold_pu`, or below `curve` at their clearing time.

    The voltage is the lowest of the load's legs, per unit of the bus's base. `shares` divides the
    faults of a line between the kinds that its phases allow, and all phases are equally likely.
    """
    if threshold_pu is not None and (curve is not None or not 0 < threshold_pu <= 1):
        raise InputError(
            "give either a curve, or threshold_pu above 0 and at most 1 (0.7 for 70 %)."
        )
    assumed = []
    if threshold_pu is None and curve is None:
        curve = "itic"
        assumed.append("the ITIC curve")
    limits = (
        ToleranceCurve(name=f"{threshold_pu:g} pu", lower=((1.0, threshold_pu),))
        if threshold_pu
        else tolerance_curve(curve or "")
    )
    if shares is None:
        shares = ASSUMED_SHARES
        assumed.append(
            "shares of faults: "
            + ", ".join(f"{kind} {share:.0%}" for kind, share in shares.items())
        )
    for kind in shares:
        check_fault(kind, ohms)
    if not all(0 <= value < 1e30 for value in (*shares.values(), faults_per_bus_year)) or not any(
        shares.values()
    ):
        raise InputError(
            "shares and fault rates must be finite and not negative, and some share above zero."
        )

    before = prefault(network, loads)
    bus = before.circuit.nodes.find_bus(bus)
    sensing, connection = sensing_rows(before, bus, connection)
    lines, spans = line_spans(before)
    rates = _by_line(
        "faults_per_km_year", faults_per_km_year, ASSUMED_FAULTS_PER_KM_YEAR, lines, assumed
    )
    times = _by_line(
        "clearing_s", clearing_s, ASSUMED_CLEARING_S, lines, [] if threshold_pu else assumed
    )
    levels, back = np.unique(times, return_inverse=True)
    thresholds = np.array([limits.lowest_pu(time) for time in levels])[back]
    along = along_lines(Exposure(before, sensing, spans), len(lines), shares, thresholds[:-1], ohms)
    at = at_buses(
        Exposure(before, sensing, bus_spans(before)),
        len(before.bases),
        shares,
        thresholds[-1],
        ohms,
    )
    findings = _Findings(lines, along, at, rates[:-1], faults_per_bus_year, thresholds)
    kept = float(np.abs(sensing @ before.state).min())
    return VulnerableArea(
        before, f"{connection} load at bus {bus}", bus, limits, kept, findings, assumed
    )


def _by_line(
    name: str, given: ByLine | None, default: float, lines: list[Line], assumed: list[str]
) -> Reals:
    """The value of each line, then that for the rest, which buses take."""
    table = dict(given) if isinstance(given, Mapping) else {} if given is None else {"*": given}
    known = {line.name for line in lines}
    for key, value in table.items():
        if key != "*" and key not in known:
            raise InputError(f"{name}: there is no line '{key}'.{suggestion(key, known)}")
        if not 0 <= value < 1e30:
            raise InputError(
                f"{name} = {value}{'' if key == '*' else f' for line {key}'}: expected a finite number ≥ 0."
            )
    if "*" not in table and known - set(table):
        assumed.append(f"{name} = {default:g}" + (" where none is given" if table else ""))
    rest = table.get("*", default)
    return np.array([*(table.get(line.name, rest) for line in lines), rest], float)


class _Findings(NamedTuple):
    lines: list[Line]
    along: Trips
    at: Trips
    line_rates: Reals
    bus_rate: float
    thresholds: Reals


class VulnerableArea(Result):
    """The faults that trip one load."""

    _title = "Area of vulnerability"

    def __init__(
        self,
        before: Prefault,
        load: str,
        bus: str,
        curve: ToleranceCurve,
        kept_pu: float,
        found: _Findings,
        assumed: list[str],
    ) -> None:
        self._before, self._load, self._curve, self._found = before, load, curve, found
        self.bus = bus
        self._subject = before.circuit.network.name
        self._km = np.array([line._km for line in found.lines])
        self._line_trips = (
            (self._km * found.line_rates)[:, None] * found.along.weights * found.along.tripping
        )
        self._bus_trips = found.bus_rate * found.at.weights * found.at.tripping
        self.trips_per_year = float(self._line_trips.sum() + self._bus_trips.sum())
        """The expected number of sags a year that the load does not ride through."""
        self.starting_state = before.starting_state
        ideal = np.flatnonzero(
            (np.isnan(found.at.lowest_pu) & (found.at.weights > 0)).any(axis=1)
        ).tolist()
        already = [f"The load has only {kept_pu:.3f} pu before any fault."] * bool(
            kept_pu < found.thresholds.max()
        )
        notes = before.notes_of_many()
        self.warnings = (*already, *ideal_source_warnings(before, ideal), *notes.warnings)
        self.assumptions = (*assumed, *notes.assumptions)

    @cached_property
    def buses(self) -> "pd.DataFrame":
        """A row per faulted bus, the most severe first: what the load keeps for each kind, on the
        worst phases."""
        return frame_of(self._buses)

    @cached_property
    def lines(self) -> "pd.DataFrame":
        """A row per line and kind: the critical distance from either end, and the trips a year."""
        return frame_of(self._lines)

    @cached_property
    def _buses(self) -> Columns:
        at = self._found.at
        lowest = np.fmin.reduce(at.lowest_pu, axis=1)
        order = np.argsort(lowest, kind="stable")[: np.isfinite(lowest).sum()]
        return {
            "bus": [self._before.circuit.nodes.buses[bus] for bus in order],
            "lowest_pu": lowest[order],
            "trips": lowest[order] < self._found.thresholds[-1],
            **{f"{kind}_pu": at.lowest_pu[order, k] for k, kind in enumerate(KINDS)},
            "trips_per_year": self._bus_trips.sum(axis=1)[order],
        }

    @cached_property
    def _lines(self) -> Columns:
        along, lines = self._found.along, self._found.lines
        line, kind = np.nonzero(along.weights)
        return {
            **{
                field: [getattr(lines[k], field) for k in line]
                for field in ("name", "from_bus", "to_bus")
            },
            "kind": [KINDS[k] for k in kind],
            "length_km": self._km[line],
            "threshold_pu": self._found.thresholds[line],
            "lowest_pu": along.lowest_pu[line, kind],
            "critical_from_km": along.reach[0, line, kind] * self._km[line],
            "critical_to_km": along.reach[1, line, kind] * self._km[line],
            "exposed_km": along.tripping[line, kind] * self._km[line],
            "trips_per_year": self._line_trips[line, kind],
        }

    def _kinds(self) -> Columns:
        along = self._found.along
        used = np.flatnonzero(along.weights.any(axis=0) | self._found.at.weights.any(axis=0))
        return {
            "kind": [KIND_NAMES[KINDS[k]] for k in used],
            "exposed_km": (self._km @ along.tripping)[used],
            "buses": (self._found.at.tripping > 0).sum(axis=0)[used],
            "trips_per_year": (self._line_trips.sum(axis=0) + self._bus_trips.sum(axis=0))[used],
        }

    def _tables(self) -> dict[str, Columns]:
        return {"kinds": self._kinds(), "buses": self._buses, "lines": self._lines}

    def _json(self) -> dict[str, Any]:
        tables = {name: records_of(columns) for name, columns in self._tables().items()}
        return {
            "bus": self.bus,
            "trips_per_year": self.trips_per_year,
            "starting_state": self.starting_state,
            **tables,
        }

    def _findings(self) -> list[tuple[str, str]]:
        levels = " to ".join(
            dict.fromkeys(f"{pick(self._found.thresholds):g}" for pick in (min, max))
        )
        exposed = self._km @ self._found.along.tripping.max(axis=1)
        source = "" if self._curve.name.endswith(" pu") else f" ({self._curve.name})"
        return [
            ("Expected trips", f"{self.trips_per_year:.3g} a year"),
            ("Load", f"{self._load}, which trips below {levels} pu{source}"),
            (
                "Area",
                f"{exposed:,.2f} of {self._km.sum():,.2f} km of line; "
                f"{self._buses['trips'].sum()} of {len(self._buses['bus'])} buses",
            ),
            ("Started from", self.starting_state),
        ]

    def _highlights(self) -> dict[str, Columns]:
        worst = range(min(6, len(self._buses["bus"])))
        names = ["bus", *(f"{kind}_pu" for kind in KINDS)]
        return {
            "By kind of fault": self._kinds(),
            "Most severe buses": taken(self._buses, worst, names),
        }

    def _inputs(self) -> list[tuple[str, str]]:
        return diagnosis.inventory(self._before.circuit)
