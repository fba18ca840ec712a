"""Reads a deck of ATP or EMTP into a network, with its time step, duration and outputs."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.simulation import Simulation
from trafolab.formats.atp.read.branches import CONTINUATION, Branches
from trafolab.formats.atp.read.builder import Builder
from trafolab.formats.atp.read.cards import GROUND, NAME_WIDTH, Card, CardError
from trafolab.formats.atp.read.files import CardStream
from trafolab.formats.atp.read.sections import (
    BRANCH,
    HEAD,
    OUTPUT,
    REQUEST,
    SOURCE,
    SWITCH,
    Cursor,
    check_columns,
    sections_of,
)
from trafolab.formats.atp.read.settings import Settings
from trafolab.formats.atp.read.sources import Sources
from trafolab.formats.atp.read.switches import read_switch
from trafolab.formats.importing import ImportBuilder
from trafolab.formats.problems import AbandonedError, Problems
from trafolab.messages import tr
from trafolab.network.network import Network
from trafolab.numerics.collection import without_collection

_NAMES_PER_CARD = 13
_INITIAL_CONDITIONS = ("2", "3", "4")


def inspect_deck(path: Path, *, lenient: bool = False) -> tuple[Network | None, Problems]:
    """Read a deck to its end despite any errors, and collect the problems.

    The network is None if there are errors, other than controls that are not modelled.
    """
    problems = Problems(lenient=lenient)
    try:
        with without_collection(), np.errstate(all="ignore"):
            network = _network(path, problems)
    except AbandonedError:
        return None, problems
    return None if problems.has_mistakes else network, problems


def _network(path: Path, problems: Problems) -> Network:
    stream, settings = CardStream(path, problems), Settings()
    sections = sections_of(stream, str(path), problems)
    try:
        settings.read_head(Cursor([*sections[REQUEST], *sections[HEAD]]), problems)
    except CardError as error:
        problems.abandon(error.origin, str(error))
    records = ImportBuilder(path, problems)
    builder = Builder(settings, [*sections[BRANCH], *sections[SWITCH], *sections[SOURCE]], records)
    cards = {name: Cursor(sections[name]) for name in (BRANCH, SWITCH, SOURCE, OUTPUT)}
    sources = Sources(builder, cards[SOURCE])
    _read_all(builder, cards[BRANCH], Branches(builder, cards[BRANCH]).read, CONTINUATION)
    _read_all(builder, cards[SWITCH], lambda card: read_switch(builder, cards[SWITCH], card))
    _read_all(builder, cards[SOURCE], sources.read, "18")
    frequency_hz = sources.frequency_hz()
    try:
        sources.add_all(frequency_hz)
        _read_all(builder, cards[OUTPUT], lambda card: _read_output(builder, card))
        builder.add_probes()
        times = {"step_s": settings.step_s or None, "duration_s": settings.duration_s or None}
        builder.add(
            Card(settings.origin, ""), Simulation, "transient", start=sources.start, **times
        )
    except CardError as error:
        problems.abandon(error.origin, str(error))
    for name in sorted(builder.current_nodes.keys() & builder.nodes.keys()):
        origin = builder.origin_of(builder.current_nodes[name][0])
        problems.refuse(origin, f"its extra node '{name}' is also a node of the network.")
    for text, card in builder.phasor_warnings.items() if sources.start == "phasor" else ():
        problems.warn(card.origin, text)
    if not problems.has_mistakes:
        builder.warn_of_loose_nodes()
    if not settings.duration_s:
        problems.warn(
            settings.origin, "the deck has no end time, so ATP would solve only its phasors."
        )
    records.note(_how_read(path, builder, frequency_hz))
    return records.network(frequency_hz=frequency_hz, files=stream.includes.files)


def _how_read(path: Path, builder: Builder, frequency_hz: float) -> Caveat:
    """Return the units and the frequency of a deck, which a blank field changes without any sign."""
    units = builder.units_used or [builder.settings.stated_hz]
    of_l = (tr("ohms at {hz:g} Hz", hz=hz) if hz else "mH" for hz, _ in units)
    of_c = (tr("µS at {hz:g} Hz", hz=hz) if hz else "µF" for _, hz in units)
    text = tr(
        "{file}: read with L in {inductance} (XOPT) and C in {capacitance} (COPT), as a case of {hz:g} Hz",
        file=path.name,
        inductance=" / ".join(dict.fromkeys(of_l)),
        capacitance=" / ".join(dict.fromkeys(of_c)),
        hz=frequency_hz,
    )
    return Caveat(text, Study.ALL | Study.READING)


def _read_all(
    builder: Builder, cards: Cursor, read: Callable[[Card], None], continuation: str = "(?!)"
) -> None:
    """Read a section. After a mistake, skip the cards that match `continuation`, and go on."""
    for card in cards:
        try:
            (builder.settings.command if card.text.startswith("$") else read)(card)
        except CardError as error:
            builder.problems.refuse(error.origin, str(error))
            cards.skip_while(continuation)


def _read_output(builder: Builder, card: Card) -> None:
    check_columns(card)
    kind, names = card.kind, [card.name(3 + NAME_WIDTH * k) for k in range(_NAMES_PER_CARD)]
    if kind in _INITIAL_CONDITIONS:
        raise card.error(f"an initial condition (type {kind}) is not supported.")
    if kind not in ("", "1", "-5"):
        raise card.error(
            f"{card.quoted} is no known request for output: columns 1-2 hold '{card.text[:2]}'. Name "
            "nodes from column 3 on, and ask for a current in column 80 of its branch."
        )
    if kind == "-5":
        wanted = {
            ":".join(ends): ends for ends in zip(names[::2], names[1::2], strict=False) if any(ends)
        }
    else:
        wanted = {name: (name, GROUND) for name in (builder.nodes if kind else names) if name}
    for name, ends in wanted.items():
        if name in builder.current_nodes:
            builder.record_current(card, f"v:{name}", *builder.current_nodes[name])
        elif absent := [node for node in ends if node and node not in builder.nodes]:
            builder.check_name(card, absent[0])
            builder.problems.warn(card.origin, f"there is no node '{absent[0]}' to record.")
        else:
            builder.note_nodes(card, ends)
            builder.record_voltage(card, name, ends)
