"""What sets the temperature of an oil-immersed unit, and the values that stand in for a heat run."""

from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from msgspec import Meta, structs

from trafolab.equipment.record import Record
from trafolab.numerics.arrays import Complexes

Standard = Literal["iec", "ieee"]
Cooling = Literal["ONAN", "ONAF", "OF", "OD"]
Paper = Literal["kraft", "upgraded"]
Rise = Annotated[float, Meta(gt=0, le=200)]
Minutes = Annotated[float, Meta(ge=0.01, le=100_000)]
Factor = Annotated[float, Meta(ge=0.1, le=4)]

LARGEST_DISTRIBUTION_KVA = 2500.0
_LEAST_LOSS_PU = 1e-6

_COLUMNS = (
    "x", "y", "k11", "k21", "k22", "tau_oil_min", "tau_winding_min", "top_oil_rise_k",
    "hot_spot_gradient_k", "loss_ratio",
)  # fmt: skip
_ROWS = {
    "ONAN distribution": (0.8, 1.6, 1, 1, 2, 180, 4, 55, 23, 5),
    "ONAN power": (0.8, 1.3, 0.5, 2, 2, 210, 10, 52, 26, 6),
    "ONAF": (0.8, 1.3, 0.5, 2, 2, 150, 7, 52, 26, 6),
    "OF": (1, 1.3, 1, 1.3, 1, 90, 7, 56, 22, 6),
    "OD": (1, 2, 1, 1, 1, 90, 7, 49, 29, 6),
}
"""The constants and example values of IEC 60076-7:2005. Each gives 98 °C at rated load and 20 °C."""
_IEEE_EXPONENTS = {"ONAN": (0.8, 1.6), "ONAF": (0.9, 1.6), "OF": (0.9, 1.6), "OD": (1.0, 2.0)}
"""The n and 2·m of IEEE C57.91."""
_WORDS = {
    "top_oil_rise_k": "a top-oil rise of {:g} K",
    "hot_spot_gradient_k": "a hot spot {:g} K above the top oil",
    "tau_oil_min": "an oil time constant of {:g} min",
}


class Thermal(Record, frozen=True, kw_only=True):
    """The heat-run data of an oil-immersed unit. What is not given is typical of its size and cooling."""

    standard: Standard | None = None
    """The model: IEC 60076-7, which is assumed, or clause 7 of IEEE C57.91."""
    cooling: Cooling | None = None
    """Chooses the typical values; ONAN is assumed."""
    paper: Paper | None = None
    """Kraft paper, which is assumed, ages normally at 98 °C, and thermally upgraded paper at 110 °C."""
    top_oil_rise_k: Rise | None = None
    """Rise of the top oil over the ambient at the rated losses, in kelvins."""
    hot_spot_gradient_k: Rise | None = None
    """Rise of the hot spot over the top oil at the rated current, the hot-spot factor included."""
    loss_ratio: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    """Rated load loss over no-load loss; that of the nameplate if not given."""
    tau_oil_min: Minutes | None = None
    """Time constant of the oil, in minutes."""
    tau_winding_min: Minutes | None = None
    """Time constant of the winding, in minutes."""
    x: Factor | None = None
    """The power of the losses that the rise of the oil follows: n in IEEE's terms."""
    y: Factor | None = None
    """The power of the current that the gradient follows: 2·m in IEEE's terms."""
    k11: Factor | None = None
    """IEC's factor on the time constant of the oil."""
    k21: Annotated[float, Meta(ge=1, le=10)] | None = None
    """IEC's factor for the overshoot of the gradient."""
    k22: Factor | None = None
    """IEC's factor on the time constants of the gradient."""

    def _check(self) -> None:
        if self.standard == "ieee" and {self.k11, self.k21, self.k22} - {None, 1}:
            self._refuse("k11, k21 and k22 belong to IEC's model; remove them, or the standard.")

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in structs.asdict(self).items() if value is not None}


class Constants(NamedTuple):
    """These constants are a `Thermal` with every value settled."""

    standard: Standard
    cooling: Cooling
    paper: Paper
    top_oil_rise_k: float
    hot_spot_gradient_k: float
    loss_ratio: float
    tau_oil_min: float
    tau_winding_min: float
    x: float
    y: float
    k11: float
    k21: float
    k22: float


class Tank(NamedTuple):
    """A tank is a transformer, or one unit of a bank: the coils and the core that share one oil."""

    kva: float
    load_loss_pu: float
    """The loss at its rated load, per unit of `kva`; zero if the nameplate has none."""
    no_load_loss_pu: float
    thermal: Thermal | None
    coil_count: int
    part_count: int
    """Its first so many parts lie in the oil, which a grounding impedance does not."""


def rated_load_loss(leakage: Complexes, ratings: list[float]) -> float:
    """Return the loss iᵀ·R·i per unit, with winding 1 at its rating and the others taking that
    current in turn, each up to its own."""
    taken = np.diff(np.minimum(np.cumsum([0, *ratings[1:]]), ratings[0]))
    amps = np.array([taken.sum() or ratings[0], *-taken])
    loss = float(amps @ leakage.real @ amps)
    return loss if loss >= _LEAST_LOSS_PU else 0.0


@lru_cache(maxsize=4096)
def constants_of(tank: Tank, defaults: Thermal | None) -> tuple[Constants, tuple[str, ...]]:
    """Return the constants of a tank, and what was assumed for them.

    Its own record comes first, then `defaults`, then the row for its size and cooling.
    """
    given = {k: v for own in (defaults, tank.thermal) if own for k, v in own._given().items()}
    name = cooling = given.get("cooling", "ONAN")
    if cooling == "ONAN":
        name += " distribution" if tank.kva <= LARGEST_DISTRIBUTION_KVA else " power"
    row: dict[str, Any] = dict(zip(_COLUMNS, _ROWS[name], strict=True))
    if given.get("standard") == "ieee":
        row["x"], row["y"] = _IEEE_EXPONENTS[cooling]
        given |= {"k11": 1, "k21": 1, "k22": 1}
    assumed = []
    if lacking := [field for field in _COLUMNS[:-1] if field not in given]:
        words = [text.format(row[field]) for field, text in _WORDS.items() if field in lacking]
        words += [f"{field} = {row[field]:g}" for field in lacking if not words]
        assumed.append(f"as a typical {name} unit in oil, {', '.join(words)} (set thermal)")
    if "paper" not in given:
        assumed.append("kraft paper, which ages normally at 98 °C (set paper)")
    if "loss_ratio" not in given and tank.load_loss_pu and tank.no_load_loss_pu:
        row["loss_ratio"] = tank.load_loss_pu / tank.no_load_loss_pu
        assumed.append("the ratio of load to no-load loss of its nameplate")
    elif "loss_ratio" not in given:
        assumed.append(
            f"a ratio of load to no-load loss of {row['loss_ratio']:g}, as its nameplate lacks one"
        )
    settled = {"standard": "iec", "cooling": cooling, "paper": "kraft"} | row | given
    return Constants(**settled), tuple(assumed)
