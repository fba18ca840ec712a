"""The list of studies, which the command line, the plots, `batch` and `compare` all read.

It holds names only, so that importing it loads no study. To add a study, add a line to `STUDIES`.
"""

from typing import NamedTuple


class Study(NamedTuple):
    """Where the parts of one study are."""

    command: str
    """The command, followed by the subcommand if it is a group. Its module in `trafolab.cli` has "_"
    for "-". Several studies may share a command, whose flags then choose between them."""
    function: str
    """The function that runs it, as a name under `trafolab`."""
    result: str
    """The class of its result, likewise."""
    plots: str
    """The module of `trafolab.report.plots` whose `figures` draws that result, if any."""
    takes_case: bool = True
    """Whether its command takes one case, so that `batch` and `compare` can run it."""
    columns: str = ""
    """The values that the summary of a batch gives besides the key values of the result."""

    @property
    def name(self) -> str:
        """What `--study` calls it, such as "sag-area"."""
        return self.command.replace(" ", "-")


_EXTREMES = "min_pu max_pu unbalance_percent loading_percent"
_OF_FLOW = f"losses_kw source_kw source_kvar {_EXTREMES} line_loading_percent"
_OF_SERIES = (
    f"step_count failed_steps losses_kwh no_load_losses_kwh source_kwh peak_kw {_EXTREMES} "
    "out_of_band_h tap_operations capacitor_operations line_loading_percent"
)

STUDIES = (
    Study("flow", "power_flow", "PowerFlow", "flow", columns=_OF_FLOW),
    Study("transformer", "transformer_study", "TransformerStudy", "transformer"),
    Study("fault", "fault", "Fault", "sags"),
    Study("fault", "fault_scan", "FaultScan", "sags"),
    Study("protection", "protection", "Protection", "protection"),
    Study("sag through", "sag_through", "SagChain", "sags", takes_case=False),
    Study("sag inject", "inject_sag", "InjectedSag", "sags"),
    Study("sag area", "vulnerable_area", "VulnerableArea", "sags"),
    Study("sag recording", "sag_recording", "SagRecording", "sags", takes_case=False),
    Study("motor-start", "motor_start", "MotorStart", "motor_start"),
    Study("inrush", "inrush", "Inrush", "inrush"),
    Study("inrush", "recorded_inrush", "RecordedInrush", "recorded_inrush", takes_case=False),
    Study("ferroresonance", "ferroresonance", "Ferroresonance", "ferroresonance"),
    Study("harmonics", "harmonics", "Harmonics", "harmonics"),
    Study("harmonics", "impedance_scan", "ImpedanceScan", "harmonics"),
    Study("transient", "transient", "Transient", "transient"),
    Study("characteristic", "vi_characteristic", "VICharacteristic", "transient"),
    Study("series", "time_series", "TimeSeries", "series", columns=_OF_SERIES),
    Study("ageing", "ageing", "Ageing", "ageing"),
    Study("compare", "compare", "Comparison", "comparison", takes_case=False),
    Study("batch", "batch.run.run_batch", "batch.summary.Batch", "batch", takes_case=False),
)
"""In the order of `trafolab --help`."""

STUDIES_OF_A_CASE = {study.name: study for study in STUDIES if study.takes_case}
