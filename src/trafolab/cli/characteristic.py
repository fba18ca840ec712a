"""The command `trafolab characteristic`, which sweeps the voltage of a saturable reactor."""

from pathlib import Path
from typing import Annotated

import trafolab as tl
from trafolab.cli.common import Case, Lenient, check_suffix, optional, run_study, study
from trafolab.cli.plate import OldSpelling
from trafolab.studies.arguments import one_spelling


@study
def command(
    case: Case,
    name: Annotated[str | None, optional("Which reactor, if the case has several.")] = None,
    element: OldSpelling = None,
    kv: Annotated[
        list[float] | None,
        optional("The rms voltages; else from below the knee to 60 % above it.", "KV..."),
    ] = None,
    save: Annotated[
        Path | None,
        optional("Save the case with this characteristic, for its power flow.", "FILE.toml"),
    ] = None,
    lenient: Lenient = False,
) -> "tl.Result":
    """Sweep the voltage of a saturated reactor: its V-I characteristic and harmonics.

    \b
    trafolab characteristic example:rns1 --kv 13 14 15
    """
    check_suffix("--save", save, ".toml", ".json")
    name = one_spelling("--name", name, "--element", element)
    network = tl.read(case, lenient=lenient)
    result = run_study(tl.vi_characteristic, network, name, kv=kv or None)
    result._note_case(network)
    if save is not None:
        tl.write(result.network, save)
    return result
