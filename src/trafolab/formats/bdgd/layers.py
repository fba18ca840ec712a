"""The layers of a BDGD that are read, and their fields, by their names in version V11."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layer:
    """The fields that are read of one layer. Each attribute lists names, separated by spaces."""

    texts: str
    numbers: str = ""
    optional: str = ""
    """Those of the fields that a base may lack. They are then None in every row."""
    is_required: bool = False
    has_geometry: bool = False
    owner: tuple[str, str] | None = None
    """The field that names the equipment whose feeder a row belongs to, and that equipment's layer."""

    @property
    def fields(self) -> list[str]:
        return [*self.texts.split(), *self.numbers.split()]


def _numbered(prefix: str, count: int) -> str:
    return " ".join(f"{prefix}_{number:02}" for number in range(1, count + 1))


_ENERGY = _numbered("ENE", 12)
_LOSSES = (
    "PERD_A3A PERD_A4 PERD_B PERD_MED PERD_A3AA4 PERD_A3A_B PERD_A4A3A PERD_A4_B PERD_B_A3A "
    f"PERD_B_A4 {_numbered('PNTMT', 12)} {_numbered('PNTBT', 12)}"
)
_BRANCH = "COD_ID CTMT PAC_1 PAC_2"
_CUSTOMER = "COD_ID CTMT PAC FAS_CON SIT_ATIV"
_TRANSFORMER = ("UNI_TR_MT", "UNTRMT")
_SWITCH = f"{_BRANCH} FAS_CON P_N_OPE TIP_UNID CAP_ELO COR_NOM SIT_ATIV"

SHARED = ("SEGCON", "CRVCRG")
"""The layers that all feeders have in common."""

LAYERS = {  # An owner stands before the layers that refer to it.
    "BASE": Layer("DAT_INC DAT_FNL DESCR", optional="DAT_FNL DESCR", is_required=True),
    "CTMT": Layer(
        "COD_ID NOME PAC_INI TEN_NOM",
        f"TEN_OPE {_ENERGY} {_LOSSES}",
        optional=f"NOME {_ENERGY} {_LOSSES}",
        is_required=True,
    ),
    "SEGCON": Layer("COD_ID R_REGUL", "R1 X1 CNOM CMAX", optional="R_REGUL CMAX", is_required=True),
    "CRVCRG": Layer("COD_ID TIP_DIA", _numbered("POT", 96), is_required=True),
    "UNTRMT": Layer(
        f"{_BRANCH} PAC_3 FAS_CON_P FAS_CON_S FAS_CON_T TIP_TRAFO POS CAP_ELO SIT_ATIV",
        "TEN_LIN_SE POT_NOM PER_FER PER_TOT TAP MRT BANC",
        optional="PAC_3 FAS_CON_P FAS_CON_S FAS_CON_T CAP_ELO SIT_ATIV BANC",
        is_required=True,
        has_geometry=True,
    ),
    "EQTRMT": Layer(
        "COD_ID UNI_TR_MT POT_NOM LIG FAS_CON TEN_PRI TEN_SEC TEN_TER LIG_FAS_P LIG_FAS_S LIG_FAS_T",
        "PER_FER PER_TOT R XHL XHT XLT",
        optional="LIG FAS_CON TEN_SEC TEN_TER PER_FER PER_TOT R XHT XLT",
        is_required=True,
        owner=_TRANSFORMER,
    ),
    "UNREMT": Layer(
        f"{_BRANCH} FAS_CON TIP_REGU SIT_ATIV", "BANC", optional="SIT_ATIV BANC", has_geometry=True
    ),
    "EQRE": Layer(
        "COD_ID UN_RE POT_NOM LIG_FAS_P LIG_FAS_S COR_NOM REL_TP",
        "TEN_REG PER_FER PER_TOT R XHL",
        optional="COR_NOM REL_TP R",
        owner=("UN_RE", "UNREMT"),
    ),
    "SSDMT": Layer(f"{_BRANCH} FAS_CON TIP_CND", "COMP", is_required=True, has_geometry=True),
    "SSDBT": Layer(
        f"{_BRANCH} FAS_CON TIP_CND UNI_TR_MT",
        "COMP",
        is_required=True,
        has_geometry=True,
        owner=_TRANSFORMER,
    ),
    "RAMLIG": Layer(
        f"{_BRANCH} FAS_CON TIP_CND UNI_TR_MT", "COMP", is_required=True, owner=_TRANSFORMER
    ),
    "UNCRMT": Layer(
        f"{_BRANCH} FAS_CON POT_NOM SIT_ATIV TIP_UNID",
        optional="SIT_ATIV TIP_UNID",
        has_geometry=True,
    ),
    "UNSEMT": Layer(_SWITCH, optional="CAP_ELO COR_NOM SIT_ATIV", has_geometry=True),
    "UNSEBT": Layer(
        f"{_SWITCH} UNI_TR_MT",
        optional="CAP_ELO COR_NOM SIT_ATIV UNI_TR_MT",
        has_geometry=True,
        owner=_TRANSFORMER,
    ),
    "UCBT": Layer(
        f"{_CUSTOMER} TIP_CC UNI_TR_MT RAMAL CEG_GD TEN_FORN",
        _ENERGY,
        optional="COD_ID SIT_ATIV RAMAL CEG_GD TEN_FORN",
        is_required=True,
        owner=_TRANSFORMER,
    ),
    "UCMT": Layer(
        f"{_CUSTOMER} TIP_CC CEG_GD TEN_FORN", _ENERGY, optional="COD_ID SIT_ATIV CEG_GD TEN_FORN"
    ),
    "PIP": Layer(
        f"{_CUSTOMER} TIP_CC UNI_TR_MT TEN_FORN",
        _ENERGY,
        optional="COD_ID SIT_ATIV TEN_FORN",
        owner=_TRANSFORMER,
    ),
    "UGBT": Layer(
        f"{_CUSTOMER} UNI_TR_MT CEG_GD",
        f"POT_INST {_ENERGY}",
        optional="COD_ID SIT_ATIV CEG_GD",
        owner=_TRANSFORMER,
    ),
    "UGMT": Layer(f"{_CUSTOMER} CEG_GD", f"POT_INST {_ENERGY}", optional="COD_ID SIT_ATIV CEG_GD"),
}

OLDER_LAYERS = ("UNTRD", "EQTRD", "UNTRS")
"""Layers that only the versions before V11 have."""
