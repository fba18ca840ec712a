"""Read and write a case in the format that `formats.registry` finds for its file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from trafolab.equipment.protection.time_curve import TimeCurve
from trafolab.equipment.sources.spectrum import Spectrum
from trafolab.errors import InputError, first_argument_checked
from trafolab.examples import PREFIX, example_path, example_paths
from trafolab.formats import registry
from trafolab.formats.native import read_native, write_native
from trafolab.formats.output import PathLike, note_input
from trafolab.formats.text import find_file
from trafolab.messages import tr
from trafolab.network.device_places import check_references
from trafolab.network.differential_zones import protected_units
from trafolab.network.network import Network, key_of
from trafolab.network.repairs import unsupplied_sentence

if TYPE_CHECKING:
    from trafolab.formats.problems import Problems

_LONGEST_CHAIN = 50


class Location(NamedTuple):
    """Where a case is, and in which format."""

    path: Path
    part: str | None
    format: registry.Format


def read(case: PathLike | Mapping[str, Any], *, lenient: bool = False) -> Network:
    """Read a network from a case file, or from a pandapower network.

    Parameters
    ----------
    case : str, path-like or pandapowerNet
        A native case (``.toml`` or ``.json``), the master file of an OpenDSS circuit (``.dss`` or
        ``.txt``), an ATP or EMTP deck (``.atp`` or ``.dat``), a pandapower network (its ``.json``
        file, or the object itself), one feeder of a BDGD (``"base.gdb.zip::FEEDER"`` or
        ``"base.gdb::FEEDER"``), or ``"example:NAME"`` for one of the examples that ship with
        trafolab.
    lenient : bool, default False
        If True, an OpenDSS control that trafolab does not model, or the TACS and MODELS of a deck,
        are left out with a warning. Otherwise they are an error.

    Returns
    -------
    Network
        The network. Its ``warnings`` list what the reader found suspicious, its ``repairs`` what
        it changed or left out, and its ``files`` every file that was opened.

    Raises
    ------
    InputError
        If a file is missing or invalid, or uses an unsupported feature that would change the
        answer. The message gives the file and, where possible, the line.
    """
    if isinstance(case, Mapping) and {"bus", "ext_grid"} <= case.keys():
        from trafolab.formats.pandapower.reader import from_live

        return from_live(case, lenient)
    if not isinstance(case, str | os.PathLike):
        raise InputError(
            f"read takes the name of a case or a pandapower network, and got {type(case).__name__}."
        )
    return _read(locate(case), lenient, ())


def _read(case: Location, lenient: bool, extenders: tuple[Path, ...]) -> Network:
    """Read a case. `extenders` is the chain of cases that extend it."""
    if case.format is not registry.NATIVE:
        network, problems = inspect_foreign(case, lenient)
        problems.raise_errors()
        assert network is not None
        return network
    chain = (*extenders, case.path)
    network = read_native(case.path, lambda name: _read(_base(name, chain), lenient, chain))
    network = _with_tables_read(network, case.path.parent)
    if not extenders:
        check_references(network)
        protected_units(network)
    return network


def inspect_foreign(case: Location, lenient: bool) -> "tuple[Network | None, Problems]":
    """Read another program's file to its end despite any errors. The network is None if unusable."""
    note_input(case.path)
    network, problems = registry.function_named(case.format.reader)(case.path, case.part, lenient)
    return network, problems


def _inspect_script(path: Path, part: None, lenient: bool) -> "tuple[Network | None, Problems]":
    from trafolab.formats.dss.read.reader import inspect_dss

    return inspect_dss(path, lenient=lenient, solver=_solve_controls)


def _inspect_deck(path: Path, part: None, lenient: bool) -> "tuple[Network | None, Problems]":
    from trafolab.formats.atp.read.reader import inspect_deck

    return inspect_deck(path, lenient=lenient)


def _with_tables_read(network: Network, folder: Path) -> Network:
    """Return the network with the spectra and curves that name a file read from `folder`."""
    if any(spectrum.file for spectrum in network.all(Spectrum)):
        from trafolab.formats.tables.spectra import with_spectra_read

        network = with_spectra_read(network, folder)
    if any(curve.file for curve in network.all(TimeCurve)):
        from trafolab.formats.tables.time_curves import with_time_curves_read

        network = with_time_curves_read(network, folder)
    if not any(element._has_iron for element in network.elements):
        return network
    from trafolab.formats.tables.curves import with_curves_read

    return with_curves_read(network, folder)


def _base(name: str, chain: tuple[Path, ...]) -> Location:
    """Return the case that the last of a chain of cases extends."""
    try:
        base = locate(name, chain[-1].parent)
    except InputError as error:
        raise InputError(f"{chain[-1]}: extends: {error}") from None
    if any(base.path.samefile(path) for path in chain):
        circle = " extends ".join(map(str, (*chain, base.path)))
        raise InputError(f"the cases extend each other in a cycle: {circle}. Remove one extends.")
    if len(chain) >= _LONGEST_CHAIN:
        raise InputError(f"{chain[0]} extends a chain of more than {_LONGEST_CHAIN} cases.")
    return base


