"""The model class, a thin front over the lower layers. Internal."""

__all__: list[str] = []
