"""Warnings that a fit also keeps for its report, whatever the user's filters show of them.

A message may name a row or a subject, so that the user can find it. A report goes to others. So it
takes nothing from a plain message: only what `shared` or `private` has set apart for it.
"""

import logging
import warnings
from contextvars import ContextVar
from typing import NamedTuple

_recorded: ContextVar[list[str] | None] = ContextVar("recorded", default=None)


class Public(NamedTuple):
    """What a report may say of a message."""

    meaning: str  # for a reader without Python
    advice: str = ""  # for whoever repeats the fit


class Notice(str):
    public: Public


def shared(text: str, meaning: str | None = None) -> Notice:
    """A message that holds only counts, and names of columns, variables and states.

    Its meaning is by default its first sentence, which says what was found.
    """
    notice, first = Notice(text), text.partition(". ")[0].removesuffix(".") + "."
    meaning = meaning or first
    notice.public = Public(meaning, "" if meaning == text else text)
    return notice


def private(text: str, meaning: str) -> Notice:
    """A message that may quote a cell, or name a row, a file or a subject."""
    notice = Notice(text)
    notice.public = Public(meaning)
    return notice


def public_of(text: str) -> Public | None:
    return text.public if isinstance(text, Notice) else None


def start_recording() -> None:
    """For this thread alone, which `warnings.catch_warnings` cannot do."""
    _recorded.set([])


def stop_recording() -> tuple[str, ...]:
    texts = _recorded.get() or []
    _recorded.set(None)
    return tuple(dict.fromkeys(texts))


def has_warned() -> bool:
    return bool(_recorded.get())


def warn(text: str, category: type[Warning] = UserWarning, stacklevel: int = 1) -> None:
    _record(text)
    warnings.warn(str(text), category, stacklevel=stacklevel + 1)


def notify(text: str) -> None:
    """For a limit of the method, about which the user can do nothing."""
    _record(text)
    logging.getLogger("pgmpy_ctbn").warning(text)


def _record(text: str) -> None:
    if (texts := _recorded.get()) is not None:
        texts.append(text)
