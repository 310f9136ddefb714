"""Conditional intensity matrices. Internal."""

__all__: list[str] = []
