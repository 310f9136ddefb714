"""The layouts of trajectory tables, one to a file, each with its reader and writer. Internal."""

__all__: list[str] = []
