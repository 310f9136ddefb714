"""The parts of a rate, for both learners. Internal.

    rate = baseline × parents' ratios × covariates × f(time) × f(cycle) × f(stay) × subject

A *part* is one of the terms after the parents' ratios, and the manual calls it a factor. It reads
a clock or a column, and has a ratio for each of a few *levels*, such as bands of age.
"""

__all__: list[str] = []
