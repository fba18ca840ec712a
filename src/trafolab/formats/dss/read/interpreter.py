"""Execute the commands of a script, in order."""

from functools import partial, partialmethod
from pathlib import Path

from trafolab.equipment.phasors import SQRT3
from trafolab.errors import InputError
from trafolab.formats.dss.read.classes import BUILT_IN, CLASSES
from trafolab.formats.dss.read.commands import ACTS_ON, command_of
from trafolab.formats.dss.read.elements.controls import DssCapacitorControl, DssRegulatorControl
from trafolab.formats.dss.read.elements.sources import DssVoltageSource
from trafolab.formats.dss.read.elements.storage import DssStorage
from trafolab.formats.dss.read.language import syntax
from trafolab.formats.dss.read.language.arrays import Files
from trafolab.formats.dss.read.language.coordinates import coordinates_in
from trafolab.formats.dss.read.language.patterns import matching
from trafolab.formats.dss.read.language.syntax import Pairs
from trafolab.formats.dss.read.language.variables import Variables
from trafolab.formats.dss.read.left_out import SKIPPED_COMMANDS, SNAPSHOT, warning
from trafolab.formats.dss.read.objects import (
    CircuitElement,
    DssObject,
    Support,
    operate_switches,
    reset_controls,
)
from trafolab.formats.dss.read.options import Options
from trafolab.formats.dss.read.repeats import Repeats, SharedEdit
from trafolab.formats.dss.read.solutions import ControlSolver, run_controls
from trafolab.formats.dss.read.state import ScriptState
from trafolab.formats.problems import AbandonedError, Problems, near_miss
from trafolab.formats.text import read_text

MAX_SOLUTIONS = 1000
"""The most times that the controls are run for a Solve in the middle of a script."""
_TIME_MODES = ("daily", "yearly", "dutycycle", "peakday", "time", "ld1", "ld2", "m1", "m2", "m3")


