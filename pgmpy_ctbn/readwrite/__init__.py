"""Files in, files out.

The names in ``__all__`` are public. The modules are internal.
"""

from pgmpy_ctbn.readwrite.graphs import write_graph
from pgmpy_ctbn.readwrite.joining import join_trajectories
from pgmpy_ctbn.readwrite.omop.reading import read_omop
from pgmpy_ctbn.readwrite.trajectories import read_trajectories, write_trajectories

__all__ = [
    "join_trajectories",
    "read_omop",
    "read_trajectories",
    "write_graph",
    "write_trajectories",
]
