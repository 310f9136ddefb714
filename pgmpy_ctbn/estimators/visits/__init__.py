"""The learner for snapshots: it searches for parents on their exact likelihood. Internal."""

__all__: list[str] = []
