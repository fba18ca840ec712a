"""Where the stamps of parts and legs go in the matrix of a circuit."""

import numpy as np
from scipy import sparse

from trafolab.network.branch_table import BranchTable
from trafolab.network.leg_table import LegTable
from trafolab.numerics.arrays import Complexes, Flags, Indices, Sparse, spans, starts_of, with_data
from trafolab.numerics.factors import Ordering


class Pattern:
    """The sparsity pattern of a circuit's matrix, which assembles it without sparse products.

    It is valid for any values of the parts and legs, as long as the same branches are stiff.
    """

    def __init__(self, table: BranchTable, legs: LegTable) -> None:
        self.ordering, node, stiff = Ordering(), table.terminal_node, table.stiff
        self._size = size = table.node_count + len(stiff)
        current = table.node_count + np.cumsum(table.is_stiff) - 1
        wired, self._wiring = _stored(table.to_terminals, stiff)
        coupled, self._ohms = _stored(table.matrix, stiff)
        ends = current[wired], node[table.to_terminals.indices[self._wiring]]
        entries = [
            ends,
            ends[::-1],
            (current[coupled], current[table.matrix.indices[self._ohms]]),
            (legs.start, legs.start),
            (legs.end, legs.end),
            (legs.start, legs.end),
            (legs.end, legs.start),
        ]
        rows, columns = (np.concatenate(side) for side in zip(*entries, strict=True))
        # The stamps are by far the most terms, so their keys are made with few temporary arrays.
        ground, count = size * size, table.stamps.nnz
        keys = np.empty(count + len(rows), np.intp)
        np.where(node < 0, ground, node).take(table.stamps.indices, out=keys[:count], mode="clip")
        keys[:count] += np.where(node < 0, ground, node * size).repeat(np.diff(table.stamps.indptr))
        keys[count:] = np.where((rows | columns) >= 0, rows * size + columns, ground)
        order = np.minimum(keys, ground, out=keys).argsort(kind="stable")
        slot, keys = keys, keys[order]
        is_new = np.append(False, keys[1:] != keys[:-1])
        slot[order] = is_new.cumsum()
        self._stamp_slots, self._other_slots = slot[:count], slot[count:]
        """The entry of the matrix that each term goes to. Those at ground go past the last."""
        keys = np.append(keys[:1], keys[is_new])
        self._rows, self._columns = np.divmod(keys[keys < ground], size)
        self._last: tuple[Flags, Indices, Sparse] | None = None
        """Which entries the last matrix had, as flags and as places, and that matrix. It is read once
        and replaced whole, so that threads may share a pattern."""

    def matrix(self, table: BranchTable, siemens: Complexes) -> Sparse:
        """Return the matrix of the parts of `table`, and of legs that have these admittances."""
        turns, ohms = table.to_terminals.data[self._wiring], table.matrix.data[self._ohms]
        others = np.concatenate([turns, turns, -ohms, siemens, siemens, -siemens, -siemens])
        data = np.zeros(len(self._rows) + 1, complex)
        np.add.at(data, self._stamp_slots, table.stamps.data)
        np.add.at(data, self._other_slots, others)
        is_stored, last = data[:-1] != 0, self._last
        if last is not None and np.array_equal(is_stored, last[0]):
            return with_data(last[2], data.take(last[1]))
        places = is_stored.nonzero()[0]
        starts = starts_of(np.bincount(self._rows[places], minlength=self._size))
        stored = data[places], self._columns[places].astype(np.int32), starts.astype(np.int32)
        matrix = sparse.csr_array(stored, (self._size,) * 2)
        self._last = is_stored, places, matrix
        return matrix


def _stored(matrix: Sparse, rows: Indices) -> tuple[Indices, Indices]:
    """Return the row of each entry that these rows store, and its place in the data."""
    places, which = spans(matrix.indptr[rows], np.diff(matrix.indptr)[rows])
    return rows[which], places
