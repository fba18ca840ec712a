"""Gathers the caveats of a network's elements and of its file for the result of one study."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from trafolab.equipment.caveats import AFTER_THE_END, Caveat, Study
from trafolab.equipment.controls import TapChanger
from trafolab.equipment.loads.profile import CYCLES, Profile
from trafolab.equipment.parts import Element
from trafolab.equipment.plausibility import has_implausible_values, implausible_values
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.equipment.unused import UnusedFields
from trafolab.messages import listing, tr, trn
from trafolab.network.network import Network, key_of
from trafolab.network.repairs import repair_sentences
from trafolab.network.sized_lines import size_caveats

EXTENDED = "extends"
"""The key of the caveats that say what a case changes in the one that it extends."""
_MOST_IMPLAUSIBLE = 10
_AT_ONE_TIME = Study.FLOW | Study.FAULTS | Study.HARMONICS | Study.TRANSIENT
_RELATIVE = Study.SERIES | Study.FAULTS | Study.HARMONICS
_NATIVE_ORIGIN = re.compile(r"\.(toml|json)(:\d+)?$", re.IGNORECASE)


class Notes(NamedTuple):
    """The lines that a result shows under "Warning" and under "Assumed"."""

    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]


def notes_for(network: Network, study: Study, energised: Collection[int] = ()) -> Notes:
    """Return each caveat that bears on `study`, once, with the elements that it holds for.

    `energised` holds the positions of the elements that a transient switches on.
    """
    warned: list[tuple[str, Element]] = []
    assumed: list[tuple[str, Element]] = []
    from_file = network._file_caveats
    # Flags are slow to combine and to hash, and a feeder has tens of thousands of caveats.
    plain, switched_on = study.value, (study | Study.ENERGISING).value
    for position, element in enumerate(network.elements):
        caveats = element._caveats()
        if from_file:
            caveats = (*caveats, *from_file.get(key_of(element), ()))
        for caveat in caveats:
            if isinstance(caveat, UnusedFields) and _is_from_script(network, element):
                continue
            if caveat.unless._value_ & plain:
                continue
            if caveat.studies._value_ & (switched_on if position in energised else plain):
                (warned if caveat.is_warning else assumed).append((caveat.text, element))
    for caveat, line in size_caveats(network):
        if caveat.studies & study:
            (warned if caveat.is_warning else assumed).append((caveat.text, line))
    if study & Study.ALL:
        warned += _taps_without_tests(network)
    whole = [c for key in (EXTENDED, "") for c in from_file.get(key, ()) if c.studies & study]
    whole = [caveat for caveat in whole if not caveat.unless & study]
    warnings = [caveat.text for caveat in whole if caveat.is_warning]
    assumptions = [caveat.text for caveat in whole if not caveat.is_warning]
    if study & _AT_ONE_TIME and (followers := profile_followers(network)):
        template = "{names}: the stated values, and its profiles are ignored (trafolab series follows them)"
        names = listing((element.label for element in followers), most=2)
        assumptions.insert(0, tr(template, names=names))
    if study & _RELATIVE and network._has_unrated_elements and not network.voltage_bases_kv:
        text = tr(
            "at a bus without a voltage base, 1 pu or 100 % is the voltage of the source or, behind "
            "a transformer, the voltage without load"
        )
        assumptions.append(text)
    assumptions += grouped(assumed, lambda element: element.label)
    return Notes((*warnings, *grouped(warned, network._place)), tuple(assumptions))


def implausibility_warnings(network: Network, among: Collection[Element] = ()) -> list[str]:
    """Return a warning for each implausible value, with the elements that have it, of all or `among` some."""
    if not has_implausible_values(among or network.elements):
        return []
    remarks = ((f"{text}.", e) for e in among or network.elements for text in implausible_values(e))
    found = grouped(remarks, network._place)
    if (more := len(found) - _MOST_IMPLAUSIBLE) > 0:
        found[_MOST_IMPLAUSIBLE:] = [
            trn(
                "Besides, the case has {count:,} implausible value.",
                "Besides, the case has {count:,} implausible values.",
                more,
            )
        ]
    return found


def data_warnings(network: Network) -> list[str]:
    """Return what the elements of a case file warn of in every study."""
    remarks = (
        (caveat.text if caveat.text.endswith(".") else f"{caveat.text}.", element)
        for element in network.elements
        if not _is_from_script(network, element)
        for caveat in element._caveats()
        if caveat.is_warning and caveat.studies is Study.ALL
    )
    return grouped([*remarks, *_taps_without_tests(network)], network._place)


def _taps_without_tests(network: Network) -> Iterator[tuple[str, Element]]:
    """Yield a warning for each tap changer that is not on the winding whose taps were tested."""
    changers = network.all(TapChanger)
    units = network.all(Transformer) if changers else ()
    tested = {u.name.lower(): u._model().windings_with_tap_tests for u in units if u.tap_tests}
    for changer in changers:
        windings = tested.get(changer.transformer.lower())
        if windings and changer.winding - 1 not in windings:
            text = tr(
                "it moves winding {moved}, but the tap_tests of its transformer are of winding "
                "{tested}, so the impedance does not follow it. If it belongs there, set "
                "winding = {tested}, sensed_winding = {sensed}.",
                moved=changer.winding,
                tested=windings[0] + 1,
                sensed=changer.sensed_winding or changer.winding,
            )
            yield text, changer


def file_caveats(network: Network) -> list[str]:
    """Return what the file states and no record holds, whatever the study. A conversion loses it."""
    remarks = (
        (caveat.text, element)
        for caveat, element in caveats_of_file(network)
        if caveat.is_general and Study.READING not in caveat.studies
    )
    general = (caveat for caveat in network._file_caveats.get("", ()) if caveat.is_general)
    whole = [caveat.text for caveat in general if Study.READING not in caveat.studies]
    return [*whole, *grouped(remarks, network._place)]


def file_defaults(network: Network) -> list[str]:
    """Return each default that the format of the file has filled in, with the elements that took it."""
    remarks = ((c.text, e) for c, e in caveats_of_file(network) if Study.READING in c.studies)
    whole = [c.text for c in network._file_caveats.get("", ()) if Study.READING in c.studies]
    return [*whole, *grouped(remarks, lambda element: element.label, network._place)]


def saved_assumptions(network: Network) -> list[str]:
    """Return the lines on an import that a saved case keeps: its repairs, and what it assumed."""
    remarks = ((c.text, element) for c, element in caveats_of_file(network) if c.is_saved)
    whole = [caveat.text for caveat in network._file_caveats.get("", ()) if caveat.is_saved]
    repairs = [text.removesuffix(".") for text in repair_sentences(network._repairs)]
    return [*repairs, *whole, *grouped(remarks, lambda element: element.label)]


def unintended_events(network: Network) -> set[str]:
    """Return the names of the openings and stops that a deck puts after its end, to say never."""
    return {element.name for caveat, element in caveats_of_file(network) if caveat == AFTER_THE_END}


def caveats_of_file(network: Network) -> Iterator[tuple[Caveat, Element]]:
    for element in network.elements if network._file_caveats else ():
        for caveat in network._file_caveats.get(key_of(element), ()):
            yield caveat, element


def profile_followers(network: Network) -> list[Element]:
    """Return the elements that name a profile."""
    if not network.all(Profile):
        return []
    return [e for e in network.elements if any(getattr(e, cycle, None) for cycle in CYCLES)]


def grouped(
    remarks: Iterable[tuple[str, Element]],
    name: Callable[[Element], str],
    first_name: Callable[[Element], str] | None = None,
) -> list[str]:
    """Return a line for each distinct text, led by the names of the elements that it is said of."""
    holders: defaultdict[str, list[Element]] = defaultdict(list)
    for text, element in remarks:
        holders[text].append(element)
    return [
        f"{listing([(first_name or name)(first), *map(name, others)], most=3)}: {text}"
        for text, (first, *others) in holders.items()
    ]


def _is_from_script(network: Network, element: Element) -> bool:
    """Return whether a .dss script made it. Its fields then hold OpenDSS's defaults, used or not."""
    origin = network.origins.get(key_of(element))
    return origin is not None and not _NATIVE_ORIGIN.search(origin)
