"""The learner for exact times: it fits parents and the other terms of a rate together. Internal."""

__all__: list[str] = []
