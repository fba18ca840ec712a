"""The command `trafolab compare`, which puts two cases side by side."""

from typing import Annotated, Any

import trafolab as tl
from trafolab.cli import common
from trafolab.cli.common import argument
from trafolab.cli.study_flags import STUDY_HELP, flags_of, given_flags, run_command, study_named
from trafolab.errors import InputError, NoSolutionError


@common.study
def command(
    before: Annotated[str, argument("The case as it is.", "BEFORE")],
    after: Annotated[str, argument("The case as it would be; it may extend the first.", "AFTER")],
    study: Annotated[str | None, common.optional(STUDY_HELP, "NAME")] = None,
    **study_flags: Any,
) -> "tl.Result":
    """Show what a change does to the checks and the main values of any study.

    Without --study it runs a power flow, or a time series if a flag is given that only a series takes,
    or --band for a case with profiles.

    \b
    trafolab compare Master.dss larger.toml --ambient 25 --report larger.html
    trafolab compare plant.toml filter.toml --study harmonics --bus plant
    """
    from trafolab.cases import locate

    if study is None:
        study = _implied_study(after, study_flags)
    study = study_named(study)
    flags, results = given_flags(study, study_flags), []
    locate(before)
    for case in (after, before):  # A mistake is likelier in the new case, so that runs first.
        try:
            results.append(run_command(study, case, flags))
        except (InputError, NoSolutionError) as error:
            error.args = error.args if case in str(error) else (f"{case}: {error}",)
            raise
    return tl.compare(*reversed(results))


def _implied_study(case: str, flags: dict[str, Any]) -> str:
    """Return "series" if a flag of a series is given, or a band for a case that has profiles."""
    from trafolab.network.caveats import profile_followers

    of_series = (p for name, p in flags_of("series").items() if name not in flags_of("flow"))
    if any(flags[p.name] != p.default for p in of_series):
        return "series"
    is_banded = flags["band"] and profile_followers(tl.read(case, lenient=flags["lenient"]))
    return "series" if is_banded else "flow"
