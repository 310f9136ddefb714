"""The l1 problem on arrays: a path driver, and a file for each solver. Internal."""

__all__: list[str] = []
