"""The command `trafolab series`, which solves a power flow at every step of a profile."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import trafolab as tl
from trafolab.cli import common
from trafolab.cli.common import optional, study

_PROFILES = (
    "A CSV, Parquet or Excel table with a column for each load, or one named loads; or daily, yearly or "
    "duty for the profiles of the case, which otherwise run once. In a batch, {folder} and {name} stand "
    "for those of each case."
)
_COLUMN = "The one column that drives all loads, scaled so that its peak is their rated power."
_AS_TOTAL = "Take --column at its real size, as the total of all loads."
_GENERATION = "Multiply the power of all generators; 0 runs without generation."
_TIMERS = "Let the delays of controls run on across steps, as timers."
_AMBIENT = (
    "For temperatures and ageing: the air in °C, a column of the profiles, a table, or a weather file "
    "(EPW, TMY3, PVGIS or NSRDB)."
)
_UNIT = "The unit of the table's values, such as kW, kWh, MVA, % or pu."
_WHERE = "Use only these rows; * is any text. May be repeated."
_REPAIR = "Average repeated times and interpolate gaps in the table."
_DATES = "How to read 01/02/2024, if in doubt."
_PAPER = "Kraft is assumed, and upgraded with --standard ieee."
_MAX_STAGE = "The highest cooling stage that can run; 1 if the fans have failed."

Step = Annotated[float | None, optional("Seconds in a step, where no timestamps say so.", "S")]
Ambient = Annotated[str | None, optional(_AMBIENT, "°C")]
Standard = Annotated[Literal["iec", "ieee"] | None, optional("IEC 60076-7, or IEEE C57.91.")]
Paper = Annotated[Literal["kraft", "upgraded"] | None, optional(_PAPER)]
MaxStage = Annotated[int | None, optional(_MAX_STAGE, "N")]


@dataclass(frozen=True)
class TableFlags:
    """The flags that say how to read a table of load."""

    unit: Annotated[str | None, optional(_UNIT, "UNIT")] = None
    register: Annotated[bool | None, optional("The values are cumulative meter readings.")] = None
    where: Annotated[list[str] | None, optional(_WHERE, "COLUMN=VALUE")] = None
    repair: Annotated[bool, common.flag("--repair", _REPAIR)] = False
    decimal: Annotated[Literal[".", ","] | None, optional("Decimal sign, if unclear.", "SIGN")] = (
        None
    )
    day_first: Annotated[bool | None, typer.Option("--day-first/--month-first", help=_DATES)] = None
    sheet: Annotated[str | None, optional("The workbook's sheet, if not the first.", "NAME")] = None

    def options(self, column: str | None) -> Any:
        """Return the flags as `TableOptions`."""
        flags = asdict(self)
        return {"value_unit": flags.pop("unit"), "column": column, **flags}


NO_TABLE_FLAGS = TableFlags()


@study
def command(
    case: common.Case,
    profiles: Annotated[str | None, optional(_PROFILES, "FILE")] = None,
    column: Annotated[str | None, optional(_COLUMN, "NAME")] = None,
    as_total: Annotated[bool, common.flag("--as-total", _AS_TOTAL)] = False,
    table: TableFlags = NO_TABLE_FLAGS,
    steps: Annotated[int | None, optional("How many steps to take.", "N")] = None,
    step: Step = None,
    timers: Annotated[bool, common.flag("--timers", _TIMERS)] = False,
    ambient: Ambient = None,
    standard: Standard = None,
    paper: Paper = None,
    max_stage: MaxStage = None,
    band: common.VoltageBand = None,
    controls: common.Controls = True,
    volts_file: Annotated[Path | None, optional("Write all voltages.", "FILE.parquet")] = None,
    tolerance: common.Tolerance = 1e-8,
    threads: Annotated[int | None, optional("All cores if not given.", "N")] = None,
    generation_scale: Annotated[float | None, optional(_GENERATION, "FACTOR")] = None,
    lenient: common.Lenient = False,
) -> "tl.TimeSeries":
    """Solve a day or a year: losses, hours out of band, and the loading and ageing of each unit."""
    series = common.run_study(
        tl.time_series,
        tl.read(case, lenient=lenient),
        profiles,
        **table.options(column),
        as_total=as_total,
        generation_scale=generation_scale,
        steps=steps,
        step_s=step,
        timers=timers,
        ambient_c=ambient,
        standard=standard,
        paper=paper,
        max_stage=max_stage,
        band=common.band_from(band),
        controls=controls,
        keep_volts=False,
        volts_file=volts_file,
        tolerance=tolerance,
        threads=threads,
    )
    series._require_a_solution()
    return series
