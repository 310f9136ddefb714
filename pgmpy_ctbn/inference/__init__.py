"""Exact and sampling queries. Internal."""

__all__: list[str] = []
