"""The one rule for what is shared: a band, a group or a range stands for several subjects."""

import numpy as np

LEAST_SUBJECTS = 5  # the usual least count in a table of official statistics
_FIRST_MARGIN = 1 / 64  # of a range, so that most ranges stay close to their data


def has_many_subjects(subjects: np.ndarray) -> bool:
    """With fewer than two groups' worth, nobody can hide. `subjects` are sorted."""
    return bool(np.count_nonzero(subjects[1:] != subjects[:-1]) + 1 >= 2 * LEAST_SUBJECTS)


def subjects_in(levels: np.ndarray, subjects: np.ndarray, n_levels: int) -> np.ndarray:
    """How many are ever in each level."""
    is_first = np.append(True, subjects[1:] != subjects[:-1])
    is_new = is_first | np.append(True, levels[1:] != levels[:-1])
    if np.count_nonzero(is_new) == np.count_nonzero(is_first):
        return np.bincount(levels[is_first], minlength=n_levels)
    pairs = np.unique(subjects[is_new].astype(np.int64) * n_levels + levels[is_new])
    return np.bincount(pairs % n_levels, minlength=n_levels)


def rare_levels(levels: np.ndarray, subjects: np.ndarray, n_levels: int) -> np.ndarray:
    counts = subjects_in(levels, subjects, n_levels)
    return np.flatnonzero((counts > 0) & (counts < LEAST_SUBJECTS) & has_many_subjects(subjects))


def shared_range(values: np.ndarray, subjects: np.ndarray) -> tuple[float, float]:
    """Round ends around all values. Those of the outermost subjects only double a margin."""
    lowest, highest = values.min(), values.max()
    if not has_many_subjects(subjects):
        return rounded_outwards(lowest, highest)
    firsts, rank = np.flatnonzero(np.diff(subjects, prepend=-1)), LEAST_SUBJECTS - 1
    low = np.partition(np.minimum.reduceat(values, firsts), rank)[rank]
    high = -np.partition(-np.maximum.reduceat(values, firsts), rank)[rank]
    low, high = rounded_outwards(low, high) if low < high else (low, high)
    step = _FIRST_MARGIN * (high - low or abs(high) or 1.0)

    def margin(needed: float) -> float:
        return step * 2 ** max(np.ceil(np.log2(needed / step)), 0) if needed > 0 else 0.0

    below = low - margin(low - lowest)
    return rounded_outwards(max(below, 0) if lowest >= 0 else below, high + margin(highest - high))


def rounded_outwards(low: float, high: float) -> tuple[float, float]:
    """To about a hundredth of their distance, so that neither is one subject's own value."""
    step = 10.0 ** np.floor(np.log10((high - low) / 30)) if high > low else 1.0
    ends = np.floor(low / step + 1e-9) * step, np.ceil(high / step - 1e-9) * step
    return float(f"{ends[0]:.12g}"), float(f"{ends[1]:.12g}")
