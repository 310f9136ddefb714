"""HTML from pieces. Whatever is not marked as `Markup` is escaped, so users' text stays text."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from pgmpy_ctbn.data.columns import name_of


class Markup(str):
    """HTML that is safe as it stands."""


def joined(pieces: Iterable[Any]) -> Markup:
    return Markup("".join(x if isinstance(x, Markup) else escape(name_of(x)) for x in pieces))


def tag(name: str, /, *content: Any, **attributes: Any) -> Markup:
    """An attribute of None is left out. ``data_show`` is written ``data-show``."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    end = "" if name in ("input", "meta") else f"{joined(content)}</{name}>"
    return Markup(f"<{name}{listed}>{end}")


def bullets(items: Iterable[Any], **attributes: Any) -> Markup:
    return tag("ul", *(tag("li", item) for item in items), **attributes)


def table(headers: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", header) for header in headers)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="wide")


def number(value: float) -> str:
    """Three digits, and no exponent for the sizes that people read."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e12 else f"{value:.3g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def names(items: Iterable[Any], most: int = 8) -> str:
    *first, last = texts = list(map(name_of, items))
    if len(texts) > most:
        return f"{', '.join(texts[:most])} and {len(texts) - most:,} more"
    return f"{', '.join(first)} and {last}" if first else last
