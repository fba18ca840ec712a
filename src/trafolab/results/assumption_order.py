"""The order in which a conclusion names the kinds of assumption."""

USUAL_ORDER = (
    *("load damping", "saturation knee", "air-core reactance", "air-core difference"),
    "second-harmonic setting",
    *("top-oil rise", "hot-spot gradient", "heat-run loss"),
    *("insulation paper", "transformer reactance", "line rating", "source strength"),
    *("line zero sequence", "earthing resistance", "load curves", "core type"),
    *(
        "transformer resistance",
        "oil time constant",
        "generator reactance",
        "inverter current limit",
    ),
    *(
        "buried delta",
        "transformer zero sequence",
        "flux density",
        "winding eddy loss",
        "source X/R",
        "voltage band",
    ),
    *(
        "tolerance curve",
        "thermal limits",
        "source zero sequence",
        "loss ratio",
        "exciting current",
    ),
    *("locked-rotor current", "motor power factor", "motor efficiency", "starting power factor"),
    *("regulator reactance", "load model", "motor pole pairs"),
    "buried delta rating",
    *("conductor temperature", "conductor spacing", "cable return", "cable insulation"),
    *("earth return", "typical resistance", "typical reactance", "typical capacitance"),
    "line capacitance",
    *("differential pickup", "first slope", "second slope", "slope break point"),
    *("restraint definition", "unrestrained setting"),
    *("top-oil rise with less cooling", "hot-spot gradient with less cooling", "cooling set point"),
    *("oil time constant with less cooling", "cooling dead band"),
    *("breaker time", "pickup tolerance", "delay tolerance", "arcing time", "curve tolerance"),
    *("fast shots", "instantaneous shots", "short-time I²t", "instantaneous time", "reset time"),
)
"""The kinds by how much they usually matter, which is how a conclusion lists them. A default that is
not here, such as a script's power of a load, has no plausible range at all, and comes before these."""

OF_FAULTS = ("source strength", "line zero sequence", "source zero sequence")
"""The kinds that the conclusion of a fault, a sag or a protection study names first."""
