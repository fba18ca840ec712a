"""The rows of customers and generators, with their energies and connections checked and repaired."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any

from trafolab.formats.bdgd.base import FeederData
from trafolab.formats.bdgd.places import Place, Places
from trafolab.formats.bdgd.voltages import HIGHEST_LOW_KV
from trafolab.formats.importing import ImportBuilder
from trafolab.messages import tr, tr_noop

MONTHS = [f"ENE_{month:02}" for month in range(1, 13)]
LONGEST_MONTH_H = 744
_SUBJECTS = {
    "UCBT": tr_noop("customer {name}"),
    "UCMT": tr_noop("customer {name}"),
    "PIP": tr_noop("street light {name}"),
    "UGBT": tr_noop("generator {name}"),
    "UGMT": tr_noop("generator {name}"),
}
_MOST_TIMES_RATING = 3
"""A month's mean power above this multiple of the rating of the transformer is a wrong reading."""
_MOST_KW = 50_000.0
"""The same at medium voltage, and behind a transformer without a rating."""
_FIRST_OF_PAIR = {"ac": "ca", "ba": "ab", "cb": "bc"}


@dataclass(slots=True)
class Meter:
    """A customer, a street light or a generator."""

    builder: ImportBuilder
    layer: str
    code: str
    row: Mapping[str, Any]
    kwh: list[float]
    """Its energy in each month."""
    connection: dict[str, Any] = field(default_factory=dict)
    """The fields of its record that say how it is connected."""
    transformer: str | None = None
    """The site that supplies it."""

    @property
    def name(self) -> str:
        return f"{self.layer}_{self.code}"

    @property
    def origin(self) -> str:
        return f"{self.builder.path.name}: {self.layer} {self.code}"

    @property
    def subject(self) -> str:
        return tr(_SUBJECTS[self.layer], name=self.code)

    def repair(self, found: str, done: str) -> None:
        self.builder.repair(self.origin, self.subject, found, done, sum(self.kwh))

    def disconnect(self, why: str) -> None:
        """List it as left out. A generator is no customer, so its energy adds to no unserved total."""
        kwh = sum(max(kwh, 0) for kwh in self.kwh)
        if self.layer.startswith("UG"):
            self.builder.repair(self.origin, self.subject, why, tr("left out"), kwh)
        else:
            self.builder.disconnected(self.origin, self.subject, why, kwh)


