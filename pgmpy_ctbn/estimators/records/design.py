"""The columns of a record's regression, which all its transitions share.

    log rate = by_piece @ coef + by_state @ coef

The columns of the pieces are the intercept, the dated variables and the terms' shapes. Those of
the hidden states come after them.
"""

import numpy as np

from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.rates.cells import clock_terms
from pgmpy_ctbn.rates.kinds import possible_terms
from pgmpy_ctbn.rates.priors import LevelPrior
from pgmpy_ctbn.rates.terms.covariate import Groups
from pgmpy_ctbn.rates.terms.drift import Drift
from pgmpy_ctbn.rates.terms.term import Curve, Grain, Term
from pgmpy_ctbn.rates.timeline import Timeline, spells_from
from pgmpy_ctbn.records.likelihood import Move, RecordLikelihood
from pgmpy_ctbn.records.record import Record

_PIECES_AT_ONCE = 2000  # whose columns stay in the cache
_N_MODIFIED_SHAPES = 4  # enough for an effect that comes late, wears off or reverses
_N_SHAPES = 10  # of a smooth term; the prior leaves the faster waves next to nothing


class RecordDesign:
    def __init__(
        self,
        record: Record,
        transitions: list[Move],
        kinds: tuple[str, ...],
        periods: tuple[float, ...],
        start: Start,
        modifier: int | None = None,
    ) -> None:
        """The other dated variables may act differently in each state of a `modifier`.

        So may time, if that never changes.
        """
        frame, self.record, self.transitions = record.frame, record, transitions
        changes = (codes != np.roll(codes, -1) for codes in record.carried.codes)
        ends_in_jump = np.logical_or.reduce(list(changes)) & ~frame.is_last
        self.timeline = Timeline.of(frame, np.flatnonzero(ends_in_jump))
        spells = spells_from(self.timeline, np.arange(len(frame.times)), frame.durations)
        spells = spells._replace(ends_in_jump=ends_in_jump).take(~frame.is_last)
        terms = possible_terms(spells, kinds, Grain(periods, is_coarse=True))
        self.likelihood = RecordLikelihood(
            record, self.timeline, transitions, clock_terms(terms), start
        )

        # For each variable, its columns' values in each state.
        self.contrasts = [
            _contrasts(card, node in record.recurrent)
            for node, card in enumerate(frame.space.cards)
        ]
        self.priors: dict[Term, LevelPrior] = {}  # whose bases have the mean 0 over the time
        self.levels: dict[Term, np.ndarray] = {}  # in each piece
        self.columns_of: dict[int | Term, np.ndarray] = {}
        self.size, rows = 1, self.likelihood.rows
        by_piece, by_state = (
            [np.ones((len(rows), 1))],
            [np.empty((self.likelihood.states.shape[1], 0))],
        )
        for node, codes in enumerate(frame.codes):
            if node not in record.at_visits:
                by_piece.append(self._numbered(node, self.contrasts[node][codes[rows]]))
        by_piece += [self._numbered(term, self._shapes(term)) for term in terms]
        # Some columns, and those that add to them in each later state of the modifier.
        self.modified, self.modifying = np.empty(0, np.int64), list[np.ndarray]()
        if modifier is not None:
            by_piece += self._products(modifier, np.hstack(by_piece))
        for node, states in zip(record.at_visits, self.likelihood.states):
            by_state.append(self._numbered(node, self.contrasts[node][states]))
        self.by_piece, self.by_state = np.hstack(by_piece), np.hstack(by_state)

    def ratios(self, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two factors of the rates, for coefficients (transitions, columns)."""
        of_pieces, of_states = np.split(coef.T, [self.by_piece.shape[1]])
        return np.exp(self.by_piece @ of_pieces), np.exp(self.by_state @ of_states)

    def gradient(self, by_piece: np.ndarray, by_state: np.ndarray) -> np.ndarray:
        """From the likelihood's `residuals`, as (transitions, columns)."""
        return np.hstack([by_piece.T @ self.by_piece, by_state.sum(axis=1).T @ self.by_state])

    def sums_by_subject(
        self, by_piece: np.ndarray, by_state: np.ndarray, has_pieces: bool = True
    ) -> np.ndarray:
        """Of the columns, for one transition's weights (pieces,) and (states, subjects).

        Without `has_pieces`, the intercept is the only column of the pieces.
        """
        of_pieces = by_state.sum(axis=0)[:, None]
        if has_pieces:
            of_pieces = self.likelihood.sums_within_subjects(by_piece) @ self.by_piece
        return np.hstack([of_pieces, by_state.T @ self.by_state])

    def squares(self, weights: np.ndarray, is_on: np.ndarray) -> np.ndarray:
        """Xᵀ diag(weights) X for weights (pieces, states), among the columns that are on."""
        totals, size = weights @ np.ones(weights.shape[1]), self.by_piece.shape[1]
        columns, squares = np.flatnonzero(is_on[:size]), np.zeros((self.size, self.size))
        at_risk = np.flatnonzero(totals)
        for pieces in np.array_split(at_risk, len(at_risk) // _PIECES_AT_ONCE + 1):
            scaled = self.by_piece[pieces].take(columns, axis=1) * np.sqrt(totals[pieces])[:, None]
            squares[np.ix_(columns, columns)] += scaled.T @ scaled
        squares[size:, :size] = self.by_state.T @ (weights.T @ self.by_piece)
        squares[:size, size:] = squares[size:, :size].T
        squares[size:, size:] = self.by_state.T * (np.ones(len(weights)) @ weights) @ self.by_state
        return np.asarray(squares * np.outer(is_on, is_on))

    def _shapes(self, term: Term) -> np.ndarray:
        """A measurement is interpolated, as it is in a forecast."""
        pieces, bands = self.likelihood.pieces, self.likelihood.bands
        prior = term.prior if isinstance(term, Groups) else term.prior.leading(_N_SHAPES)
        self.levels[term] = levels = bands[term] if term in bands else term.levels(pieces)
        exposure = np.bincount(levels, pieces.lengths, term.n_levels)
        basis = prior.basis - exposure @ prior.basis / exposure.sum()
        self.priors[term] = prior._replace(basis=basis)
        if term in bands:
            return np.asarray(basis[levels])
        smooth, curve = term.for_forecasts(Curve(basis[:, 0], basis))
        return smooth.read(pieces, curve.spread)

    def _products(self, modifier: int, by_piece: np.ndarray) -> list[np.ndarray]:
        is_constant, products = not self.record.moves_seen(modifier).any(), []
        for owner, columns in self.columns_of.items():
            if isinstance(owner, int) and owner != modifier:
                self.modified = np.append(self.modified, columns)
            elif isinstance(owner, Drift) and is_constant:
                self.modified = np.append(self.modified, columns[:_N_MODIFIED_SHAPES])
        states = self.record.frame.codes[modifier][self.likelihood.rows]
        for state in range(1, self.record.frame.space.cards[modifier]):
            products.append(by_piece[:, self.modified] * (states == state)[:, None])
            self.modifying.append(self.size + np.arange(len(self.modified)))
            self.size += len(self.modified)
        return products

    def _numbered(self, owner: int | Term, columns: np.ndarray) -> np.ndarray:
        self.columns_of[owner] = self.size + np.arange(columns.shape[1])
        self.size += columns.shape[1]
        return columns


def _contrasts(card: int, is_count: bool) -> np.ndarray:
    """A count acts by whether there was any event, and by the logarithm of their number."""
    if not is_count:
        return np.eye(card)[:, 1:]
    counts = np.arange(card)
    return np.column_stack([counts > 0, np.log(counts.clip(1))])[:, : card - 1]
