"""What all transitions of a stream share while they are fitted."""

from dataclasses import dataclass

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.estimators.instants.columns import Columns
from pgmpy_ctbn.estimators.instants.grid import Grid
from pgmpy_ctbn.rates.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Workspace:
    stream: Stream
    timeline: Timeline
    log: EventLog  # in which each instant is a jump of a binary variable
    columns: Columns
    grid: Grid
    kinds: tuple[str, ...]  # of the terms that may be turned on

    def __sizeof__(self) -> int:
        """`Workers` sends each of them a large argument only once."""
        return self.columns.values.nbytes + self.grid.slice_cells.nbytes
