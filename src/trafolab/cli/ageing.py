"""The command `trafolab ageing`, which finds the temperatures and the life of a unit under a load."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import trafolab as tl
from trafolab.cli import series
from trafolab.cli.common import Lenient, given, optional, run_study, study
from trafolab.cli.plate import NO_PLATE, CaseOfUnit, Plate, TransformerName
from trafolab.errors import InputError

_Cooling = Literal["onan", "onaf", "of", "od"]


@dataclass(frozen=True)
class HeatRun:
    """The flags that replace the heat-run data in a transformer's `thermal`."""

    standard: series.Standard = None
    paper: series.Paper = None
    cooling: Annotated[_Cooling | None, optional("ONAN is assumed.")] = None
    top_oil_rise_k: Annotated[float | None, optional("Over the air, at rated load.")] = None
    hot_spot_gradient_k: Annotated[float | None, optional("Over the oil, at rated load.")] = None
    tau_oil_min: Annotated[float | None, optional("Time constant of the oil.")] = None

    def applied(self, unit: Any) -> Any:
        """Return a transformer, a bank or one of its units with these values."""
        if isinstance(unit, tl.Bank):
            return unit.replace(units=[self.applied(member) for member in unit.units])
        flags = given(**asdict(self) | {"cooling": self.cooling and self.cooling.upper()})
        if stages := unit.cooling_stages:
            if self.cooling:
                raise InputError(
                    f"{unit.label} has cooling_stages, so --cooling does not apply. To take its "
                    "fans out of service, give --max-stage 1."
                )
            *lower, top = stages
            of_stage = {name: flags.pop(name) for name in list(flags) if getattr(top, name, None)}
            stages = (*lower, top.replace(**of_stage))
        thermal = (unit.thermal or tl.Thermal()).replace(**flags)
        return unit.replace(thermal=thermal, cooling_stages=stages)


_NO_HEAT_RUN = HeatRun()


@study
def command(
    case: CaseOfUnit = None,
    name: TransformerName = None,
    load_pu: Annotated[
        list[float] | None, optional("The load of each step, per unit of the rating.", "PU...")
    ] = None,
    profiles: Annotated[
        str | None,
        optional("Or a table of the load: pu, or in its heading's unit or --unit.", "FILE"),
    ] = None,
    column: Annotated[str | None, optional("Its column, if there are several.", "NAME")] = None,
    table: series.TableFlags = series.NO_TABLE_FLAGS,
    peak_pu: Annotated[float | None, optional("Scale the load to this peak.")] = None,
    ambient: series.Ambient = None,
    step: series.Step = None,
    max_hot_spot_c: Annotated[float, optional("The limit of the hot spot: 120.")] = 120.0,
    max_top_oil_c: Annotated[float, optional("The limit of the top oil: 105.")] = 105.0,
    max_load_pu: Annotated[
        float | None, optional("The limit of the current: 1.5, or 1.3 above 100 MVA.")
    ] = None,
    max_ageing_pu: Annotated[float, optional("The limit of the mean ageing rate: 1.")] = 1.0,
    max_stage: series.MaxStage = None,
    heat_run: HeatRun = _NO_HEAT_RUN,
    plate: Plate = NO_PLATE,
    lenient: Lenient = False,
) -> "tl.Ageing":
    """Find how hot a transformer runs, how long it lasts, and how much more load it can take.

    For all units of a network under their own loads, use: trafolab series CASE --ambient 25

    \b
    trafolab ageing --kva 400 --load-pu 0.5 0.5 0.9 1.3 --step 21600 --ambient 30
    trafolab ageing Master.dss --name t1 --profiles meter.csv --ambient temperature
    """
    from trafolab.formats.tables.ambient import is_file
    from trafolab.formats.tables.options import refuse_without_table
    from trafolab.formats.tables.profile_times import check_step_s
    from trafolab.network.transformers import find_transformer
    from trafolab.studies.ageing.load_table import DEFAULT_AMBIENT_C, LoadTable

    if (load_pu is None) == (profiles is None):
        raise InputError(
            "give the load with either --load-pu or --profiles. For all units of a case under "
            f"their own loads, run: trafolab series {case or 'CASE'} --ambient 25"
        )
    if case is not None and plate != NO_PLATE:
        raise InputError("give a file or the flags of the nameplate, not both.")
    options = table.options(column)
    if profiles is None:
        refuse_without_table(options, has_weather=is_file(ambient))
    if step is not None:
        check_step_s(step)
    network = tl.read(case, lenient=lenient) if case else None
    unit = find_transformer(network, name) if network else _unit_of(plate, name)
    result = run_study(
        tl.ageing,
        heat_run.applied(unit),
        LoadTable(profiles or {"load_pu": load_pu}, step, peak_pu, options),
        DEFAULT_AMBIENT_C if ambient is None else ambient,
        max_hot_spot_c=max_hot_spot_c,
        max_top_oil_c=max_top_oil_c,
        max_load_pu=max_load_pu,
        max_ageing_pu=max_ageing_pu,
        max_stage=max_stage,
    )
    if network:
        result._note_case(network, unit)
    return result


def _unit_of(plate: Plate, name: str | None) -> "tl.Transformer":
    """Return the unit of the flags. Its heating depends only on its rating and losses."""
    if plate.kva is None:
        raise InputError("give a file, or the rating with --kva and the losses if they are known.")
    rest: dict[str, Any] = {"group": "Dyn1", "kv": [13.8, 0.4], "z_percent": [99.0]}
    return (
        Plate(**(rest | given(**asdict(plate))))
        .transformer(name)
        .replace(name=f"{plate.kva:g} kVA")
    )