class Interpreter:
    def __init__(
        self, folder: Path, problems: Problems, solver: ControlSolver | None, frequency_hz: float
    ) -> None:
        self.files, self.problems, self.solver = Files(folder, self._warn), problems, solver
        self.variables = Variables()
        self.solutions = self.lines_executed = 0
        self.repeats = Repeats(self._select)
        self._start(frequency_hz)

    def _start(self, frequency_hz: float) -> None:
        self.circuit = ScriptState(self.files, self.problems)
        self.options = Options(self.circuit, frequency_hz)
        self.repeats.start(self.circuit)
        for full_name, properties in BUILT_IN.items():
            kind, _, name = full_name.partition(".")
            self.circuit.add(CLASSES[kind], name).edit(properties)
        self.active: DssObject | None = None
        self.is_skipping = False
        """Whether the last object could not be created, so that its continuation lines are skipped."""
        self.solved_at: str | None = None
        """The origin of a Solve whose controls must be run if an edit follows it."""

    def _warn(self, text: str) -> None:
        self.problems.warn(self.circuit.origin, text)

    def _select(self, target: DssObject) -> None:
        self.active, self.is_skipping = target, False

    def run(self, path: Path) -> None:
        """Execute a script. Paths in it are relative to its folder."""
        with self.files.opened(path, self.circuit.origin, self.problems, "redirect") as text:
            self.files.folder, file = path.parent, str(path)
            lines = syntax.statements(text, partial(self.problems.warn_at, path))
            for number, line in self.repeats.others(lines, file):
                self.circuit.origin = origin = f"{file}:{number}"
                try:
                    self._execute(line)
                except InputError as error:
                    if not self.problems.may_follow(error):
                        self.problems.refuse(origin, str(error))

    def _execute(self, line: str) -> None:
        self.lines_executed += 1
        if self.variables.values and "@" in line:
            self._run_command(self.variables.expanded(syntax.split(line)))
            return
        pairs = syntax.split(line)
        if pairs and not pairs[0][0] and pairs[0][1].lower() == "new":
            self.do_new(pairs[1:], line)
        else:
            self._run_command(pairs)

    def _run_command(self, pairs: Pairs) -> None:
        if not pairs:
            return
        name, written = pairs[0]
        if name:
            self._assign(pairs)
            return
        command, support = command_of(written)
        if command not in ("new", "more", "edit"):
            self.repeats.forget()
        if support is Support.SUPPORTED:
            getattr(self, f"do_{command}")(pairs[1:])
        elif support is Support.REFUSED and not self._is_idle(command):
            raise InputError(
                f"the command {written} is not supported, and it would change the answer. Run it "
                "in OpenDSS, and read what Save Circuit then writes."
            )
        elif command in SKIPPED_COMMANDS:
            self.circuit.caveats.setdefault(SKIPPED_COMMANDS[command], self.circuit.origin)
        elif command == "doscmd":
            self._warn("DOScmd is skipped: nothing is ever executed.")

    def _is_idle(self, command: str) -> bool:
        """Return whether the circuit has nothing that a command could act on."""
        kinds = [CLASSES[kind] for kind in ACTS_ON.get(command, "").split()]
        return bool(kinds) and not any(e.enabled for e in self.circuit.elements if type(e) in kinds)

    def _assign(self, pairs: Pairs) -> None:
        """Execute a line such as "Load.pump.kw=5", or "kw=5" for the last object."""
        target, _, name = pairs[0][0].rpartition(".")
        if target:
            self.do_select([("", target)])
        self.do_more([(name, pairs[0][1]), *pairs[1:]])

    def _named(self, arguments: Pairs) -> tuple[type[DssObject], str]:
        """Return the class and name that a command begins with. The default class is the last one
        used."""
        full_name = syntax.word(arguments[0][1]) if arguments else ""
        kind, dot, name = full_name.partition(".")
        if not dot and name != full_name and self.active is not None:
            return type(self.active), full_name
        if not name:
            raise InputError("expected a class and a name, such as Line.feeder.")
        if kind == "circuit":
            return DssVoltageSource, "source"
        if kind not in CLASSES:
            known = [known.KIND for known in CLASSES.values()]
            raise InputError(f"there is no class '{kind[:40]}'.{near_miss(kind, known)}")
        return CLASSES[kind], name

    def _before_change(self, kind: type[DssObject] = DssObject) -> None:
        if self.solved_at is not None and kind.AFFECTS_FLOW:
            origin, self.solved_at = self.solved_at, None
            self._run_controls(origin)

    def do_new(self, arguments: Pairs, line: str = "") -> None:
        """Execute New. If its `line` is given, it may serve as a template."""
        self.is_skipping = True
        kind, name = self._named(arguments)
        circuit = self.circuit
        if kind is DssVoltageSource and syntax.word(arguments[0][1]).startswith("circuit."):
            self._new_circuit(syntax.word(arguments[0][1]).removeprefix("circuit."))
            self.do_more(arguments[1:])
            return
        if circuit.name is None and issubclass(kind, CircuitElement):
            if self.problems.is_incomplete:
                raise AbandonedError
            self.problems.abandon(
                circuit.origin,
                f"{kind.KIND}.{name} comes before New Circuit. Open the master file of the "
                "circuit, which redirects to this one.",
            )
        self._before_change(kind)
        made = circuit.objects[kind].get(name)
        if isinstance(made, CircuitElement) and self.options.allowduplicates:
            made, name = None, f"{name}_{len(circuit.elements)}"
        elif isinstance(made, CircuitElement):
            made.warn(f"it is already defined at {made.origin}; this line edits it.")
        self.active = target = made or circuit.add(kind, name)
        self.is_skipping = False
        if line and not made and isinstance(target, CircuitElement) and target.PER_ELEMENT:
            self.repeats.define(target, line, arguments[1:])
        else:
            self._edit(target, arguments[1:])

    def _edit(self, target: DssObject, pairs: Pairs) -> None:
        """Edit an object. Editing a code or a shape invalidates the templates that may have read it."""
        if not isinstance(target, CircuitElement):
            self.repeats.forget()
        target.edit(pairs)

    def _new_circuit(self, name: str) -> None:
        circuit = self.circuit
        if circuit.name is not None:
            self._warn(f"this circuit takes the place of '{circuit.name}'.")
            for kind in {type(element) for element in circuit.elements}:
                circuit.objects[kind].clear()
            circuit.elements.clear()
        circuit.name, self.solved_at = name, None
        self.active = source = circuit.add(DssVoltageSource, "source")
        source.bus1, self.is_skipping = syntax.Terminal("sourcebus"), False

    def do_select(self, arguments: Pairs) -> None:
        self.is_skipping = True
        kind, name = self._named(arguments)
        self.active, self.is_skipping = self.circuit.get(kind, name), False

    def do_edit(self, arguments: Pairs) -> None:
        """Execute Edit. As in OpenDSS, the edit of an undefined object is skipped."""
        self.is_skipping = True
        kind, name = self._named(arguments)
        try:
            self.active, self.is_skipping = self.circuit.get(kind, name), False
        except InputError as error:
            if not self.problems.is_incomplete:
                self._warn(f"this edit is skipped, as in OpenDSS: {error}")
        self.do_more(arguments[1:])

    def do_more(self, arguments: Pairs) -> None:
        if self.is_skipping:
            return
        if self.active is None:
            raise InputError("there is no object for these properties; begin with New or Edit.")
        self._before_change(type(self.active))
        self._edit(self.active, arguments)

    def do_batchedit(self, arguments: Pairs) -> None:
        kind, _ = self._named(arguments)
        pattern = syntax.bare(arguments[0][1]).partition(".")[2]
        objects = self.circuit.objects[kind]
        edit = SharedEdit(arguments[1:])
        is_shared = issubclass(kind, CircuitElement) and kind.PER_ELEMENT
        for name in matching(pattern, objects):
            errors, self.active, self.is_skipping = self.problems.error_count, objects[name], False
            if is_shared:
                self._before_change(kind)
                edit.apply(objects[name])
            else:
                self.do_more(arguments[1:])
            if self.problems.error_count > errors:
                break

    def do_enable(self, arguments: Pairs, *, enabled: bool = True) -> None:
        kind, name = self._named(arguments)
        self._before_change(kind)
        if name != "*" and name not in self.circuit.objects[kind]:
            if not self.problems.is_incomplete:
                self._warn(f"there is no {kind.KIND}.{name} to switch.")
            return
        for found in self.circuit.all(kind) if name == "*" else [self.circuit.get(kind, name)]:
            if isinstance(found, CircuitElement):
                self.active, self.is_skipping, found.enabled = found, False, enabled

    do_disable = partialmethod(do_enable, enabled=False)

    def do_open(self, arguments: Pairs, *, is_open: bool = True) -> None:
        """Execute Open. The terminal and conductor follow the element; conductor 0 means every
        phase."""
        self.do_select(arguments)
        if not isinstance(self.active, CircuitElement):
            raise InputError("only a circuit element has terminals to open or close.")
        terminal, conductor, *_ = [*(syntax.integer(text) for _, text in arguments[1:3]), 0, 0]
        if not 0 <= conductor <= self.active.phases + 1:
            raise InputError(f"{self.active.label} has no conductor {conductor}.")
        self._before_change()
        conductors = [conductor - 1] if conductor else range(self.active.phases)
        self.active.switch(max(terminal, 1) - 1, conductors, is_open=is_open)

    do_close = partialmethod(do_open, is_open=False)

    def do_set(self, arguments: Pairs) -> None:
        options = self.options
        for name, text in arguments:
            if name.lower() in ("object", "element"):
                self.do_select([("", text)])
        if self.solved_at is not None and options.changes_answer(arguments):
            self._before_change()
        options.edit(arguments)

    def do_solve(self, arguments: Pairs) -> None:
        self.do_set(arguments)
        circuit, mode = self.circuit, self.options.mode
        circuit.builds += 1
        if not self.options.controls_act:
            return
        operate_switches(circuit)
        kinds = (DssRegulatorControl, DssCapacitorControl)
        has_controls = any(control.enabled for kind in kinds for control in circuit.all(kind))
        if mode == "snapshot" and has_controls:
            self.solved_at = self.solved_at or circuit.origin
        elif mode in _TIME_MODES and (has_controls or circuit.objects[DssStorage]):
            text = f"this {mode} run is skipped, so a power flow does not start from where it ends."
            circuit.caveats.setdefault(warning(SNAPSHOT, text), circuit.origin)

    def _run_controls(self, origin: str) -> None:
        """Leave taps and capacitors where the Solve at `origin` would have left them."""
        self.solutions += 1
        if self.solutions > MAX_SOLUTIONS:
            self.problems.abandon(origin, f"the limit of {MAX_SOLUTIONS:,} solutions is exceeded.")
        if not self.problems.error_count:
            run_controls(self.options, self.solver, origin)

    def do_reset(self, arguments: Pairs) -> None:
        """Execute Reset. Of all that it can reset, only the controls affect the answer."""
        if not arguments or syntax.word(arguments[0][1]).startswith("c"):
            reset_controls(self.circuit)

    def do_clear(self, arguments: Pairs) -> None:
        if (
            self.lines_executed == 1
        ):  # Most scripts begin with Clear, when there is nothing to clear.
            return
        origin = self.circuit.origin
        self._start(self.options.defaultbasefrequency)
        self.circuit.origin = origin

    def do_compile(self, arguments: Pairs) -> None:
        """Execute Compile. Unlike Redirect, it makes the file's folder the current one."""
        name = syntax.bare(arguments[0][1]) if arguments else ""
        if not name:
            raise InputError("expected the name of a file.")
        try:
            path = self.files.find(f'"{name}"')
        except InputError as error:
            try:
                path = self.files.find(f'"{name}.dss"')
            except InputError:
                self.problems.is_incomplete = self.is_skipping = True
                raise error from None
        self.run(path)

    def do_redirect(self, arguments: Pairs) -> None:
        folder = self.files.folder
        self.do_compile(arguments)
        self.files.folder = folder

    def do_cd(self, arguments: Pairs) -> None:
        self.options.edit([("datapath", text) for _, text in arguments[:1]])

    def do_var(self, arguments: Pairs) -> None:
        self.variables.define(arguments)

    def do_calcvoltagebases(self, arguments: Pairs) -> None:
        self.circuit.bases_kv.clear()
        self.circuit.builds += 1

    def do_setkvbase(self, arguments: Pairs) -> None:
        if len(arguments) < 2:
            raise InputError("expected a bus and its voltage, as in SetkVBase bus=a kVLL=12.47.")
        (_, bus), (name, kv) = arguments[:2]
        if base := syntax.non_negative(kv) * (SQRT3 if name.lower() == "kvln" else 1):
            self.circuit.bases_kv[syntax.terminal(bus).bus] = base

    def do_setbusxy(self, arguments: Pairs) -> None:
        given = {name.lower()[:1] or "bxy"[k]: text for k, (name, text) in enumerate(arguments[:3])}
        x, y = (syntax.number(given.get(axis, "0")) for axis in "xy")
        self.circuit.coordinates[syntax.word(given.get("b", ""))] = (x, y)

    def do_buscoords(self, arguments: Pairs, *, is_latitude_first: bool = False) -> None:
        """Read coordinates. They do not affect the answer, so an error is only a warning."""
        try:
            path = self.files.find(arguments[0][1] if arguments else "")
            text = read_text(path)
        except InputError as error:
            self._warn(f"the buses have no coordinates: {error}")
            return
        places, unread = coordinates_in(text, partial(self.problems.warn_at, path))
        if is_latitude_first:
            places = {bus: (x, y) for bus, (y, x) in places.items()}
        self.circuit.coordinates.update(places)
        if unread:
            text = f"expected a bus, x and y; {len(unread)} such lines are skipped."
            self.problems.warn_at(path, unread[0], text)

    do_latlongcoords = partialmethod(do_buscoords, is_latitude_first=True)
