"""The base class of the results of all studies."""

import html
import textwrap
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar
from warnings import warn

from trafolab.equipment.caveats import Study
from trafolab.equipment.parts import Element
from trafolab.formats.output import PathLike, write_csv, writing_all
from trafolab.formats.tables.workbook import write_workbook
from trafolab.messages import tr
from trafolab.network.network import Network, key_of
from trafolab.network.repairs import Repair, repair_columns, repair_warnings
from trafolab.results.assumption_order import OF_FAULTS, USUAL_ORDER
from trafolab.results.basis import Basis
from trafolab.results.checks import CHECKS, Check, Verdict, check_columns, worst_verdict
from trafolab.results.rendering import render_conclusion
from trafolab.results.repairs import REPAIRS
from trafolab.results.sensitivity import RANGES, SENSITIVITY, Sensitivity
from trafolab.results.table_files import stale_table_warnings
from trafolab.results.tables import Column, Columns, Table, Values, json_records, rows_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Finding = tuple[str, str]
"""A label and a line of text, such as ("Losses", "110 kW")."""
_Declared = TypeVar("_Declared", Table, Values)


class Result:
    """The result of a study: its verdict, checks, conclusion, tables and plots.

    Every study returns a subclass, whose tables are pandas DataFrames. A result can be pickled.

    Attributes
    ----------
    verdict : {"pass", "fail", "undecided"} or None
        The worst verdict of the checks, or None if the study checks no limit.
    checks : pandas.DataFrame
        A row per check: check, subject, value, limit, unit, verdict, reason, time and source.
    sensitivity : pandas.DataFrame
        What the ranges of the assumptions do to the checks. It is empty unless `sensitivity` made it.
    conclusion : str
        At most five sentences, with the verdict first.
    warnings : tuple of str
        What to know before trusting the numbers.
    assumptions : tuple of str
        The defaults that stood in for missing data.
    """

    _title: ClassVar[str]
    _key_values: ClassVar[tuple[str, ...]] = ()
    """The names of the declared values that answer the study's question, the main one first. A
    sensitivity run, a batch and a comparison report them beside the checks."""
    _main_highlight: ClassVar[str] = ""
    """The caption of the highlight that a page shows right after the conclusion."""
    _subject: str = ""
    """What was studied, such as the name of the network."""
    _basis: Basis | None = None
    """The elements that were studied, on whose defaults the result rests."""
    _sensitivity: Sensitivity | None = None
    _case_repairs: tuple[Repair, ...] = ()
    """Those of the case from which the studied element was taken."""
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()

    @property
    def verdict(self) -> Verdict | None:
        """The worst verdict of the checks, or None if the study checks no limit."""
        return worst_verdict(self._reported_checks)

    @CHECKS
    def checks(self) -> Columns:
        return check_columns(self._reported_checks)

    @SENSITIVITY
    def sensitivity(self) -> Columns | None:
        return self._sensitivity.table() if self._sensitivity else None

    @RANGES
    def _assumption_ranges(self) -> Columns | None:
        return self._sensitivity.ranges if self._sensitivity else None

    @REPAIRS
    def _repairs(self) -> Columns | None:
        repairs = self._case_repairs or (self._basis.network._repairs if self._basis else ())
        return repair_columns(repairs) if repairs else None

    @property
    def conclusion(self) -> str:
        """At most five sentences: the verdict, its main causes, and the assumed values it rests on."""
        return " ".join(self._sentences())

    def plot(self) -> "Figure":
        """Draw all plots of the study.

        Returns
        -------
        matplotlib.figure.Figure
            A figure with a panel for each plot. Save it with its method `savefig`.
        """
        # Reports build on results, and a study must not load Matplotlib, so this is looked up late.
        figure: Figure = import_module("trafolab.report.figures").figure_of(self)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints.

        Returns
        -------
        dict
            The verdict, the values and the tables, as plain lists, numbers and text.
        """
        tables = {
            table.name: table.json(json_records(columns))
            for table in declared(type(self), Table)
            if table.in_files and table.json and (columns := table.data(self)) is not None
        }
        return {
            "verdict": self.verdict,
            "conclusion": self.conclusion,
            **self._values(),
            **tables,
            "not_checked": list(self._omissions()),
            "warnings": list(self.warnings),
            "assumptions": list(self.assumptions),
        }

    def to_csv(self, folder: PathLike) -> None:
        """Write each table to a CSV file of its name.

        Parameters
        ----------
        folder : str or path
            It is created if need be. Tables that another run left there stay, and a warning names them.
        """
        for text in self._write_tables(folder):
            warn(text, stacklevel=2)

    def to_excel(self, path: PathLike) -> None:
        """Write one workbook: a summary sheet, then a sheet for each table.

        Parameters
        ----------
        path : str or path
            The .xlsx file.
        """
        notes = [(tr("Conclusion"), self.conclusion), *self._all_findings()]
        notes += [(tr("Not checked"), text) for text in self._omissions()]
        notes += [(tr("Warning"), text) for text in self.warnings]
        notes += [(tr("Assumed"), text) for text in self.assumptions]
        sheets = {
            name: [tuple(columns), *rows_of(columns)] for name, columns in self._tables().items()
        }
        write_workbook(path, {"summary": [(tr(self._title), self._subject), *notes], **sheets})

    # What a study supplies, besides its declared tables and values.

    def _make_checks(self) -> Sequence[Check]:
        """Return a check for everything that a limit covers, undecided where it was not examined."""
        return ()

    def _summary(self) -> Sequence[str]:
        """Return one to three short sentences for the conclusion, on what was found besides the checks."""
        return ()

    def _essential_summary(self) -> Sequence[str]:
        """Return the sentence of `_summary`, if any, that the conclusion keeps among many failures."""
        return ()

    def _omissions(self) -> Sequence[str]:
        """Return short sentences on what no check covers, although a reader may expect it."""
        return ()

    def _findings(self) -> Sequence[Finding]:
        """Return the main figures, the most important first. A dozen at most, whatever the size."""
        return ()

    def _highlights(self) -> dict[str, Columns]:
        """Return short tables for the terminal, by their caption."""
        return {}

    def _inputs(self) -> Sequence[Finding]:
        """Return the settings of the study."""
        return ()

    @property
    def _fills_screen(self) -> bool:
        """Whether the findings are so long that a terminal shows no more than the verdict beside them."""
        return False

    # What the outputs read.

    @cached_property
    def _checks(self) -> Sequence[Check]:
        return self._make_checks()

    @property
    def _reported_checks(self) -> Sequence[Check]:
        """The checks, after a sensitivity run has made undecided those whose verdict it changes."""
        return self._sensitivity.checks if self._sensitivity else self._checks

    def _set_sensitivity(self, sensitivity: Sensitivity) -> None:
        self._sensitivity = sensitivity
        with_verdicts = [t for t in declared(type(self), Table) if "verdict" in t.columns]
        for table in (*declared(Result, Table), *with_verdicts):
            table.forget(self)

    def _note_case(self, network: Network, *studied: Element) -> None:
        """Add what an import repaired, and assumed of some elements, to a study of those alone."""
        self._case_repairs = network._repairs
        type(self)._repairs.forget(self)
        self.warnings += tuple(repair_warnings(network._repairs))
        self.assumptions += tuple(
            f"{element.label}: {caveat.text}"
            for element in studied
            for caveat in network._file_caveats.get(key_of(element), ())
            if caveat.is_saved
        )

    def _as_reported(self, check: Check) -> Check:
        """Return a check as `checks` has it. Any other table or sentence on its verdict needs that."""
        return self._sensitivity.revised(check) if self._sensitivity else check

    def _assumed_values(self) -> Sequence[str]:
        """Return the kinds of default that the result rests on, by their effect where that is known."""
        if self._sensitivity:
            return [*self._sensitivity.influential, *self._sensitivity.not_varied]
        kinds = [name for check in self._checks for name in check.assumes]
        kinds += self._basis.kinds() if self._basis else []
        rank = {kind: number for number, kind in enumerate(USUAL_ORDER)}
        if self._basis and self._basis.study & Study.FAULTS and self._basis.is_imported:
            rank |= {kind: number for number, kind in enumerate(OF_FAULTS, -1 - len(OF_FAULTS))}
        return sorted(dict.fromkeys(kinds), key=lambda kind: rank.get(kind, -1))

    def _all_findings(self) -> list[Finding]:
        return [*self._findings(), *(self._sensitivity.findings() if self._sensitivity else ())]

    def _sentences(self) -> list[str]:
        summary = list(self._summary())
        summary[1:1] = self._sensitivity.summary() if self._sensitivity else ()
        return render_conclusion(
            self._reported_checks,
            summary,
            self._omissions(),
            list(map(tr, self._assumed_values())),
            len(self.warnings),
            self._essential_summary(),
        )

    def _values(self) -> dict[str, Any]:
        groups = declared(type(self), Values)
        return {name: value for group in groups for name, value in group.read(self).items()}

    def _tables(self) -> dict[str, Columns]:
        """Return every table that goes into files, by name."""
        return {
            table.name: columns
            for table in declared(type(self), Table)
            if table.in_files and (columns := table.data(self)) is not None
        }

    def _column(self, name: str, table: str = "") -> Column:
        """Return the declaration of a column or a value, preferring that in the given table."""
        groups = [*declared(type(self), Table), *declared(type(self), Values)]
        for group in sorted(groups, key=lambda group: group.name != table):
            if name in group.columns:
                return group.columns[name]
        return Column().named(name)

    @writing_all()
    def _write_tables(self, folder: PathLike) -> list[str]:
        """Write the CSV files, and return the warnings."""
        tables = self._tables()
        for name, columns in tables.items():
            write_csv(Path(folder, f"{name}.csv"), list(columns), rows_of(columns))
        return stale_table_warnings(folder, tables)

    @property
    def _heading(self) -> str:
        return f"{tr(self._title)}: {self._subject}" if self._subject else tr(self._title)

    def _notes(self) -> list[Finding]:
        return [*self._all_findings(), *((tr("Warning"), text) for text in self.warnings[:5])]

    def __getstate__(self) -> dict[str, Any]:
        """Compute the tables first, so that a copy does not depend on files that may change."""
        self._tables()
        frames = {table.attribute for table in declared(type(self), Table)}
        return {name: value for name, value in vars(self).items() if name not in frames}

    def __repr__(self) -> str:
        lines = [*textwrap.wrap(self.conclusion, 98), *map(": ".join, self._notes())]
        return "\n  ".join([self._heading, *lines])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in self._notes()
        )
        opening = f'<tr><td colspan="2" {left}>{html.escape(self.conclusion)}</td></tr>'
        return (
            f"<table><caption><b>{html.escape(self._heading)}</b></caption>{opening}{rows}</table>"
        )


def declared(result_type: type[Result], kind: type[_Declared]) -> list[_Declared]:
    """Return the tables or the values that a class declares, followed by those that it inherits."""
    found: dict[str, Any] = {}
    for base in result_type.__mro__:
        for name, member in vars(base).items():
            found.setdefault(name, member)
    return [member for member in found.values() if isinstance(member, kind)]
