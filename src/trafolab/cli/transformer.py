"""The command `trafolab transformer`, which simulates the factory tests of one unit."""

from dataclasses import replace
from typing import Annotated

import trafolab as tl
from trafolab.cli import common
from trafolab.cli.common import given, optional, run_study, study
from trafolab.cli.plate import NO_PLATE, CaseOfUnit, Plate, TransformerName
from trafolab.errors import InputError


@study
def command(
    case: CaseOfUnit = None,
    name: TransformerName = None,
    plate: Plate = NO_PLATE,
    matrices: Annotated[
        bool, common.flag("--matrices", "Also give the admittance and Kersting's matrices.")
    ] = False,
    hour: Annotated[
        int | None, optional("Say how to rename the terminals for this clock hour.")
    ] = None,
    parallel: Annotated[
        str | None, optional("A transformer of the file to run in parallel with.", "NAME")
    ] = None,
    parallel_group: Annotated[
        str | None, optional("A second unit, alike but for this group.", "TEXT")
    ] = None,
    parallel_kva: Annotated[float | None, optional("Or of this rating.")] = None,
    parallel_kv: Annotated[list[float] | None, optional("Or with these voltages.", "HV LV")] = None,
    parallel_z_percent: Annotated[float | None, optional("Or with this impedance.")] = None,
    lenient: Annotated[
        bool, common.flag("--lenient", "Changes nothing: no control acts in these tests.")
    ] = False,
) -> "tl.Result":
    """Model a transformer from its nameplate, and simulate the factory tests on the model.

    \b
    trafolab transformer --group Dyn11 --kva 100 --kv 13.8 0.38 --z-percent 3
    trafolab transformer example:ieee13 --name xfm-1 --plot wiring.png
    """
    changes = given(
        group=parallel_group, kva=parallel_kva, kv=parallel_kv, z_percent=parallel_z_percent
    )
    first: tl.Transformer | tl.Bank
    second: tl.Transformer | tl.Bank | None
    if case is None:
        if parallel:
            raise InputError("--parallel chooses from a file; give the CASE too.")
        first, second = plate.transformer(name), None
        if changes:
            # The losses in kW follow the rating, so that they stay the same per cent.
            scale = (parallel_kva or first.kva) / first.kva
            changes |= {
                "load_loss_kw": plate.load_loss_kw and [scale * kw for kw in plate.load_loss_kw],
                "no_load_loss_kw": plate.no_load_loss_kw and scale * plate.no_load_loss_kw,
            }
            second = replace(plate, **changes).transformer()
    elif changes or replace(plate, taps=None) != NO_PLATE:
        raise InputError("give a file or the nameplate flags, not both.")
    else:
        from trafolab.network.transformers import find_transformer

        network = tl.read(case, lenient=True)
        second = find_transformer(network, parallel) if parallel else None
        first = find_transformer(network, name)
        first = first.replace(windings=plate.on_taps(first.windings))
    result = run_study(tl.transformer_study, first, parallel_with=second)
    if case is not None:
        result._note_case(network, first, *([second] if second else []))
    if hour is not None:
        result.relabelling(hour)
    result._shows_matrices, result._shows_hour = matrices, hour
    return result
