"""Turn typical days and monthly energies, which OpenDSS lacks, into plain load shapes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from trafolab.equipment.loads.load import PowerDevice
from trafolab.equipment.loads.monthly import MonthlyScales, months_of
from trafolab.equipment.loads.profile import CYCLES, DAY_S, Profile
from trafolab.equipment.parts import Element
from trafolab.network.network import Network, key_of
from trafolab.numerics.arrays import Reals

MAX_OWN_VALUES = 500_000
"""The most values that the long shapes of single devices have in all."""
_NEGLIGIBLE = 1e-9
"""Stands in for a power of zero, which no shape could scale, as a share of the mean factor."""
_SHARED = (
    "OpenDSS has no monthly energies, and a yearly shape for each device would be too large. These "
    "share one for each profile, which keeps their total power at every hour but not the energy of each."
)
_UNDATED = "OpenDSS has no dates, so start is left out. Its yearly mode runs 8760 steps by default."


def without_calendars(network: Network) -> tuple[Network, list[tuple[Element, str]]]:
    """Return a network without `days`, `start` and `monthly_kwh`, and warnings of what that changes."""
    devices = [device for device in network.all(PowerDevice) if device.monthly_kwh]
    if not devices and not any(p.days or p.start for p in network.all(Profile)):
        return network, []
    shapes = _Shapes(network)
    devices.sort(key=lambda device: -abs(sum(device.monthly_kwh or ())))
    plain = {key_of(device): shapes.plain(device) for device in devices}
    shapes.add_shared()
    others = [plain.get(key_of(e), e) for e in network.elements if not isinstance(e, Profile)]
    named = {getattr(element, field, None) for element in others for field in (*CYCLES, "profile")}
    named |= {getattr(getattr(element, "storage", None), "signal", None) for element in others}
    kept = [p for p in shapes.given.values() if p.name in named or p.name not in shapes.scaled]
    profiles = [p._unchecked_copy(start=None) for p in (*kept, *shapes.made.values())]
    warnings: list[tuple[Element, str]] = [(p, _UNDATED) for p in shapes.given.values() if p.start]
    warnings += [(device, _SHARED) for device in shapes.sharing]
    return replace(network, elements=[*profiles, *others]), warnings


class _Shapes:
    """Makes the shapes that multiply the kW of devices. The first devices get exact ones."""

    def __init__(self, network: Network) -> None:
        self._network, self._scales = network, MonthlyScales(network.all(Profile))
        self.given = {profile.name: profile._written_out() for profile in network.all(Profile)}
        self.made: dict[str, Profile] = {}
        self.scaled: set[str] = set()
        """The names of the profiles from which shapes were made."""
        self.sharing: list[PowerDevice] = []
        self._room = MAX_OWN_VALUES
        self._names: dict[object, str] = {}
        self._groups: defaultdict[tuple[str, str], list[tuple[float, Reals]]] = defaultdict(list)

    def plain(self, device: PowerDevice) -> PowerDevice:
        """Return the device with shapes in place of its monthly energies."""
        assert not isinstance(device.kw, tuple)
        kw, names = device.kw, {}
        for cycle in ("yearly", "daily", "duty"):
            if (name := getattr(device, cycle)) is None:
                continue
            with self._network._naming(device):
                profile = self.given.get(name) or self._network.get(Profile, name)
                factors = self._scales.of(device, profile)
            if factors is not None:
                kw = kw or _NEGLIGIBLE * float(np.abs(factors).mean() or 1)
                names[cycle] = self._shape(device, profile, kw, factors)
        return device._unchecked_copy(kw=kw, monthly_kwh=None, **names)

    def _shape(self, device: PowerDevice, profile: Profile, kw: float, factors: Reals) -> str:
        self.scaled.add(profile.name)
        is_long = profile._period_s > DAY_S
        if is_long and self._room < len(profile.values):
            name = self._name(profile, (profile.name, device._is_generator, kw > 0))
            self._groups[name, profile.name].append((kw, factors))
            self.sharing.append(device)
            return name
        ratios = factors / kw
        used = ratios if is_long else ratios[np.unique(months_of(profile))]
        name = self._name(profile, (profile.name, *(f"{ratio:.9g}" for ratio in used)))
        if name not in self.made:
            self._make(name, profile, ratios)
            self._room -= is_long * len(profile.values)
        return name

    def add_shared(self) -> None:
        for (name, original), members in self._groups.items():
            kw, factors = zip(*members, strict=True)
            self._make(name, self.given[original], np.sum(factors, axis=0) / sum(kw))

    def _name(self, profile: Profile, key: object) -> str:
        if key not in self._names:
            name = f"{profile.name}_{len(self._names) + 1}"
            while name in self.given:
                name += "_"
            self._names[key] = name
        return self._names[key]

    def _make(self, name: str, profile: Profile, ratios: Reals) -> None:
        values = (np.array(profile.values) * ratios[months_of(profile)]).tolist()
        rounded = tuple(float(f"{value:.9g}") for value in values)
        self.made[name] = profile._unchecked_copy(name=name, values=rounded)
