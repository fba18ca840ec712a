"""Solves the steps of a series, a block at a time, under the control loop."""

import zlib
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from trafolab.controls.compiled_loop import CompiledLoop, can_compile
from trafolab.controls.controller import Positions
from trafolab.controls.loop import ROUGH_PU, ControlLoop
from trafolab.equipment.loads import inverter_law
from trafolab.errors import NoSolutionError
from trafolab.numerics.arrays import Complexes, Indices, Reals
from trafolab.numerics.kernels.lanes import ALL, WIDTH, lane_array
from trafolab.solvers.blocks import kernel
from trafolab.solvers.blocks.generator_control import ASKED, ROWS, SENSED, WATTS
from trafolab.solvers.blocks.kernel import Block, Demand, unsigned
from trafolab.solvers.blocks.layout import BlockLayout, OperatingPoint
from trafolab.solvers.blocks.single_step import single_step
from trafolab.solvers.blocks.spot_check import Sample
from trafolab.solvers.inverters import solve_with_inverters
from trafolab.solvers.newton import newton
from trafolab.studies.series.model import SeriesModel
from trafolab.studies.series.running_totals import RunningTotals
from trafolab.studies.series.tanks import read_heat
from trafolab.studies.series.task import Chunk, SeriesTask

_KEPT_ENTRIES = 1_000_000
"""Operating points are kept for reuse up to this many entries of their factors."""
_LOAD_MARGIN = 1.25
"""The load admittances in the matrix are updated when the load differs from them by this factor."""
_FULL_SEARCHES = 3
"""After this many steps of a chunk had no solution, the others get Newton's method alone."""
_LEAST_COMPILED_WORK = 200_000
_OVERHEAD = 600
"""A series with less work than that, as steps × (unknowns + this), is not worth the compiled loop."""
_LARGE = 5000
"""With this many unknowns any series is, since the kernel's share of an action grows with them."""


