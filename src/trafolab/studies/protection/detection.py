"""Whether some device clears every fault."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trafolab.messages import listing, tr, trn
from trafolab.numerics.arrays import Indices
from trafolab.results.checks import Check, Criterion
from trafolab.results.number_formats import quantity
from trafolab.studies.protection.feeder import FaultName, Feeder
from trafolab.studies.protection.timing import least_of, within_band

DETECTION = Criterion("fault_detection", "fault detection", "times pickup", 2, is_maximum=False)


class Missed(NamedTuple):
    """The least detected fault at one site, which its devices do not surely clear."""

    fault: FaultName
    amps: float
    device: str
    pickup_multiple: float
    is_sure: bool


class Detection:
    """A check for the zone of each device, and the places at which a fault may stay."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._faults = feeder, feeder.faults
        response, count = feeder.response, len(feeder.faults.site)
        multiples = (response.amps.T[:, :, None] / feeder.timing.pickups[response.device]).max(1)
        clears = np.isfinite(response.times.total.T)
        best = np.zeros((count, 2))
        np.maximum.at(
            best, response.fault, np.where(clears, multiples, np.minimum(multiples, 0.999))
        )
        self._may, self._surely = best.T
        is_shared = np.array([zone.is_shared for zone in feeder.currents.site_zones], bool)
        rows = np.flatnonzero(response.is_nearest & ~is_shared[self._faults.site[response.fault]])
        self._fault, self._device = response.fault[rows], response.device[rows]
        self._is_shared = is_shared[self._faults.site]
        self._device_amps = response.amps[0, rows]
        self._is_through_earth = feeder.is_through_earth(self._faults)

    def _worst_rows(self, groups: Indices) -> Indices:
        """Return the row that decides each group. A fault through the earth hides no sure failure."""
        fault = self._fault
        may_pass = (self._may[fault] >= 1) | self._is_through_earth[fault]
        return least_of(groups, may_pass, self._surely[fault])

    def least_detected(self, owner: int) -> tuple[int, float] | None:
        """Return the device and its current in the worst fault behind a unit that may stay, if any."""
        is_behind = self._feeder.site_level[self._faults.site[self._fault]] == owner
        for row in self._worst_rows(is_behind.astype(np.intp)).tolist():
            if is_behind[row] and self._surely[self._fault[row]] < 1 and self._device_amps[row] > 0:
                return int(self._device[row]), float(self._device_amps[row])
        return None

    def missed(self) -> list[Missed]:
        feeder, faults, rows = self._feeder, self._faults, self._surely[self._fault] < 1
        fault, device = self._fault[rows], self._device[rows]
        worst = least_of(faults.site[fault], self._may[fault])
        return [
            Missed(
                feeder.name_of(faults, k),
                float(np.abs(faults.amps[k]).max()),
                feeder.devices[nearest].name,
                float(self._surely[k]),
                bool(self._may[k] < 1),
            )
            for k, nearest in zip(fault[worst].tolist(), device[worst].tolist(), strict=True)
        ]

    def checks(self) -> list[Check]:
        fault, worst = self._fault, self._worst_rows(self._device)
        pairs = zip(self._device[worst].tolist(), fault[worst].tolist(), strict=True)
        return [*(self._check(*pair) for pair in pairs), *self._not_examined()]

    def _check(self, device: int, fault: int) -> Check:
        feeder, label = self._feeder, self._feeder.devices[device].label
        subject = tr("the zone of {device}", device=label)
        check = DETECTION.check(subject, self._surely[fault], 1, tr("the pickup of the devices"))
        if check.verdict == "pass" and device not in feeder.backfed:
            return check
        fields = {
            "fault": feeder.name_of(self._faults, fault).text,
            "amps": quantity(float(np.abs(self._faults.amps[fault]).max()), "A"),
            "device": label,
        }
        if self._is_through_earth[fault] and check.verdict != "pass":
            template = (
                "In the zone of {device}, {fault} draws only {amps} through the earthing of the "
                "neutral. That needs residual-current protection, which was not examined."
            )
            return check._replace(verdict="undecided", reason=tr(template, **fields))
        return within_band(
            check,
            surely_fails=self._may[fault] < 1,
            failure=tr("No device clears {fault}, of {amps}, in the zone of {device}.", **fields),
            doubt=feeder.timing.lacking_data(device)
            or tr(
                "In the zone of {device}, {fault}, of {amps}, may never be cleared.",
                **fields,
            ),
        ).doubted(
            tr("A generator behind {device} goes on feeding faults after it opens.", device=label)
        )

    def _not_examined(self) -> Iterator[Check]:
        feeder, faults, currents = self._feeder, self._faults, self._feeder.currents
        names, zones = feeder.circuit.nodes.buses, feeder.zones
        fed = {owner for owner, bus in zones.fed_from.items() if bus == 0}
        table = feeder.circuit.branches
        at_source = np.append(feeder.circuit.nodes.bus, 0)[
            table.terminal_node[np.isin(table.terminal_owner, list(fed))]
        ]
        is_covered = np.zeros(len(faults.site), bool)
        is_covered[self._fault] = True
        buses = currents.site_bus[faults.site]
        has_device = np.array([bool(zone.upstream) for zone in currents.site_zones], bool)
        is_ideal = np.isin(currents.site_bus, feeder.duty.ideal) & has_device & feeder.is_studied
        bare = np.unique(buses[~is_covered & ~self._is_shared & ~np.isin(buses, at_source)])
        shared, ideal = np.unique(buses[self._is_shared]), np.unique(currents.site_bus[is_ideal])

        def listed(numbers: np.ndarray) -> str:
            return listing([names[k] for k in numbers], most=3)

        if len(bare):
            reason = trn(
                "The case has no device between the source and bus {buses}.",
                "The case has no device between the source and {count:,} buses: {buses}.",
                len(bare),
                buses=listed(bare),
            )
            yield DETECTION.undecided(tr("buses without a device"), reason)
        if len(shared):
            reason = tr(
                "Faults at {buses} are fed by several paths, whose devices open one after another; "
                "solve them with fault --protection.",
                buses=listed(shared),
            )
            yield DETECTION.undecided(tr("meshed buses"), reason)
        if len(ideal):
            reason = tr(
                "An ideal source makes faults at {buses} infinite; give its short_circuit_mva.",
                buses=listed(ideal),
            )
            yield DETECTION.undecided(tr("buses of an ideal source"), reason)
        if not feeder.devices:
            yield DETECTION.undecided(tr("the network"), tr("The case has no protective device."))
        for number, device in enumerate(feeder.devices if feeder.is_whole else ()):
            is_off = feeder.places.places[number].opened.bus in feeder.switched_off
            if feeder.device_zone(number) is None and not is_off:
                reason = tr("There is no supply to {device}.", device=device.label)
                yield DETECTION.undecided(device.label, reason)