@first_argument_checked
def write(network: Network, path: PathLike, *, element: str | None = None) -> tuple[str, ...]:
    """Write a network to a file, in the format given by its suffix.

    Parameters
    ----------
    network : Network
        The network to save.
    path : str or path-like
        The file to write; an existing file is replaced. ``.toml`` and ``.json`` are native cases,
        ``.dss`` is an OpenDSS script, ``.cir`` is a SPICE netlist of the whole case, and ``.lib``
        is a SPICE library of its saturable devices. ``.atp`` is a deck for ATP or EMTP that repeats
        the case's transient study, and ``.pch`` is an include file for ATP with one device.
    element : str, optional
        For ``.pch``: the name of the transformer, bank, regulator or reactor. It may be left out if
        the case has only one.

    Returns
    -------
    tuple of str
        A warning for each thing that the format cannot express. A native case loses only the
        timing of a script's faults, and an import's table of repairs and ranges of assumptions.

    Raises
    ------
    InputError
        If the suffix is unknown, the file cannot be written, or `read` could not open the result.
        A native case cannot hold an element of a user-defined class, for example. Any existing
        file is then left unchanged.
    NoSolutionError
        If the power flow that an ``.atp`` deck starts from has no solution.
    """
    path = Path(path)
    target = registry.writer_of(path)
    if element is not None and not target.holds_one_element:
        raise InputError(
            f"{path}: only a .pch file holds one element; other formats hold the case."
        )
    _check_not_imported(network, path)
    arguments = (element,) if target.holds_one_element else ()
    warnings = registry.function_named(target.writer)(network, path, *arguments)
    return (*warnings, *_lost_import(network, target))


def _lost_import(network: Network, target: registry.Format) -> list[str]:
    """Return the warnings on what an import knows about its data, and a saved file does not hold."""
    from trafolab.equipment.assumptions import FILE_DEFAULTS

    warnings = []
    if network._repairs:
        text = tr(
            "The file has the repaired network, but not the table of repairs. A case that extends "
            "the original keeps it."
        )
        warnings.append(text)
    if unsupplied_sentence(network._repairs):
        warnings.append(tr("A study of the file may pass although customers were left out."))
    caveats = [c for found in network._file_caveats.values() for c in found if c.is_saved]
    if caveats and target is not registry.NATIVE:
        text = tr("Results from the file will not say which of its values the import assumed.")
        warnings.append(text)
    elif any(caveat.ranges or set(caveat.assumed) & FILE_DEFAULTS.keys() for caveat in caveats):
        text = tr(
            "The file keeps the assumptions of the import as text, without their ranges, so a "
            "sensitivity run no longer varies them."
        )
        warnings.append(text)
    return warnings


def _check_not_imported(network: Network, path: Path) -> None:
    """Refuse to replace the file of an import by one in another format, as both may be .json."""
    found = registry.reader_of(path)
    if found and not found.writer and os.path.realpath(path) in network.files:
        raise InputError(
            f"{path} is the {found.title} file that this network was read from; write to another file."
        )


def _write_native(network: Network, path: Path) -> tuple[str, ...]:
    try:
        _with_tables_read(network, path.parent)
    except InputError as error:
        raise InputError(f"{path} was not written, since it would not open: {error}") from None
    write_native(network, path)
    return _lost_faults(network)


def _write_script(network: Network, path: Path) -> tuple[str, ...]:
    from trafolab.formats.dss.write.writer import write_dss

    return (*write_dss(network, path), *_lost_faults(network))


def _write_deck(network: Network, path: Path) -> tuple[str, ...]:
    from trafolab.formats.atp.write.deck import write_deck
    from trafolab.studies.transients.deck_case import deck_case

    return tuple(write_deck(deck_case(network), path))


def _lost_faults(network: Network) -> tuple[str, ...]:
    """Return a warning for each fault of a script whose timing no record holds."""
    warnings = []
    for name, resistors, start_s, is_temporary in network._file_faults:
        if start_s:
            warnings.append(f"fault '{name}': left out, since it begins at {start_s:g} s (ontime).")
        elif is_temporary and resistors and key_of(resistors) in map(key_of, network.elements):
            warnings.append(
                f"fault '{name}': it is temporary, but is written as a permanent resistor."
            )
    return tuple(warnings)


def locate(case: PathLike, folder: Path | None = None) -> Location:
    """Find a case, which may be "example:NAME" or "FILE::PART", as seen from `folder` or from here."""
    written = os.fspath(case)
    is_whole = folder and registry.SEPARATOR in written and os.path.lexists(folder / written)
    file, part = (written, None) if is_whole else registry.split_case(written)
    if file.startswith(PREFIX):
        path = example_path(file.removeprefix(PREFIX))
    elif folder:
        path = find_file(file, folder)
    else:
        path = Path(file)
        if not path.suffix and not path.exists() and path.name in example_paths():
            raise InputError(
                f"there is no file '{path}'. For the example, write {PREFIX}{path.name}."
            )
        path = find_file(path) if registry.is_case_name(path) else path
    if (found := registry.reader_of(path)) is None:
        if path.is_dir():
            raise InputError(
                f"{path} is a folder; name the .toml, .json or master .dss file in it."
            )
        raise InputError(f"{path}: a case is {registry.CASES}.")
    if part is not None and not found.parts:
        raise InputError(
            f"{file} holds one case, so leave out '{registry.SEPARATOR}{part}'. Only a BDGD has "
            "feeders to choose from."
        )
    return Location(path, part, found)


def _solve_controls(network: Network) -> Network:
    from trafolab.studies.flow.study import power_flow

    return power_flow(network).network
