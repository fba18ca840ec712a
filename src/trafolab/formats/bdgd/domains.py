"""The coded domains of a BDGD.

The values are those of PRODIST Module 10, as bdgd2opendss 1.2.4 tabulates them. They were not
compared with ANEEL's own manual.
"""

from itertools import permutations


def _numbered(values: str) -> dict[str, float]:
    return {str(code): float(value) for code, value in enumerate(values.split(), 1)}


KV = _numbered(
    "0.11 0.115 0.12 0.121 0.125 0.127 0.208 0.216 0.2165 0.22 0.23 0.231 0.24 0.254 0.38 0.4 "
    "0.44 0.48 0.5 0.6 0.75 1 2.3 3.2 3.6 3.785 3.8 3.848 3.985 4.16 4.2 4.207 4.368 4.56 5 6 "
    "6.6 6.93 7.96 8.67 11.4 11.9 12 12.6 12.7 13.2 13.337 13.53 13.8 13.86 14.14 14.19 14.4 "
    "14.835 15 15.2 19.053 19.919 21 21.5 22 23 23.1 23.827 24 24.2 25 25.8 27 30 33 34.5 36 38 "
    "40 44 45 45.4 48 60 66 69 72.5 88 88.2 92 100 120 121 123 131.6 131.63 131.635 138 145 230 "
    "345 500 750 1000 245 550 11 11.5 13 20 68 85 440 "
)
"""TTEN, the voltages."""
KVA = _numbered(
    "3 5 10 15 20 22.5 25 30 35 37.5 38.1 40 45 50 60 75 76.2 88 100 112.5 114.3 120 138 150 "
    "167 175 180 200 207 225 250 276 288 300 332 333 400 414 432 500 509 667 750 833 1000 1250 "
    "1300 1500 1750 2000 2250 2300 2400 2500 2750 2900 3000 3125 3300 3750 4000 4200 4500 5000 "
    "6250 6500 7000 7500 7800 8000 9000 9375 9600 10000 12000 12500 13300 15000 16000 18000 "
    "18750 20000 25000 26000 26600 28000 30000 32000 33000 33300 40000 45000 50000 60000 67000 "
    "75000 80000 83000 85000 90000 100000 200000 "
)
"""TPOTAPRT, the ratings of transformers and regulators, up to 200 MVA."""
KVAR = _numbered(
    "45 75 100 150 200 300 400 450 500 600 900 1200 1512 1800 2016 2400 3000 3600 4800 5400 "
    "6000 7200 8400 9000 10500 14000 15000 30000 4500 10000 18000 21000 36000 "
)
"""TPOTRTV, the ratings of capacitors."""

_RESISTANCES = (
    "AL6AWG=2.469 AL4AWG=1.551 AL3AWG=1.229 AL2AWG=0.975 AL1AWG=0.774 AL1_0AWG=0.613 "
    "AL2_0AWG=0.486 AL3_0AWG=0.386 AL4_0AWG=0.306 AL250MCM=0.259 AL266_8MCM=0.245 "
    "AL300MCM=0.217 AL336_4MCM=0.195 AL350MCM=0.185 AL397_5MCM=0.165 AL450MCM=0.145 "
    "AL477MCM=0.138 AL500MCM=0.131 AL556_5MCM=0.119 ALI10MM2=3.514 ALI16MM2=2.179 "
    "ALI25MM2=1.369 ALI35MM2=0.991 ALI50MM2=0.732 ALI70MM2=0.506 ALI95MM2=0.365 ALI120MM2=0.289 "
    "ALI150MM2=0.236 ALI185MM2=0.188 ALI240MM2=0.143 ALI300MM2=0.115 CUM0_5MM2=40.952 "
    "CUM0_75MM2=27.87 CUM1MM2=20.59 CUM1_5MM2=13.764 CUM2_5MM2=8.429 CUM4MM2=5.244 "
    "CUM6MM2=3.504 CUM10MM2=2.082 CUM16MM2=1.308 CUM25MM2=0.827 CUM35MM2=0.596 CUM50MM2=0.441 "
    "CUM70MM2=0.305 CUM95MM2=0.22 CUM120MM2=0.175 CUM150MM2=0.142 CUM185MM2=0.114 "
    "CUM240MM2=0.087 CUM300MM2=0.07 CUM400MM2=0.056 CUM500MM2=0.044 CUM630MM2=0.036 "
    "CUM800MM2=0.029 CUM1000MM2=0.025 CUM1200MM2=0.022 CUM1400MM2=0.02 CUM1600MM2=0.019 "
    "CUM1800MM2=0.017 CUM2000MM2=0.016 CU10AWG=3.754 CU9AWG=2.958 CU8AWG=2.389 CU7AWG=1.82 "
    "CU6AWG=1.564 CU5AWG=1.138 CU4AWG=0.984 CU3AWG=0.78 CU2AWG=0.62 CU1AWG=0.491 CU1_0AWG=0.389 "
    "CU2_0AWG=0.308 CU3_0AWG=0.245 CU4_0AWG=0.195 AZN1X3_09MM=29.142 AZN3X2_25MM=18.325 "
    "AZN5X6MM=11.411 AAL7X9AWG=2.1 AAL7X8AWG=1.673 AAL7X7AWG=1.32 AAL7X6AWG=1.047 "
    "AAL7X5AWG=0.833 AAL7X10AWG=2.651 AAL3X9AWG=4.873 AAL3X8AWG=3.883 AAL3X7AWG=3.064 "
    "AAL3X6AWG=2.432 AAL3X5AWG=1.934 AAL3X10AWG=6.153 "
)
REGULATORY_OHM_PER_KM = {
    code: float(ohms) for code, ohms in (pair.split("=") for pair in _RESISTANCES.split())
}
"""R_REGUL, the highest resistance that the regulator accepts for a conductor."""

CONDUCTORS = {
    "".join(letters) + neutral: "".join(letters).lower() + ("n" if neutral else "")
    for count in range(4)
    for letters in permutations("ABC", count)
    for neutral in ("", "N", "X")
    if count or neutral == "N"
}
"""TFASCON, as conductors in the order of the code: "CAN" is "can", and "AX" is "an"."""

TRANSFORMER_KINDS = {kind: kind for kind in ("M", "MT", "B", "T", "DA", "DF")}
"""TIP_TRAFO: single-phase, centre-tapped, two-phase, three-phase, open delta and closed delta."""
REGULATOR_KINDS = {kind: kind for kind in ("M", "B", "T", "DA", "DF")}
"""TIP_REGU, with the same meanings."""
IS_CLOSED = {"F": True, "A": False}
"""P_N_OPE, the normal position of a switch."""

OWNERS = ("PD", "CS", "CO", "OD", "G", "T", "A", "O")
"""POS: the utility, a customer, and (from memory) other companies."""

SWITCH_KINDS = {str(code) for code in (*range(15, 37), *range(45, 51), 53)}
"""TIP_UNID of switches. This and the next lists follow a public transcription of the domain."""
FUSE_CUTOUTS, RECLOSING_CUTOUT = ("22", "23", "24", "25", "27", "46"), "27"
BREAKERS = ("29", "30", "53")
TRIPPING_SWITCHES = (*BREAKERS, "32", "35", "36", "45")
"""TIP_UNID of breakers, reclosers, sectionalisers and network protectors."""
SHUNT_CAPACITOR, SERIES_CAPACITOR = "10", "11"
SOLID_LINKS = ("LAM", "DIR", "SC")
"""CAP_ELO where there is no fuse: a blade, and (our reading) a direct connection or no cutout."""
