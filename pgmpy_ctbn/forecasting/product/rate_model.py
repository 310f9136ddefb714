"""All fitted rates of a network, and their values for given states, subjects and draws."""

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.factors.tabular import TabularCIM
from pgmpy_ctbn.models.graph import CIMGraph, unpack
from pgmpy_ctbn.rates.background import BackgroundColumns
from pgmpy_ctbn.rates.hidden.cause import HiddenCause
from pgmpy_ctbn.rates.movement import Movement
from pgmpy_ctbn.rates.product import ProductRate
from pgmpy_ctbn.rates.terms.term import ClockTerm, Curve, TermKey
from pgmpy_ctbn.rates.timeline import Spells

N_DRAWS = 100  # of the coefficients, which give a standard error within a fourteenth


class RateModel:
    """A *draw* is a column of standard normals, for all transitions. Zeros are the estimate."""

    def __init__(
        self,
        model: CIMGraph,
        rates: list[ProductRate],
        causes: Sequence[HiddenCause] = (),
        movement: Movement | None = None,
        recurrent: Sequence[int] = (),
    ) -> None:
        """A `recurrent` node counts events, at one rate. Its last state stands for any more too."""
        self.movement, self.recurrent = movement, list(recurrent)
        self.start, self.causes, process = unpack(model)[1], causes, Process(model.get_cims())
        rates = [
            rate.on_top_of(process.cims[rate.node], process.parents[rate.node]) for rate in rates
        ]
        self._hold(process, rates, process.space.masks(model.terminal_states, "terminal_states"))

    @cached_property
    def with_hidden_nodes(self) -> "RateModel":
        """The same process, in which each hidden cause is a further node. These come last."""
        if not self.causes:
            return self
        size, cims = len(self.space), list(self.process.cims)
        rates = [
            replace(rate, by_parents=rate.by_parents | {(size + i,): x for i, x in rate.by_cause})
            for rate in self.rates
        ]
        certain = Curve(np.zeros(1), np.zeros((1, 1)))
        for node, cause in enumerate(self.causes, start=size):
            cims.append(TabularCIM(cause, len(cause.values), cause.generator[None]))
            for source, target in np.argwhere(cause.generator > 0).tolist():
                switch = ProductRate(
                    node=node, source=source, target=target, by_term={}, by_parents={(): certain}
                )
                rates.append(switch.on_top_of(cims[node], ()))
        whole = copy(self)
        vars(whole).pop("draws", None)
        never = [np.zeros(len(cause.values), bool) for cause in self.causes]
        whole._hold(Process(cims), rates, [*self.terminal, *never])
        return whole

    def _hold(self, process: Process, rates: list[ProductRate], terminal: list[np.ndarray]) -> None:
        self.process, self.space = process, process.space
        self.rates, self.terminal = rates, terminal
        self.parents = [set(parents) for parents in process.parents]  # with the hidden ones
        for rate in rates:
            self.parents[rate.node].update(*rate.by_parents)
        self._first_rows, self._n_normals = [], 0
        for rate in rates:
            self._n_normals += 0 if rate.is_joint else rate.n_normals
            self._first_rows.append(self._n_normals - rate.n_normals)
        self._n_normals += self.movement.n_normals if self.movement else 0  # the last ones

    @property
    def estimate(self) -> np.ndarray:
        return np.zeros((self._n_normals, 1))

    @cached_property
    def draws(self) -> np.ndarray:
        """Always the same. Few normals are made exactly uncorrelated, which removes the noise."""
        normals = np.random.default_rng(0).standard_normal((N_DRAWS, self._n_normals))
        if self._n_normals <= N_DRAWS:
            normals = np.linalg.qr(normals)[0] * np.sqrt(N_DRAWS)
        return np.asarray(normals.T)

    @cached_property
    def clock_terms(self) -> list[ClockTerm]:
        """Those that read the time, whatever a path does."""
        terms = (term for rate in self.rates for term in rate.by_term if not term.follows_jumps)
        return [term for term in terms if isinstance(term, ClockTerm)]

    @cached_property
    def background_columns(self) -> BackgroundColumns | None:
        """Through which every rate depends on every variable."""
        return next((rate.background.columns for rate in self.rates if rate.background), None)

    def normals_of(self, number: int, draws: np.ndarray) -> np.ndarray:
        return draws[self._first_rows[number] :]

    def movement_draws(self, draws: np.ndarray) -> np.ndarray:
        assert self.movement
        return self.movement.coefficient_draws(draws[-self.movement.n_normals :])

    def numbers_of(self, nodes: list[int]) -> list[int]:
        """The numbers of these nodes' transitions."""
        wanted = set(nodes)
        return [number for number, rate in enumerate(self.rates) if rate.node in wanted]

    def has_memory(self, nodes: list[int]) -> bool:
        """Whether their rates depend on more than the present states and the time."""
        return bool(self.background_columns or self.movement or self.recurrent) or any(
            rate.subject_shape < np.inf or any(term.follows_jumps for term in rate.by_term)
            for rate in map(self.rates.__getitem__, self.numbers_of(nodes))
        )

    def parent_tables(self, number: int, draws: np.ndarray) -> dict[tuple[int, ...], np.ndarray]:
        """Tables (configurations, draws) over a few parents each, whose product is the rate."""
        return self.rates[number].parent_tables(self.normals_of(number, draws))

    def given_parents(
        self, number: int, states: dict[int, np.ndarray], draws: np.ndarray
    ) -> np.ndarray:
        """The rate without its terms, as (columns of `states`, draws)."""
        return self.rates[number].given_parents(
            states, self.space.cards, self.normals_of(number, draws)
        )

    def mean_ratios(
        self,
        numbers: list[int],
        spells: Spells,
        draws: np.ndarray,
        without: Collection[TermKey] = (),
    ) -> np.ndarray:
        """The terms that no jump sets back, as means: (transitions, spells, draws)."""
        ratios = np.ones((len(numbers), len(spells.rows), draws.shape[1]))
        each = np.arange(len(spells.rows))
        for product, number in zip(ratios, numbers):
            for term, curve in self.rates[number].by_term.items():
                if term.key in without:
                    continue
                logs = curve.draws(self.normals_of(number, draws))
                if not isinstance(term, ClockTerm):
                    product *= np.exp(term.read(spells, logs))
                elif not term.follows_jumps:
                    times = term.bands.exposures(term.positions(spells), spells.lengths, each)
                    product *= times @ np.exp(logs) / times.sum(axis=1, keepdims=True).clip(1e-300)
        return ratios
