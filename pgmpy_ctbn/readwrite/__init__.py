"""Files in, files out. Internal."""

__all__: list[str] = []
