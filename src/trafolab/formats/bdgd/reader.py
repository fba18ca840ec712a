"""Reads one feeder of a BDGD as a network."""

from pathlib import Path

from trafolab.formats.bdgd.base import read_feeder
from trafolab.formats.bdgd.customers import add_customers
from trafolab.formats.bdgd.declared import add_declared
from trafolab.formats.bdgd.feeder import Feeder
from trafolab.formats.bdgd.lines import FREQUENCY_HZ
from trafolab.formats.bdgd.membership import join_banks, report_strays
from trafolab.formats.bdgd.spelling import match_references
from trafolab.formats.importing import ImportBuilder
from trafolab.formats.problems import AbandonedError, Problems
from trafolab.messages import tr
from trafolab.network.network import Network
from trafolab.numerics.collection import without_collection


@without_collection()
def inspect_bdgd(path: Path, part: str | None, lenient: bool) -> tuple[Network | None, Problems]:
    """Return the network of the feeder `part`, or None if it is unusable, and its problems."""
    data, problems = read_feeder(path, part), Problems(lenient=lenient)
    builder = ImportBuilder(path, problems)
    if absent := [layer for layer in data.absent if layer != "UNSEBT"]:  # Few bases have that one.
        template = (
            "the base lacks the layers {names}, so any equipment or customers in them are left out"
        )
        builder.warn(path.name, tr(template, names=", ".join(absent)))
    try:
        match_references(builder, data)
        report_strays(builder, data)
        join_banks(builder, data)
        add_customers(builder, data, Feeder(builder, data).build())
        add_declared(builder, data)
    except AbandonedError:
        return None, problems
    if problems.has_mistakes:
        return None, problems
    about = tr("Feeder {name} of the BDGD of {year}", name=data.name, year=data.year)
    return builder.network(name=data.name, description=about, frequency_hz=FREQUENCY_HZ), problems
