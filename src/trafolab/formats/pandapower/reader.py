"""Read a pandapower network: which tables are translated, in which order, and which are refused."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from trafolab.equipment.caveats import Caveat, Study
from trafolab.errors import InputError
from trafolab.formats.importing import ImportBuilder
from trafolab.formats.pandapower import branches, injections, transformers
from trafolab.formats.pandapower.sources import Sources, add_extended_ward
from trafolab.formats.pandapower.tables import Row, Tables, read_tables
from trafolab.formats.pandapower.translation import Translation
from trafolab.formats.problems import AbandonedError, Problems
from trafolab.messages import tr
from trafolab.network.network import Network

_INJECTIONS = {
    "load": injections.add_load,
    "asymmetric_load": injections.add_asymmetric_load,
    "sgen": injections.add_static_generator,
    "asymmetric_sgen": injections.add_asymmetric_generator,
    "storage": injections.add_storage,
    "motor": injections.add_motor,
    "shunt": injections.add_shunt,
    "ward": injections.add_ward,
    "xward": add_extended_ward,
}
_READ = {"bus", "switch", "line", "impedance", "trafo", "trafo3w", "ext_grid", "gen", *_INJECTIONS}
_UNSUPPORTED = {
    *("dcline", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("line_dc", "load_dc", "source_dc"),
}
_TERMINALS = {"bus", "from_bus", "hv_bus"}
_LIMITS = (
    (("bus",), "min_vm_pu", (0,)),
    (("bus",), "max_vm_pu", (2,)),
    (("line", "trafo", "trafo3w"), "max_loading_percent", (0, 100)),
)
_UNSUPPORTED_OPTIONS = (
    "distributed_slack",
    "consider_line_temperature",
    "tdpf",
    "enforce_p_lims",
    "neglect_open_switch_branches",
)


def inspect_pandapower(
    path: Path, part: str | None, lenient: bool
) -> tuple[Network | None, Problems]:
    """Read a file of pandapower's `to_json` to its end. The network is None if it is unusable."""
    return _inspect(lambda: read_tables(path), path, lenient, is_live=False)


def from_live(net: Mapping[str, Any], lenient: bool = False) -> Network:
    """Return the network of a `pandapowerNet`, which is left unchanged."""
    network, problems = _inspect(lambda: Tables(net), Path("pandapower"), lenient, is_live=True)
    problems.raise_errors()
    assert network is not None
    return network


def _inspect(
    opened: Callable[[], Tables], path: Path, lenient: bool, *, is_live: bool
) -> tuple[Network | None, Problems]:
    problems = Problems(lenient=lenient)
    builder = ImportBuilder(path, problems)
    with suppress(AbandonedError):
        try:
            tables = opened()
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                _translate(Translation(tables, builder, str(path)))
            if problems.has_mistakes:
                return None, problems
            name, hz = tables.settings.text("name") or path.stem, tables.settings.positive("f_hz")
            network = builder.network(name=name, frequency_hz=hz)
            return replace(network, files=()) if is_live else network, problems
        except InputError as error:
            problems.refuse(str(path), str(error))
    return None, problems


def _translate(case: Translation) -> None:
    _refuse_unsupported(case)
    coordinates = {row.index: row for row in case.tables.rows("bus_geodata")}
    case.each("bus", lambda case, row: case.add_bus(row, coordinates.get(row.index)))
    if case.builder.problems.has_mistakes:
        return
    sources, three_windings = Sources(), transformers.ThreeWindings()

    def add_two_windings(case: Translation, row: Row) -> None:
        sources.transformers[row.index] = transformers.add_two_windings(case, row)

    case.check_parallel_total()
    case.each("switch", branches.Switches(case))
    case.each("ext_grid", sources.add_grid)
    case.each("gen", sources.add_slack_generator)
    case.each("line", branches.Lines())
    case.each("impedance", branches.add_impedance)
    case.each("trafo", add_two_windings)
    case.each("trafo3w", three_windings)
    three_windings.check_shifts(case, sources.slack_buses)
    # How a load is connected depends on whether the above earth its bus.
    for table, translate in _INJECTIONS.items():
        case.each(table, translate)
    injections.warn_of_mixed_loads(case)
    injections.warn_of_unbalanced_flow(case)
    case.each("gen", sources.note_generator)
    case.each("gen", sources.add_generator)
    case.each("trafo", sources.check_power_station)
    _warn_of_limits(case)


def _warn_of_limits(case: Translation) -> None:
    """Name the columns of limits that say more than pandapower's defaults do."""
    for tables, column, defaults in _LIMITS:
        rows = (row for table in tables for row in case.tables.rows(table))
        if any(row.values.get(column) not in (None, *defaults) for row in rows):
            text = tr(
                "The limits in {column} are not read. Voltages are checked against the band of the "
                "study (--band), and loadings against 100 %.",
                column=column,
            )
            case.builder.note(Caveat(text, Study.FLOW | Study.SERIES, is_warning=True))


def _refuse_unsupported(case: Translation) -> None:
    tables, problems = case.tables, case.builder.problems
    for name in tables.names:
        if name in _READ:
            continue
        try:
            rows = [row for row in tables.rows(name) if row.flag("in_service", True)]
        except InputError:
            if name in _UNSUPPORTED or name == "controller":
                raise
            continue  # A user's own table may have any shape.
        if not rows:
            continue
        is_element = "in_service" in rows[0].values and _TERMINALS & rows[0].values.keys()
        if name == "controller":
            problems.unmodelled(
                case.origin(rows[0]), f"table 'controller', with {len(rows)} in service,"
            )
        elif name in _UNSUPPORTED or is_element:
            text = (
                f"table '{name}' is not supported, and has {len(rows)} in service. Replace them, or "
                "set in_service to false."
            )
            problems.refuse(case.origin(rows[0]), text)
        elif name == "protection":
            case.builder.warn(case.file, tr("The devices of table 'protection' are left out."))
    origin = f"{case.file}: user_pf_options"
    for option in _UNSUPPORTED_OPTIONS:
        if tables.options.flag(option):
            problems.unmodelled(origin, option)
    if tables.options.text("trafo_model") not in ("", "t"):
        problems.unmodelled(origin, "a trafo_model other than 't'")
    if not tables.options.flag("ac", True):
        problems.warn(origin, tr("The power flow is an ac one, although ac is off."))
    if tables.options.values.get("calculate_voltage_angles") is False:
        problems.warn(origin, tr("Phase shifts apply, although calculate_voltage_angles is off."))
