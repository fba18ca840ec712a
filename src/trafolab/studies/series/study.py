"""The time series study: a power flow at every step of a profile."""

import os
from collections.abc import Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Literal

import numpy as np

from trafolab.equipment.loads.profile import CYCLES
from trafolab.equipment.transformers.thermal import Paper, Standard
from trafolab.errors import InputError, first_argument_checked
from trafolab.formats.output import PathLike
from trafolab.formats.tables.ambient import ambient_of, column_of, is_file
from trafolab.formats.tables.options import TableOptions, refuse_without_table
from trafolab.formats.tables.row_filter import Where
from trafolab.formats.tables.volts_file import check_volts_path
from trafolab.network.network import Network
from trafolab.numerics.cores import usable_cores
from trafolab.standards.voltage_bands import band_of
from trafolab.studies.flow.study import check_tolerance
from trafolab.studies.series.fleet import Fleet
from trafolab.studies.series.input_signals import InputSignals
from trafolab.studies.series.inverter_log import InverterLog
from trafolab.studies.series.model import model_of
from trafolab.studies.series.options import check_step, thermal_defaults
from trafolab.studies.series.profile_schedule import profile_schedule
from trafolab.studies.series.result import TimeSeries
from trafolab.studies.series.run import SeriesRun
from trafolab.studies.series.schedule import array_schedule, combined_schedule
from trafolab.studies.series.table_schedule import table_schedule
from trafolab.studies.series.task import SeriesTask

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

KEPT_BYTES = 2**28
"""Voltages are kept by default up to this size: 256 MiB."""
_CONTROLLED_PU = 1e-8
"""The loosest tolerance while controls act, since one wrong tap changes all the steps after it."""


