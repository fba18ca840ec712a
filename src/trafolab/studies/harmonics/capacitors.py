"""The duty of capacitors under harmonics."""

import numpy as np

from trafolab.equipment.compensation import Capacitor
from trafolab.results.result import Columns, columns_of
from trafolab.studies.harmonics.distortion import Distortion, rss

LIMITS_PERCENT = {"volts": 110.0, "peak": 120.0, "amps": 135.0, "kvar": 135.0}
"""The most rms voltage, peak voltage, rms current and reactive power that IEEE 18 allows."""


def capacitor_table(distortion: Distortion) -> Columns:
    """Return a row for each bank that is on, with its worst leg in per cent of its rating.

    The voltage is that across the capacitance itself, which a tuning reactor raises.
    """
    circuit, rows = distortion.circuit, []
    table = circuit.branches
    siemens = table.matrix.diagonal().imag * ~table.is_impedance
    for owner in map(circuit.position_of, circuit.network.all(Capacitor)):
        bank, own = circuit.elements[owner], table.rows_of(owner)[0]
        assert isinstance(bank, Capacitor)
        if not len(legs := own.start + np.flatnonzero(siemens[own])):
            continue
        pu = distortion.across[:, legs] / bank._leg_volts(bank.kv)
        orders = distortion.orders[:, None]
        peak = np.abs(distortion.waves(pu)[1]).max(axis=0) / np.sqrt(2)
        duties = rss(pu), peak, rss(orders * pu), (orders * np.abs(pu) ** 2).sum(axis=0)
        percent = [100 * float(duty.max()) for duty in duties]
        is_within = all(np.less_equal(percent, list(LIMITS_PERCENT.values())))
        rows.append((bank.name, bank.bus, *percent, is_within))
    return columns_of(
        ("name", "bus", *(f"{duty}_percent" for duty in LIMITS_PERCENT), "within"), rows
    )
