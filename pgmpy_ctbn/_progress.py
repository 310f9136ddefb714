"""A progress bar that obeys pgmpy's switch, and stays hidden on short jobs."""

import sys

from pgmpy import config
from tqdm import tqdm

_DELAY_SECONDS = 2.0  # a shorter wait needs no bar


def progress_bar(description: str, total: int | None, unit: str, show: bool) -> tqdm:
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        delay=_DELAY_SECONDS,
        leave=False,
        file=sys.stderr,
        disable=not (show and config.SHOW_PROGRESS),
    )