class Meters:
    """Reads the layers of customers and generators of one feeder."""

    def __init__(self, builder: ImportBuilder, data: FeederData, places: Places) -> None:
        self._builder, self._data, self._places = builder, data, places
        self._kva = {row["COD_ID"]: row.get("POT_NOM") for row in data.rows("UNTRMT")}
        self._secondaries = {place.transformer: place for place in reversed(list(places.values()))}
        self._site_at = {row.get("PAC_1"): row["COD_ID"] for row in data.rows("UNTRMT")}
        self._moved: Counter[str | None] = Counter()
        self.idle = 0
        """How many have supply and no energy in any month."""

    def of(self, *layers: str) -> Iterator[Meter]:
        """Yield those that have supply and energy."""
        for layer in layers:
            seen = set()
            for number, row in enumerate(self._data.rows(layer), 1):
                given = [row.get(month) for month in MONTHS]
                kwh = [value or 0.0 for value in given]
                meter = Meter(self._builder, layer, str(row.get("COD_ID") or number), row, kwh)
                key = meter.code, row.get("PAC"), *kwh
                if row.get("COD_ID") and key in seen:
                    found = tr("it repeats a row with the same code, place and energies")
                    meter.repair(found, tr("counted once"))
                    continue
                seen.add(key)
                if self._is_usable(meter, given):
                    yield meter

    def _is_usable(self, meter: Meter, given: list[Any]) -> bool:
        pac = None if meter.row.get("PAC") == "0" else meter.row.get("PAC")
        if (place := self._places.get(str(pac))) is None or not place.phases:
            why = tr("its connection point {pac} has no supply", pac=pac)
            meter.disconnect(why if pac else tr("it has no connection point"))
            return False
        place = self._supply(meter, place)
        meter.transformer = place.transformer
        if wrong := sum(value is None or value < 0 for value in given):
            meter.kwh = [max(kwh, 0.0) for kwh in meter.kwh]
            found = tr("its energy is missing or negative in {count} of the months", count=wrong)
            meter.repair(found, tr("no energy in those months"))
        if not self._limit_energy(meter, place):
            return False
        if not any(meter.kwh):
            self.idle += 1
            return False
        if str(meter.row.get("SIT_ATIV")).upper() == "DS":
            meter.repair(tr("it is marked inactive, but has energy"), tr("kept with its energy"))
        meter.connection = _connection(place, self._phases(meter, place))
        return True

    def _supply(self, meter: Meter, place: Place) -> Place:
        """Return its place, or its transformer's secondary if it cannot be at that voltage."""
        named = meter.row.get("UNI_TR_MT")
        if place.transformer:
            if named not in (None, "0", place.transformer):
                found = tr("it names transformer {name}, which does not supply its PAC", name=named)
                meter.repair(found, tr("supplied by {name}", name=place.transformer))
        elif (
            not meter.layer.endswith("MT") and place.kv_to_neutral(place.phases[0]) > HIGHEST_LOW_KV
        ):
            found = tr("it is of low voltage, but its PAC is at medium voltage")
            for site in (named, self._site_at.get(place.bus)):
                if site and site in self._secondaries:
                    meter.repair(found, tr("moved to the secondary of {name}", name=site))
                    return self._secondaries[site]
            meter.repair(found, tr("kept there, since it names no transformer that has supply"))
        return place

    def _limit_energy(self, meter: Meter, place: Place) -> bool:
        """Replace the months that its supply cannot have carried. Return whether any others remain."""
        kva = self._kva.get(place.transformer)
        most_kw = _MOST_TIMES_RATING * kva if kva and kva > 0 else _MOST_KW
        if (largest := max(meter.kwh)) <= (most := most_kw * LONGEST_MONTH_H):
            return True
        template = "{kwh:,.0f} kWh in a month is a mean of over {kw:,.0f} kW, which its supply cannot carry"
        found = tr(template, kwh=largest, kw=most_kw)
        if not any(others := [kwh for kwh in meter.kwh if 0 < kwh <= most]):
            meter.disconnect(found)
            return False
        usual = median_low(others)
        meter.kwh = [usual if kwh > most else kwh for kwh in meter.kwh]
        meter.repair(found, tr("the median of its other months, {kwh:,.0f} kWh", kwh=usual))
        return True

    def _phases(self, meter: Meter, place: Place) -> str:
        """Return its phases. Those that its place lacks give way to others, taken in turn."""
        code = str(meter.row.get("FAS_CON") or "")
        wanted = code.lower().rstrip("nx")
        is_known = 0 < len(wanted) == len(set(wanted) & set("abc"))
        kept = [phase for phase in wanted if phase in place.phasors_kv] if is_known else []
        if is_known and len(kept) == len(wanted):
            return wanted
        spare = [phase for phase in place.phases if phase not in kept]
        for _ in range(min(len(wanted) - len(kept), len(spare)) if is_known else len(spare)):
            kept.append(spare.pop(self._moved[place.transformer] % len(spare)))
            self._moved[place.transformer] += 1
        phases = "".join(sorted(kept))
        template = "it is on {code}, but only {phases} reach its connection point"
        found = tr(template, code=code, phases=place.phases.upper())
        unknown = tr("FAS_CON = '{code}' names no phases", code=code)
        meter.repair(found if is_known else unknown, tr("put on {phases}", phases=phases.upper()))
        return phases


def _connection(place: Place, phases: str) -> dict[str, Any]:
    """One phase is connected to the neutral, two have one leg between them, and three a delta."""
    if len(phases) == 1:
        kv = place.kv_to_neutral(phases)
        return {"bus": place.bus, "conductors": phases, "neutral": place.neutral, "kv": kv}
    phases = "abc" if len(phases) == 3 else _FIRST_OF_PAIR.get(phases, phases)
    kv = place.kv_between(phases[0], phases[1])
    return {"bus": place.bus, "conductors": phases, "connection": "delta", "kv": kv}
