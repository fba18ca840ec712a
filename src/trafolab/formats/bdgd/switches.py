"""Switches, and the fuses in them and on transformers."""

import re

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.lines.line import Switch
from trafolab.equipment.parts import Element
from trafolab.equipment.protection.fuse import UNKNOWN_LINK, Fuse
from trafolab.equipment.protection.links import parse_link
from trafolab.formats.bdgd.domains import (
    FUSE_CUTOUTS,
    RECLOSING_CUTOUT,
    SOLID_LINKS,
    SWITCH_KINDS,
    TRIPPING_SWITCHES,
)
from trafolab.formats.bdgd.rows import Row
from trafolab.formats.bdgd.topology import Branch
from trafolab.messages import tr
from trafolab.network.network import key_of


def add_switch(branch: Branch, conductors: str) -> None:
    row = branch.row
    ends = {"from_bus": branch.near, "to_bus": branch.far}
    switch = row.add(Switch, **ends, conductors=conductors, closed=branch.is_closed)
    if not branch.is_closed or conductors == "n":
        return
    kind = row.text("TIP_UNID")
    if kind in TRIPPING_SWITCHES:
        text = tr(
            "a breaker, recloser or sectionaliser that never trips here, since a BDGD has no "
            "settings. Add its relay or recloser in a case that extends this one."
        )
        row.builder.note(Caveat(text, Study.PROTECTION, is_warning=True), switch)
        return
    fuse = add_fuse(row, switch, is_expected=kind in FUSE_CUTOUTS)
    done = tr("a fuse, since it has a link") if fuse else tr("a switch that never trips")
    row.is_unknown("TIP_UNID", SWITCH_KINDS, done)
    if fuse and kind == RECLOSING_CUTOUT:
        text = tr("one link of a reclosing cutout, which does not reclose here")
        row.builder.assume(text, fuse, studies=Study.PROTECTION)


def add_fuse(row: Row, element: Element, *, is_expected: bool) -> Fuse | None:
    """Put the link of CAP_ELO on the first terminal of an element.

    Where a fuse is expected and none is named, its link is unknown, and its checks are undecided.
    """
    code = row.text("CAP_ELO").upper()
    if code in SOLID_LINKS or not (code or is_expected):
        return None
    # A leading zero marks a fraction of an ampere: 05H is the 0.5 A link.
    link = re.sub(r"^0(\d)H$", r"0.\1H", code)
    if parse_link(link) is None:
        found = tr("CAP_ELO = '{code}' names no fuse link", code=code[:40])
        if not is_expected:
            row.repair(found, tr("no fuse, since it is not a cutout"))
            return None
        row.repair(found, tr("a fuse of unknown link, whose checks are undecided"))
        link = UNKNOWN_LINK
    return row.add(Fuse, element=key_of(element), link=link)
