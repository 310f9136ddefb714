"""The model's methods for files and for other libraries."""

from typing import Any, Self

from pgmpy_ctbn._checks import check_option, import_extra
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.models.graph import CIMGraph, unpack
from pgmpy_ctbn.models.initial import InitialDistribution
from pgmpy_ctbn.readwrite.graphs import dot_text
from pgmpy_ctbn.readwrite.models import pyagrum
from pgmpy_ctbn.readwrite.models.files import FILETYPES, read_model, write_model
from pgmpy_ctbn.readwrite.models.records import ModelRecord, as_strings, damaged
from pgmpy_ctbn.readwrite.tables.files import FilePath
from pgmpy_ctbn.readwrite.tables.sources import naming
from pgmpy_ctbn.snapshots.recording import error_frames


class Storage(CIMGraph):
    """The methods that save, load and convert."""

    def save(
        self,
        path: FilePath | None = None,
        filetype: str = "json",
        *,
        filename: FilePath | None = None,
    ) -> None:
        """Write the model as JSON, whole or not at all. A path that ends in .gz is compressed.

        Parameters
        ----------
        path, filename : path
            The second is pgmpy's name for the first.
        filetype : {"json", "causal-hub"}
            The package's own format keeps everything exactly. causal-hub's turns names into
            sorted strings, every CIM into a table, and terminal states into edges.

        Examples
        --------
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork, example_models
        >>> model = example_models.machine()
        >>> model.save("machine.json")
        >>> ContinuousTimeBayesianNetwork.load("machine.json").get_cims() == model.get_cims()
        True
        """
        write_model(self._to_record(), _either(path, filename), filetype)

    @classmethod
    def load(
        cls,
        path: FilePath | None = None,
        filetype: str = "json",
        *,
        filename: FilePath | None = None,
    ) -> Self:
        """Read a model that `save`, causal-hub or PyCTBN wrote. See `save` for an example.

        The file shows which of them it is, so either `filetype` of `save` will do.
        """
        check_option("filetype", filetype, FILETYPES)
        with naming(path := _either(path, filename)):
            record = read_model(path)
            with damaged("model file"):
                return cls._from_record(record)

    def to_graphviz(self, plot_edge_strength: bool = False) -> Any:
        """The graph as a ``pygraphviz.AGraph``, with its attributes.

        `plot_edge_strength` labels each edge with its ``strength``, which a learner's
        ``causal_graph_`` has.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().to_graphviz().has_edge("heat", "alarm")
        True
        """
        graph = self.to_networkx()
        for parent, node, attributes in graph.edges(data=True) if plot_edge_strength else ():
            if "strength" not in attributes:
                raise ValueError(
                    f"The edge {(parent, node)!r} has no strength. Give it that attribute, or pass "
                    "a learner's causal_graph_ to ContinuousTimeBayesianNetwork."
                )
            attributes["label"] = f"{attributes['strength']:.3f}"
        as_strings(list(graph), "Graphviz")
        return import_extra("pygraphviz", "graphviz").AGraph(string=dot_text(graph))

    def to_pyagrum(self) -> Any:
        """The model as a ``pyagrum.ctbn.CTBN``, with strings for names and no initial distribution.

        A variable with a terminal state becomes a parent of all others, whose rates it stops.

        Examples
        --------
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork, example_models
        >>> theirs = example_models.machine().to_pyagrum()
        >>> ContinuousTimeBayesianNetwork.from_pyagrum(theirs).states["fan"]
        ['off', 'on']
        """
        return pyagrum.to_pyagrum(list(unpack(self)[0].cims))

    @classmethod
    def from_pyagrum(cls, ctbn: Any) -> Self:
        """The model that a ``pyagrum.ctbn.CTBN`` holds. See `to_pyagrum` for an example."""
        return cls.from_cims(pyagrum.from_pyagrum(ctbn))

    def _to_record(self) -> ModelRecord:
        self.check_model()
        states = self.states
        errors = {
            name: table.to_numpy()
            for name, table in (self.misclassification_ or {}).items()
            if list(table.index) == states.get(name)
        }
        fit = self._fit._replace(options=self._fit.options.for_variables(self))
        initial = self._start.tables(states)
        return ModelRecord(self.get_cims(), initial, self, self.terminal_states, fit, errors)

    @classmethod
    def _from_record(cls, record: ModelRecord) -> Self:
        model = cls.from_cims(record.cims)
        model.remove_edges_from(record.graph.edges)  # to add them again in the saved order
        for node, attributes in record.graph.nodes(data=True):
            model.nodes[node].update(attributes)
            model.add_edges_from(record.graph.in_edges(node, data=True))
        model.graph.update(record.graph.graph)
        model.terminal_states = record.terminal_states
        model._start, model._fit = InitialDistribution(record.initial), record.fit
        space = StateSpace.from_names({name: model.states[name] for name in record.errors})
        model.misclassification_ = error_frames(space, record.errors.values()) or None
        model.check_model()
        return model


def _either(path: FilePath | None, filename: FilePath | None) -> FilePath:
    given = [name for name in (path, filename) if name is not None]
    if len(given) != 1:
        raise TypeError("Pass the name of the file once, as path or as filename.")
    return given[0]
