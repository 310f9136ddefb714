"""Frame checks, the event log, counts and exposures. Internal."""

__all__: list[str] = []