class BlockStepper:
    """The plant that the control loop solves in a time series, with the working arrays of one thread.

    It solves all lanes of a block at the present positions. The loop keeps them up to the first in
    which a controller acts, and the rest are solved again from there.
    """

    def __init__(self, task: SeriesTask) -> None:
        self._task, model = task, task.model
        self._loop = ControlLoop(model.controls, task.acting, 3600 * task.schedule.clock.step_h)
        kept = max(2, _KEPT_ENTRIES // (model.layout.pivots.room + 2000))
        self._point_at = lru_cache(maxsize=kept)(partial(_point_at, model))
        self._base_layout, self._matrix_load_w = model.layout, 0.0
        """The layout that the operating points derive from, and the load that is in its matrix."""
        self._positions = self._kept_positions = model.controls.start
        """The positions of the controllers now, and at the end of the last step."""
        self._point = model.start
        self._guess: Complexes | None = None
        self._just_acted = False
        """Whether the controls have acted in this step or the last."""
        # A controller with a memory would take the trials of a rough solution for steps.
        self._may_be_rough = all(control._KIND for control in task.acting.values())
        work = task.schedule.steps * (model.circuit.size + _OVERHEAD)
        is_worth_it = work >= _LEAST_COMPILED_WORK or model.circuit.size >= _LARGE
        self._may_compile = is_worth_it and can_compile(model.controls, task.acting, model.layout)
        self._patience = 4 + 20 * _OVERHEAD // model.circuit.size
        """After this many steps without an action, blocks are quicker than the compiled loop."""
        self._compiled: CompiledLoop | None = None
        self._busy_steps = 0
        """How many more steps the compiled loop takes, unless a control acts again."""
        self._allocate(model.layout)

    def solve_chunk(self, chunk: Chunk) -> Chunk:
        """Solve the steps of a chunk. Unless controls act, earlier chunks do not affect the answer."""
        table = self._task.schedule.multipliers(chunk.first, chunk.first + len(chunk))
        if self._task.is_checked:
            chunk.checksum = zlib.crc32(table.data)
        self._begin_chunk(chunk)
        if self._matrix_load_w:
            self._use_layout(self._task.model.layout, 0.0)
        if not self._task.is_sequential:
            self._needs_cold_start = ALL
        if count := len(self._task.model.controls.inverters):
            chunk.outputs = np.zeros((5, count, len(chunk)))
        self._signals = self._task.input_signals.at(chunk.first, table)
        for offset in range(0, len(chunk), WIDTH):
            self._offset, self._table = offset, table[offset : offset + WIDTH]
            self._solved = self._tried = 0
            self._run_block()
        return chunk

    def _run_block(self) -> None:
        """Solve the steps of a block: all at once until a control acts, and then one after another."""
        step, count = 0, len(self._table)
        while step < count:
            if self._busy_steps <= 0:
                step = self._loop.run(self, count, step, until_move=self._may_compile)
            if step < count:
                step = self._run_compiled(step)
            if step < count:
                self._busy_steps = 0
                step = self._loop.run(self, step + 1, step)

    def _run_compiled(self, first: int) -> int:
        """Run the compiled loop from the lane `first`. Return the first lane that it leaves."""
        if (compiled := self._compiled_loop()) is None:
            return first
        if self._busy_steps <= 0:
            compiled.start(self._loop.accepted, first)
        kernel.load_multipliers(self._table, self._block)
        signals, tolerance = self._signals[:, self._offset :][:, :WIDTH], self._task.tolerance
        found = compiled.run(signals, first, len(self._table), tolerance)
        self._solved = self._tried = 0
        refused = self._lanes_grounded_otherwise() | 1 << first + len(found)
        end = next(lane for lane in range(first, WIDTH + 1) if refused >> lane & 1)
        if not (found := found[: end - first]):
            return first
        if not self._is_balanced(compiled.sample_at(found[-1]), end - 1, tolerance):
            return first
        for step, positions in enumerate(found, first):
            has_moved = self._note(step, positions)
            self._busy_steps = self._patience if has_moved else self._busy_steps - 1
        self._loop.accept(compiled.states_after(end - 1))
        self._store(first, end - first)
        return end

    def _compiled_loop(self) -> CompiledLoop | None:
        task, layout = self._task, self._layout
        is_needed = self._compiled is None and layout is self._base_layout
        if is_needed and (step := single_step(layout, self._demand, self._block)):
            solver = step, self._generator_control, self._block
            self._compiled = CompiledLoop(task.model.controls, task.acting, layout, solver)
        return self._compiled

    def measure_chunk(self, chunk: Chunk) -> Chunk:
        """Read the meters in states that were kept, with the controls at their start."""
        assert chunk.volts is not None and chunk.hidden is not None
        self._begin_chunk(chunk)
        vector = self._block.vector
        for offset in range(0, len(chunk), WIDTH):
            self._offset, rows = offset, slice(offset, offset + WIDTH)
            kernel.copy_in(chunk.volts[rows], self._shown, 0, vector)
            kernel.copy_in(chunk.hidden[rows], self._hidden, 0, vector)
            self._read_meters(np.flatnonzero(chunk.converged[rows]).tolist())
        return chunk

    def solve(self, positions: Positions, step: int, precisely: bool) -> tuple[Complexes, bool]:
        """Solve the lane `step` of the block, and read the sensors up to the next unsolved one."""
        count = len(self._table)
        if positions != self._positions:
            self._move(positions)
            self._just_acted, self._solved, self._tried = True, 0, 0
        if step >= self._tried and not self._solved >> step & 1:
            # After an action another is likely to follow, so only that lane is waited for, and a
            # rough solution of it may show which.
            may_be_rough = self._just_acted and self._may_be_rough and not precisely
            if may_be_rough and self._solved_roughly(step):
                return self._readings(step, step + 1), True
            self._tried = step + 1 if self._just_acted else count
            self._solved = self._iterate(step, self._tried, self._task.tolerance)
            failed = ~self._solved & _lanes(step, self._tried)
            before = self._base_layout, self._matrix_load_w
            if failed and self._updated_load_admittances(failed):
                self._solved = self._iterate(step, self._tried, self._task.tolerance)
                if not self._solved & failed:  # They did not help, and may hinder the other steps.
                    self._use_layout(*before)
                    self._solved = self._iterate(step, self._tried, self._task.tolerance)
        if not self._solved >> step & 1:
            self._solve_alone(self._table[step], step)
            self._solved |= 1 << step
        end = next((lane for lane in range(step, count) if not self._solved >> lane & 1), count)
        return self._readings(step, end), False

    def _solved_roughly(self, lane: int) -> bool:
        self._solved = self._tried = 0
        return bool(self._iterate(lane, lane + 1, ROUGH_PU) >> lane & 1)

    def _readings(self, step: int, end: int) -> Complexes:
        if not self._task.acting:
            return np.empty((0, end - step), complex)
        controls = self._task.model.controls
        sensors = self._point.rows(controls.sensors)
        readings = np.empty((len(sensors.offset), end - step), complex)
        kernel.read_out(self._point.changes, sensors, self._block.vector, step, readings)
        watts = np.zeros((0, WIDTH))
        if controls.reads_outputs:
            watts = self._layout.inverter_power(self._block.vector).real
        input_signals = self._signals[:, self._offset + step : self._offset + end]
        return controls.joined(readings, input_signals, watts[:, step:end])

    def keep(self, step: int, count: int) -> None:
        self._just_acted = self._note(step, self._positions) and count == 1
        self._store(step, count)

    def _note(self, step: int, positions: Positions) -> bool:
        """Record the final positions in a lane, and return whether they differ from the last."""
        if has_moved := positions != self._kept_positions:
            self._chunk.moves.append((self._chunk.first + self._offset + step, positions))
        self._kept_positions = positions
        return has_moved

    def _store(self, step: int, count: int) -> None:
        chunk, vector = self._chunk, self._block.vector
        rows = slice(self._offset + step, self._offset + step + count)
        chunk.converged[rows] = True
        if chunk.volts is not None:
            kernel.copy_out(vector, self._shown, step, chunk.volts[rows])
        if chunk.hidden is not None:
            kernel.copy_out(vector, self._hidden, step, chunk.hidden[rows])
        if chunk.outputs is not None:
            chunk.outputs[:, :, rows] = self._outputs()[:, :, step : step + count]
        self._read_meters(list(range(step, step + count)))

    def give_up(self, step: int, error: NoSolutionError) -> None:
        chunk, row = self._chunk, self._offset + step
        chunk.first_failure = chunk.first_failure or (chunk.first + row, str(error))
        for states in (chunk.volts, chunk.hidden):
            if states is not None:
                states[row] = complex(np.nan, np.nan)
        self._failures += 1
        self._guess = None

    def _begin_chunk(self, chunk: Chunk) -> None:
        self._chunk, self._failures = chunk, 0
        if chunk.limits is not None:
            chunk.totals = RunningTotals.blank(self._task.model.measurements)
        if chunk.heat_sources is not None:
            padded = -(-len(chunk) // WIDTH) * WIDTH
            chunk.heat = np.empty((2, len(chunk.heat_sources.rows), padded))

    def _move(self, positions: Positions) -> None:
        last, self._point = self._point, self._point_at(self._base_layout, positions)
        self._positions = positions
        if self._point.layout is not last.layout:
            self._allocate(self._point.layout)
        elif self._point.va is not last.va:
            self._set_demand()

    def _updated_load_admittances(self, lanes: int) -> bool:
        """Put the heaviest load of some lanes into the matrix as admittances. Return whether it changed."""
        model = self._task.model
        if not (self._layout.suits_kernel and model.may_be_admittance.any()):
            return False
        rows = [lane for lane in range(len(self._table)) if lanes >> lane & 1]
        va = self._schedule.va_at(self._table[rows]) * model.may_be_admittance
        watts = np.maximum(va.real, 0).sum(axis=1)
        if self._matrix_load_w / _LOAD_MARGIN <= watts.max() <= self._matrix_load_w * _LOAD_MARGIN:
            return False
        loaded = model.circuit.with_load_admittances(va[watts.argmax()])
        layout = BlockLayout(loaded, model.controls.inverters, model.controls.movers)
        self._use_layout(layout, watts.max())
        return True

    def _use_layout(self, layout: BlockLayout, watts: float) -> None:
        self._base_layout, self._matrix_load_w = layout, watts
        self._point_at.cache_clear()
        self._move(self._positions)

    def _allocate(self, layout: BlockLayout) -> None:
        self._layout = layout
        self._block = Block(
            lane_array(layout.length, 2),
            lane_array(self._task.schedule.width + layout.generators.rows + 1),
            lane_array(len(layout.floating.levels.offset), 2),
        )
        self._block.multipliers[-1] = 1
        self._control_values = self._block.multipliers[self._task.schedule.width : -1]
        self._places = unsigned(layout.place)
        self._shown = self._places[layout.circuit.nodes.visible]
        self._hidden = np.delete(self._places, layout.circuit.nodes.visible)
        self._needs_cold_start = ALL
        """The lanes whose next iteration starts from the state without load."""
        self._compiled, self._busy_steps = None, 0
        self._set_demand()

    def _set_demand(self) -> None:
        """Take the schedule, with the rated power that controllers have given to any legs."""
        schedule, layout, va = self._task.input_signals.schedule, self._layout, self._point.va
        va = np.where(va == self._task.model.start.va, schedule.va, va)
        self._schedule = replace(schedule, va=va)
        asked = schedule.width, self._schedule.va, schedule.columns % len(self._block.multipliers)
        self._generator_control = layout.generators.control(*asked)
        self._va, self._columns = layout.generators.redirected(*asked)
        siemens = layout.circuit.loads.rated_admittance(self._va)[layout.leg_order]
        columns = unsigned(self._columns[:, layout.leg_order])
        self._demand = Demand(siemens, *np.ascontiguousarray(columns))

    def _given_va(self, legs: Indices, lanes: int | slice) -> Complexes:
        """Return the rated power that some legs have in some lanes of the block, lanes first."""
        active, reactive = self._block.multipliers[self._columns[:, legs], lanes]
        return np.asarray(self._va[legs].real * active.T + 1j * self._va[legs].imag * reactive.T)

    def _outputs(self) -> Reals:
        """Return the traces of `InverterLog` × inverters × lanes."""
        count = len(self._task.model.controls.inverters)
        rows = self._control_values[: ROWS * count].reshape(count, ROWS, WIDTH)
        power = self._layout.inverter_power(self._block.vector)
        curtailed = inverter_law.curtailed(rows[:, ASKED], rows[:, WATTS])
        return np.array([rows[:, ASKED], power.real, power.imag, curtailed, rows[:, SENSED]])

    def _iterate(self, first_lane: int, end: int, tolerance: float) -> int:
        """Iterate all lanes until those up to `end` are done; return the mask of the solved."""
        layout, block = self._layout, self._block
        if not layout.suits_kernel:
            return 0
        if cold := self._needs_cold_start:
            kernel.fill_lanes(layout.circuit.no_load, self._places, cold, block.vector)
            if self._generator_control is not None:
                lanes = [lane for lane in range(WIDTH) if cold >> lane & 1]
                self._control_values[:, lanes] = layout.generators.fresh_values()[:, None]
        kernel.load_multipliers(self._table, block)
        needed = _lanes(first_lane, end)
        system = self._point.lu, layout.floating, layout.legs, self._demand, self._generator_control
        solved, diverged = kernel.solve_block(*system, block, needed, tolerance)
        solved &= ~self._lanes_grounded_otherwise()
        last = (solved & needed).bit_length() - 1
        if last >= 0 and not self._is_balanced(self._point.spot_values, last, tolerance):
            solved, diverged = 0, ALL
        self._needs_cold_start = (needed | diverged) & ~solved
        return solved

    def _is_balanced(self, sample: Sample, lane: int, tolerance: float) -> bool:
        """Return whether the currents add up at some nodes in a lane."""
        check = self._layout.spot_check
        va = self._given_va(check.legs, lane)
        return check.is_balanced(sample, self._block.vector[:, :, lane], va, tolerance)

    def _lanes_grounded_otherwise(self) -> int:
        """Return the lanes in which the ungrounded sections are earthed by other legs than in the factors."""
        legs = self._layout.earthing_legs
        if not len(legs):
            return 0
        idle = self._given_va(legs, slice(None)) == 0
        differs = (idle != (self._layout.circuit.loads.va[legs] == 0)).any(axis=1)
        return _mask(np.flatnonzero(differs).tolist())

    def _solve_alone(self, multipliers: Reals, lane: int) -> None:
        """Put into a lane what a single power flow finds, or raise its `NoSolutionError`."""
        circuit, tolerance = self._point.circuit, self._task.tolerance
        va, inverters = self._schedule.va_at(multipliers), self._task.model.controls.inverters
        if len(self._layout.earthing_legs):
            # Which legs conduct decides the potential of the ungrounded sections.
            circuit = circuit.with_injections(va)
        self._chunk.retried += self._layout.suits_kernel
        with np.errstate(all="ignore"):
            is_plain = self._layout.suits_kernel and self._generator_control is None
            if self._failures >= _FULL_SEARCHES and is_plain:
                self._guess, _, converged, _ = newton(circuit, va, None, tolerance)
                if not converged:
                    raise NoSolutionError("Newton's method finds no solution.")
            solution = solve_with_inverters(circuit, inverters, va, "auto", tolerance, self._guess)
        layout, state = self._layout, solution.state
        self._guess = None if self._layout.suits_kernel else state
        kernel.copy_in(state[None], self._places, lane, self._block.vector)
        if layout.generators.rows:
            self._control_values[:, lane] = layout.generators.values(va, solution.va, state)
            in_matrix = layout.circuit.leg_shunt * (circuit.legs @ state)
            excess = circuit.leg_amps(state, solution.va) - in_matrix
            places = unsigned(np.arange(layout.circuit.size + 1, layout.first_change))
            kernel.copy_in(excess[None, layout.leg_order], places, lane, self._block.vector)

    def _read_meters(self, lanes: list[int]) -> None:
        chunk, offset = self._chunk, self._offset
        if chunk.totals is None or chunk.limits is None or chunk.traces is None:
            return
        meters, vector = self._task.model.wiring.at(self._point), self._block.vector
        seen = chunk.totals.record(meters, chunk.limits, vector, chunk.first + offset, _mask(lanes))
        chunk.traces[:, offset:][:, lanes] = seen[:, lanes]
        if chunk.heat_sources is not None and chunk.heat is not None:
            read_heat(chunk.heat_sources, meters, vector, offset // WIDTH, _mask(lanes), chunk.heat)


def _point_at(model: SeriesModel, layout: BlockLayout, positions: Positions) -> OperatingPoint:
    if positions == model.controls.start:
        return model.start if layout is model.layout else layout.unedited()
    return layout.at(model.controls.elements_at(positions))


def _lanes(first: int, end: int) -> int:
    return (1 << end) - (1 << first)


def _mask(lanes: list[int]) -> int:
    return sum(1 << lane for lane in lanes)
