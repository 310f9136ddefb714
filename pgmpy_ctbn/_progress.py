"""A progress bar that obeys pgmpy's switch, and stays hidden on short jobs and in logs."""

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
        disable=not (show and config.SHOW_PROGRESS and _is_watched()),
    )


def _is_watched() -> bool:
    """In a terminal or a notebook. A log would keep every frame of the bar."""
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or bool(sys.stderr and sys.stderr.isatty())
