"""All fitted rates of a network, and their values for given states, subjects and draws."""

from functools import cached_property

import numpy as np

from pgmpy_ctbn.data.tables import configuration_index
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.factors.base import terms_of
from pgmpy_ctbn.models.graph import CIMGraph, unpack
from pgmpy_ctbn.rates.fitted import FittedRate
from pgmpy_ctbn.rates.part import ClockPart
from pgmpy_ctbn.rates.timeline import Spells

N_DRAWS = 100  # of the coefficients, which give a standard error within a fourteenth


class RateModel:
    """A *draw* is a column of standard normals, for all transitions. Zeros are the estimate."""

    def __init__(self, model: CIMGraph, rates: list[FittedRate]) -> None:
        self.process, self.start = Process(model.get_cims()), unpack(model)[1]
        self.space, self.rates = self.process.space, rates
        self.terminal = self.space.masks(model.terminal_states, "terminal_states")
        self._first_rows, self._n_normals = [], 0
        for rate in rates:
            self._n_normals += 0 if rate.is_joint else rate.n_normals
            self._first_rows.append(self._n_normals - rate.n_normals)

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
    def clock_parts(self) -> list[ClockPart]:
        """Those that read the time, whatever a path does."""
        parts = (part for rate in self.rates for part in rate.by_part if not part.follows_jumps)
        return [part for part in parts if isinstance(part, ClockPart)]

    def normals_of(self, number: int, draws: np.ndarray) -> np.ndarray:
        return draws[self._first_rows[number] :]

    def numbers_of(self, nodes: list[int]) -> list[int]:
        """The numbers of these nodes' transitions."""
        wanted = set(nodes)
        return [number for number, rate in enumerate(self.rates) if rate.node in wanted]

    def has_memory(self, nodes: list[int]) -> bool:
        """Whether their rates depend on more than the present states and the time."""
        return any(
            rate.subject_shape < np.inf or any(part.follows_jumps for part in rate.by_part)
            for rate in map(self.rates.__getitem__, self.numbers_of(nodes))
        )

    def parent_tables(self, number: int, draws: np.ndarray) -> dict[tuple[int, ...], np.ndarray]:
        """Tables (configurations, draws) over a few parents each, whose product is the rate."""
        rate, normals = self.rates[number], self.normals_of(number, draws)
        tables = {some: np.exp(curve.draws(normals)) for some, curve in rate.by_parents.items()}
        for positions, values in terms_of(self.process.cims[rate.node]):
            some = tuple(self.process.parents[rate.node][position] for position in positions)
            column = values[:, rate.source, rate.target, None]
            tables[some] = tables.get(some, np.ones(draws.shape[1])) * column
        return tables

    def given_parents(
        self, number: int, states: dict[int, np.ndarray], draws: np.ndarray
    ) -> np.ndarray:
        """The rate without its parts, as (columns of `states`, draws)."""
        size = len(states[self.rates[number].node])
        product = np.ones((size, draws.shape[1]))
        for some, table in self.parent_tables(number, draws).items():
            codes = np.array([states[parent] for parent in some]).reshape(len(some), size)
            product *= table[configuration_index(codes, self.space.cards[[*some]].tolist())]
        return product

    def mean_ratios(self, numbers: list[int], spells: Spells, draws: np.ndarray) -> np.ndarray:
        """The parts that no jump sets back, as means: (transitions, spells, draws)."""
        ratios = np.ones((len(numbers), len(spells.rows), draws.shape[1]))
        each = np.arange(len(spells.rows))
        for product, number in zip(ratios, numbers):
            for part, curve in self.rates[number].by_part.items():
                logs = curve.draws(self.normals_of(number, draws))
                if not isinstance(part, ClockPart):
                    product *= np.exp(part.read(spells, logs))
                elif not part.follows_jumps:
                    times = part.bands.exposures(part.positions(spells), spells.lengths, each)
                    product *= times @ np.exp(logs) / times.sum(axis=1, keepdims=True).clip(1e-300)
        return ratios
