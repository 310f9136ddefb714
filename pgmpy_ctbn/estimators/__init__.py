"""The estimator, its selection rules, and structural EM. Internal."""

__all__: list[str] = []