@first_argument_checked
def time_series(
    network: Network,
    profiles: "PathLike | pd.DataFrame | dict[str, ArrayLike] | None" = None,
    *,
    load_scale: "ArrayLike | None" = None,
    generation_scale: "ArrayLike | None" = None,
    steps: int | None = None,
    step_s: float | None = None,
    controls: bool = True,
    band: str | Sequence[float] | None = None,
    keep_volts: bool | None = None,
    volts_file: PathLike | None = None,
    tolerance: float = 1e-8,
    threads: int | None = None,
    progress: bool = True,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    column: str | None = None,
    repair: bool = False,
    ambient_c: "ArrayLike | PathLike | None" = None,
    standard: Standard | None = None,
    paper: Paper | None = None,
    timers: bool = False,
    value_unit: str | None = None,
    register: bool | None = None,
    where: Where | None = None,
    as_total: bool = False,
    max_stage: int | None = None,
) -> TimeSeries:
    """Solve a power flow at every step of a profile, or for every scenario.

    Without `profiles` or an array of multipliers, the profiles of the network run once. A step
    without a solution raises no error: it is flagged and left out, and no check then passes.

    Parameters
    ----------
    network : Network
        The network to solve.
    profiles : str, path, pandas.DataFrame or dict, optional
        A table (CSV, Parquet, Excel or in memory) whose headings name loads and generators; or "daily",
        "yearly" or "duty" for the profiles of the network.
    load_scale, generation_scale : float or array_like, optional
        Multipliers of the rated power: one for each step, or steps × devices in the order of the case.
        One number scales the profiles at every step, so ``generation_scale=0`` runs without generation.
    steps : int, optional
        The number of steps to take. By default all.
    step_s : float, optional
        The length of a step in seconds, where no times state it. By default 3600, or the shortest
        interval of the network's profiles.
    controls : bool, default True
        Whether taps, capacitors and storage controls act, each step starting from the last positions.
    band : str or sequence of float, optional
        The voltage band: "ansi-a", "ansi-b", "prodist", two limits per unit, or four with the critical
        limits outside. By default 0.95 to 1.05 pu.
    keep_volts : bool, optional
        Whether to keep all voltages in memory. By default they are kept up to 256 MiB.
    volts_file : str or path, optional
        A Parquet file to which all voltages are written as they are solved.
    tolerance : float, default 1e-8
        The largest error in a voltage, per unit. While controls act, it is at most 1e-8.
    threads : int, optional
        By default one for each core. The answer does not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.
    decimal : {".", ","}, optional
        The decimal sign of the table, if it is ambiguous.
    day_first : bool, optional
        Whether 01/02/2024 is 1 February, if the table leaves that ambiguous.
    sheet : str, optional
        The sheet of a workbook. By default the first.
    column : str, optional
        The one column that drives all loads, scaled so that its peak is their rated power.
    repair : bool, default False
        Whether to average repeated times and interpolate gaps.
    ambient_c : float, array_like, str or path, optional
        The air temperature in °C, which gives the transformers their temperatures and loss of life: one
        value, one for each step, the name of a column of `profiles`, a weather file or a table.
    standard : {"iec", "ieee"}, optional
        The thermal model of the transformers that state none. By default "iec".
    paper : {"kraft", "upgraded"}, optional
        The insulation of the transformers that state none. By default kraft, or upgraded with "ieee".
    timers : bool, default False
        Whether the delays of controls run on across steps. If not, controls act without delay.
    value_unit : str, optional
        The unit of values that state none, such as "kWh".
    register : bool, optional
        Whether the values are the cumulative readings of a meter.
    where : str or dict, optional
        The rows to use, as "meter=A1" or {"meter": "A1"}.
    as_total : bool, default False
        Whether `column` is the total power of all loads, at its real size.
    max_stage : int, optional
        The highest cooling stage that can run in any transformer. With 1, all fans have failed.

    Returns
    -------
    TimeSeries

    Raises
    ------
    InputError
        If an argument is out of range, or a table cannot be read or does not fit the network.

    References
    ----------
    IEC 60076-7:2005 and IEEE C57.91, clause 7, for the temperatures and the ageing.
    """
    check_tolerance(tolerance)
    check_step(steps, step_s)
    limits, threads = band_of(band), _thread_count(threads)
    is_cycle = isinstance(profiles, str) and profiles in CYCLES
    reading = TableOptions(decimal=decimal, day_first=day_first, sheet=sheet, column=column)
    reading |= TableOptions(repair=repair, value_unit=value_unit, register=register, where=where)
    reading |= TableOptions(as_total=as_total)
    if is_cycle or profiles is None:
        refuse_without_table(reading, has_weather=is_file(ambient_c))
    defaults, read = thermal_defaults(ambient_c, standard, paper, max_stage), None
    if volts_file is not None:
        table = [profiles] if isinstance(profiles, str | os.PathLike) else []
        check_volts_path(volts_file, [*network.files, *table])
    model = model_of(network)
    scales = [("load", load_scale, model.loads), ("generator", generation_scale, model.generators)]
    constants = [scale for scale in scales if isinstance(scale[1], Real)]
    arrays = [scale for scale in scales if not isinstance(scale[1], Real | None)]
    parts = [array_schedule(model, *scale) for scale in arrays]
    if is_cycle or (profiles is None and not parts):
        count = steps or (parts[0].steps if parts else None)
        parts.insert(0, profile_schedule(model, str(profiles) if is_cycle else None, count, step_s))
    elif profiles is not None:
        first, read = table_schedule(model, profiles, column_of(ambient_c), step_s, reading)
        parts.insert(0, first)
    parts += [array_schedule(model, *scale, parts[0].steps) for scale in constants]
    schedule = combined_schedule(parts, steps, step_s)
    if keep_volts is None:
        keep_volts = volts_file is None and 16 * schedule.steps * model.circuit.size <= KEPT_BYTES
    acting = model.controls.acting(controls, 3600 * schedule.clock.step_h, timers)
    tolerance = min(tolerance, _CONTROLLED_PU) if acting else tolerance
    signals = InputSignals(model, schedule)
    task = SeriesTask(model, schedule, signals, acting, tolerance, not keep_volts)
    run = SeriesRun(task, threads, progress, np.zeros(schedule.steps, bool))
    if len(model.controls.inverters):
        run.inverters = InverterLog(model.controls.inverters, schedule.steps, schedule.clock)
    if ambient_c is not None:
        ambient = ambient_of(ambient_c, schedule.steps, schedule.clock, read, reading)
        run.fleet = Fleet(model, ambient, schedule.clock, defaults, max_stage)
    return TimeSeries(run, limits, keep_volts, volts_file)


def _thread_count(threads: int | None) -> int:
    if threads is None:
        return usable_cores()
    if not isinstance(threads, Integral) or not 1 <= threads <= 1024:
        raise InputError(f"threads = {threads!r}: expected a whole number from 1 to 1024.")
    return int(threads)
