"""A two-winding unit reconnected as an autotransformer (Choque 2005, chapter 4)."""

from itertools import combinations

import numpy as np

from trafolab.equipment.transformers.nameplate import NAMEPLATE_FIELDS
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.errors import first_argument_checked


@first_argument_checked
def as_autotransformer(unit: Transformer, *, common: int = 1) -> Transformer:
    """Reconnect a transformer as an autotransformer, with its first two windings in series.

    The voltages of the two windings add. With s = V_series/V_high, the rating is divided by s, the
    per-cent impedance and exciting current are multiplied by s, and the losses in kW are unchanged.
    A tertiary winding is kept.

    Parameters
    ----------
    unit : Transformer
        Its first two windings must both be single-phase or both be wye.
    common : {1, 2}, default 1
        The winding that becomes the common winding. Its bus becomes the low side, and the bus
        of the other winding becomes the high side.

    Returns
    -------
    Transformer
        A unit of the same name, in group "YNa0" or "Ia0", with the high side as winding 1.

    Raises
    ------
    InputError
        If `common` is not 1 or 2, if the windings have another connection, or if the unit has
        an off-nominal tap, a centre tap, an `end_bus`, a `z0_percent`, tables of tests or a
        buried delta.

    References
    ----------
    J. L. Choque Caparó, *Modelagem de transformadores de distribuição para aplicação em
    algoritmos de fluxo de potência trifásico*, master's thesis, UNESP, 2005, chapter 4.
    """
    model = unit._model()
    letters = [connection.letter for connection in model.connections]
    if common not in (1, 2) or letters[:2] not in (["i", "i"], ["y", "y"]) or "a" in letters:
        unit._refuse(
            "an autotransformer takes two single-phase or wye windings, and common = 1 or 2."
        )
    if any(w.tap != 1 or w.centre_tap or w.end_bus for w in unit.windings) or unit.z0_percent:
        unit._refuse(
            "convert it without taps and z0_percent, then set them on the autotransformer."
        )
    if unit.z0_star_percent or unit.magnetising_leg:
        unit._refuse("z0_star_percent and magnetising_leg do not carry over; remove them first.")
    if unit.tap_tests or unit.no_load_tests or unit.zero_sequence_tests or model.has_buried_delta:
        unit._refuse(
            "its tables of tests and its buried delta do not carry over; convert it without them."
        )
    order = [2 - common, common - 1, *range(2, len(letters))]
    series, low, *others = (unit.windings[k] for k in order)
    share = series.kv / (series.kv + low.kv)
    kva = unit.kva / share
    passed_kva = min(unit._winding_kva[:2]) / share
    stages = unit.cooling_stages and [
        stage.replace(kva=stage.kva / unit._top_kva * passed_kva) for stage in unit.cooling_stages
    ]
    rating = None if stages or passed_kva == kva else passed_kva

    # Per unit, the high side's voltage is the mean of the two coils', weighted by their turns.
    mix = np.eye(len(letters))
    mix[0, :2] = share, 1 - share
    star = mix @ model.circuit.leakage[np.ix_(order, order)] @ mix.T / share
    pairs = np.array(
        [star[i, i] + star[j, j] - 2 * star[i, j] for i, j in combinations(range(len(star)), 2)]
    )
    no_load = model.circuit.no_load * share

    group = "YNa0" if model.phases == 3 else "Ia0"
    for connection in model.connections[2:]:
        hour = round((model.connections[0].shift_deg - connection.shift_deg) / 30) % 12
        group += f"{connection.letter}{'n' if connection.has_neutral else ''}{hour}"
    grounding = {"neutral": low.neutral, "grounding_ohm": low.grounding_ohm}
    high = series.replace(kv=series.kv + low.kv, kva=rating, **grounding)
    lines = low.conductors and low.conductors[: model.phases]
    low = low.replace(kva=rating, conductors=lines, neutral=None, grounding_ohm=None)
    tertiaries = [winding.replace(kva=winding.kva or unit._top_kva) for winding in others]
    plate = dict.fromkeys(NAMEPLATE_FIELDS) | {
        "kva": kva,
        "cooling_stages": stages,
        "x_percent": 100 * pairs.imag,
        "load_loss_kw": kva * pairs.real,
        "no_load_loss_kw": kva * no_load.real,
        "excitation_percent": 100 * abs(no_load),
    }
    return unit.replace(**plate, group=group, shift_deg=None, windings=(high, low, *tertiaries))
