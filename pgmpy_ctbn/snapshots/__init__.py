"""All that only snapshots need: their encoding, likelihood, E-steps and fits."""

__all__: list[str] = []
