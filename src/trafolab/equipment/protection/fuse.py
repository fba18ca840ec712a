"""A fuse in each pole."""

from collections.abc import Iterable, Sequence

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.protection.built_in import CURVES
from trafolab.equipment.protection.characteristics import Measure, TripElement
from trafolab.equipment.protection.device import Curves, ProtectiveDevice
from trafolab.equipment.protection.links import FuseLink, link_band, parse_link
from trafolab.equipment.protection.time_curve import named_band
from trafolab.equipment.record import Name, NonNegative, Positive
from trafolab.messages import tr

ASSUMED_ARCING_S = 0.02
UNKNOWN_LINK = "unknown"
_SMALLEST_LINK = FuseLink(0.3, "")
"""All that is taken of an unknown link is that it carries this current."""


class Fuse(ProtectiveDevice, frozen=True, kw_only=True):
    """A fuse in each pole of a terminal. Each blows alone.

    Give a standard `link`, whose band is typical, or the manufacturer's `curve`.
    """

    link: Name | None = None
    """The rating and type, such as "40K", "65T" or "100gG". One without data, such as "5H" or
    "100E", needs a `curve`, or its checks are undecided. So are those of "unknown"."""
    rating_amps: Positive | None = None
    """Instead of `link`, with a `curve`: the rated current."""
    curve: Name | None = None
    """The name of a `TimeCurve` or of a built-in curve. It replaces the typical band of `link`."""
    arcing_s: NonNegative | None = None
    """Added to the longest melting time to give total clearing. If not given, 0.02 s is assumed
    for a typical band, and none for a `curve`, which should include it."""
    delay_s: NonNegative = 0.0
    """Added to every time, as OpenDSS's `delay` is."""

    _opens_each_pole = True

    def _check(self) -> None:
        super()._check()
        self._one_of("link", "rating_amps")
        if self.link is None and self.curve is None:
            self._refuse('rating_amps needs a curve. For a standard fuse give link, such as "40K".')
        if self.link == UNKNOWN_LINK and self.curve is not None:
            self._refuse("a curve needs the rating of its link; give rating_amps instead of link.")
        if self.link not in (None, UNKNOWN_LINK) and parse_link(self.link) is None:
            self._refuse(
                f'link = {self.link!r}: expected a rating and a type, such as "40K" or "100gG". '
                "For any other fuse give rating_amps and a curve."
            )

    @property
    def _link(self) -> FuseLink:
        """Its rated current and its family, which is empty without a `link`."""
        if self.link == UNKNOWN_LINK:
            return _SMALLEST_LINK
        return parse_link(self.link or "") or FuseLink(self.rating_amps or 0.0, "")

    @property
    def _is_typical(self) -> bool:
        """Whether its band is the typical one of a standard link."""
        return self.curve is None and self._link.has_data

    @property
    def _assumed_arcing_s(self) -> float | None:
        """The arcing time that it does not state, unless a curve of the case or a script covers it."""
        if self.arcing_s is None and self._is_typical:
            return ASSUMED_ARCING_S
        return (
            0.0 if self.arcing_s is None and self.curve in CURVES and self._is_integrated else None
        )

    @property
    def _missing_data(self) -> str:
        if self.curve is not None or self._link.has_data:
            return ""
        if self.link == UNKNOWN_LINK:
            return tr("its link is unknown; give it")
        return tr(
            "there are no data for link {link}; give the manufacturer's curve", link=self.link
        )

    @property
    def _pickup_assumes(self) -> tuple[str, ...]:
        return (tr("typical fuse band"),) if self._is_typical else ()

    def _trip_elements(self, curves: Curves, shot: int = 0) -> Sequence[TripElement]:
        link, arcing_s = self._link, self.arcing_s
        band = named_band(self.curve, link.amps, curves) if self.curve else link_band(link)
        if arcing_s is None:
            arcing_s = 0.0 if self.curve else ASSUMED_ARCING_S
        return (TripElement(band, link.amps, delay_s=self.delay_s, opening_s=arcing_s),)

    def _measures(self, element: TripElement) -> tuple[Measure, Measure]:
        return "heat", "heat"

    def _caveats(self) -> Iterable[Caveat]:
        yield from super()._caveats()
        if self._missing_data:
            yield Caveat(f"{self._missing_data}.", Study.PROTECTION, is_warning=True)
        if self._is_typical:
            text = tr(
                "a typical band, drawn through melting currents at three times that were not "
                "checked against the standard; give the manufacturer's curve"
            )
            yield Caveat(text, Study.PROTECTION)
        if (seconds := self._assumed_arcing_s) is not None:
            yield Caveat(tr("an arcing time of {seconds:g} s", seconds=seconds), Study.PROTECTION)
