"""Cut a transition's spells where any term changes its level, and merge what is alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn.rates.terms.term import ClockTerm, FittedTerm, Term
from pgmpy_ctbn.rates.timeline import Spells

_MOST_CELLS_A_SPELL = 8  # past this, a table of groups by bands is larger than the cut spells


class Cells(NamedTuple):
    """The rows of a Poisson regression."""

    configurations: np.ndarray  # the cell of the parents' table
    levels: list[np.ndarray]  # of each term
    exposure: np.ndarray
    counts: np.ndarray

    def merged(self) -> "Cells":
        numbers, examples = distinct_rows(self.configurations, self.levels)
        return Cells(
            self.configurations[examples],
            [levels[examples] for levels in self.levels],
            np.bincount(numbers, self.exposure),
            np.bincount(numbers, self.counts),
        )


def cut_spells(spells: Spells, terms: Sequence[Term]) -> Cells:
    clocks = clock_terms(terms)
    steady = {term: term.levels(spells) for term in terms if term not in clocks}
    if len(clocks) == 1 and (cells := _by_group(spells, terms, clocks[0], steady)):
        return cells
    owners, _, lengths, levels = cut_at_clocks(spells, clocks, fold_last=True)
    levels |= {term: of_spells[owners] for term, of_spells in steady.items()}
    counts = np.zeros(len(owners))
    counts[np.bincount(owners).cumsum() - 1] = spells.ends_in_jump
    columns = [levels[term] for term in terms]
    return Cells(spells.cells[owners], columns, np.maximum(lengths, 0), counts)


def weighted_lengths(spells: Spells, fitted: Sequence[FittedTerm]) -> np.ndarray:
    """The product of some terms, integrated over each spell."""
    ratios = dict(fitted)
    clocks = clock_terms(list(ratios))
    weighted = spells.lengths
    if len(clocks) > 1:
        owners, delays, weighted, levels = cut_at_clocks(spells, clocks[:-1], fold_last=False)
        starts = clocks[-1].positions(spells)[owners] + delays
        weighted = clocks[-1].bands.integrals(starts, weighted, ratios[clocks[-1]])
        for term, of_slices in levels.items():
            weighted = weighted * ratios[term][of_slices]
        weighted = np.bincount(owners, weighted)
    elif clocks:
        weighted = clocks[0].bands.integrals(
            clocks[0].positions(spells), weighted, ratios[clocks[0]]
        )
    for steady in fitted:
        if steady.term not in clocks:
            weighted = weighted * steady.ratio_at(spells)
    return weighted


def distinct_rows(keys: np.ndarray, columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of some columns, and give one position of each."""
    for levels in columns:
        size = int(levels.max()) + 1
        keys = (pd.factorize(keys)[0] if int(keys.max()) * size > 2**62 else keys) * size + levels
    numbers, distinct = pd.factorize(keys)
    examples = np.empty(len(distinct), dtype=np.int64)
    examples[numbers] = np.arange(len(numbers))
    return numbers, examples


def _by_group(
    spells: Spells, terms: Sequence[Term], clock: ClockTerm, steady: dict[Term, np.ndarray]
) -> Cells | None:
    """In a cohort, many long spells are alike but for one clock, and need no cutting."""
    jumps = spells.ends_in_jump
    groups, examples = distinct_rows(spells.cells, list(steady.values()))
    if len(examples) * clock.n_levels > _MOST_CELLS_A_SPELL * len(jumps):
        return None
    starts = clock.positions(spells)
    exposure = clock.bands.exposures(starts, spells.lengths, groups)
    counts = np.zeros(exposure.shape)
    np.add.at(counts, (groups[jumps], clock.bands.band_at((starts + spells.lengths)[jumps])), 1)
    seen, bands = np.nonzero(exposure + counts)
    chosen = examples[seen]
    columns = [bands if term is clock else steady[term][chosen] for term in terms]
    return Cells(spells.cells[chosen], columns, exposure[seen, bands], counts[seen, bands])


def clock_terms(terms: Sequence[Term]) -> list[ClockTerm]:
    """The shortest cycle comes last, where it can be folded."""
    clocks = [term for term in terms if isinstance(term, ClockTerm)]
    return sorted(clocks, key=lambda term: (term.bands.is_cyclic, -term.bands.edges[-1]))


def cut_at_clocks(
    spells: Spells, clocks: list[ClockTerm], fold_last: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[Term, np.ndarray]]:
    """For each slice: its spell, its delay in that, its length, and the terms' levels."""
    owners, lengths = np.arange(len(spells.rows)), spells.lengths
    delays, levels = np.zeros(len(owners)), dict[Term, np.ndarray]()
    for term in clocks:
        starts = term.positions(spells)[owners] + delays
        slices = term.bands.cut(starts, lengths, fold=fold_last and term is clocks[-1])
        levels = {earlier: column[slices.spells] for earlier, column in levels.items()}
        owners, delays = owners[slices.spells], delays[slices.spells] + slices.delays
        levels[term], lengths = slices.bands, slices.lengths
    return owners, delays, lengths, levels
