"""What a source held and what its frame holds, with a reason for each difference."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

SUBJECTS, TIME_AT_RISK = "subjects", "time at risk"
UNEXPLAINED = "no known reason"


class BalanceLine(NamedTuple):
    what: str
    in_source: float
    in_frame: float
    reasons: Mapping[str, float]  # which add up to the difference; a loss is negative

    def in_words(self) -> str:
        return "; ".join(f"{_signed(amount)} {why}" for why, amount in self.reasons.items())


def balance_table(lines: Iterable[Sequence[Any]]) -> pd.DataFrame:
    found = list(map(BalanceLine._make, lines))
    rows = [(line.in_source, line.in_frame, line.in_words()) for line in found]
    return pd.DataFrame(rows, [line.what for line in found], ["source", "frame", "why they differ"])


def _signed(amount: float) -> str:
    return f"{amount:+,.0f}" if abs(amount) >= 100 else f"{amount:+.3g}"
