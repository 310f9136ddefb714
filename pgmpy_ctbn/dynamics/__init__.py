"""What follows from a set of CIMs: sample paths, the joint generator, likelihoods. Internal."""

__all__: list[str] = []
