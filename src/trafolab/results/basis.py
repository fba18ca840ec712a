"""The data that a result rests on, and the defaults among them."""

from collections.abc import Collection, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from trafolab.equipment.assumption import Assumption
from trafolab.equipment.assumptions import (
    ASSUMING_TYPES,
    FILE_DEFAULTS,
    IDEAL_SOURCE,
    assumptions_of,
    unranged_defaults,
)
from trafolab.equipment.caveats import Study
from trafolab.equipment.parts import Element
from trafolab.equipment.sources.spectrum import Spectrum
from trafolab.network.caveats import caveats_of_file
from trafolab.network.network import Network
from trafolab.network.sized_lines import size_assumptions


class Basis(NamedTuple):
    network: Network
    """The elements as the study took them, with any saturation that it gave them."""
    study: Study
    stated: Collection[str] = ()
    """The kinds of assumption that an argument of the study replaces, or that play no part in it."""
    more: Sequence[tuple[Element, Assumption]] = ()
    """The defaults that the study itself has filled in, which its elements no longer show."""

    @property
    def is_imported(self) -> bool:
        """Whether an import has assumed some of the data."""
        return any(c.is_saved for caveats in self.network._file_caveats.values() for c in caveats)

    def assumptions(self) -> Iterator[tuple[Element, Assumption]]:
        """Yield each default that has a range, with its element."""
        yield from self.more
        for element in self.network.elements:
            for found in assumptions_of(element, self.study):
                if found.kind not in self.stated:
                    yield element, found
        for line, found in size_assumptions(self.network, self.study):
            if found.kind not in self.stated:
                yield line, found
        for kind, element in self._file_defaults():
            if kind in FILE_DEFAULTS:
                yield element, FILE_DEFAULTS[kind](element)
        yield from self._import_ranges()

    def kinds(self) -> list[str]:
        """Return the names of all kinds of default, with a range or without."""
        study, spectra = self.study, {spectrum.name for spectrum in self.network.all(Spectrum)}
        kinds = dict.fromkeys(kind for kind, _ in self._file_defaults())
        kinds.update((found.kind, None) for _, found in self._import_ranges())
        for caveat in self.network._file_caveats.get("", ()):
            kinds.update(dict.fromkeys(caveat.assumed if caveat.studies & study else ()))
        kinds.update((found.kind, None) for _, found in self.more)
        kinds.update((found.kind, None) for _, found in size_assumptions(self.network, study))
        for element in (e for kind in ASSUMING_TYPES for e in self.network.all(kind)):
            kinds.update((found.kind, None) for found in assumptions_of(element, study))
            kinds.update((kind, None) for kind in unranged_defaults(element, study, spectra))
        if study is Study.TRANSIENT and self.network._has_unrated_elements:
            # A deck gives the impedance of its supply as a branch of its own.
            kinds.pop(IDEAL_SOURCE, None)
        return [kind for kind in kinds if kind not in self.stated]

    def _file_defaults(self) -> Iterator[tuple[str, Element]]:
        for caveat, element in caveats_of_file(self.network):
            if caveat.assumed and caveat.studies._value_ & self.study._value_:
                yield from product(caveat.assumed, [element])

    def _import_ranges(self) -> Iterator[tuple[Element, Assumption]]:
        for caveat, element in caveats_of_file(self.network):
            if caveat.ranges and caveat.studies._value_ & self.study._value_:
                found = (rule(element) for rule in caveat.ranges)
                yield from ((element, one) for one in found if one.kind not in self.stated)
