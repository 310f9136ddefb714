"""A transition's fitted rate and its terms, for all three learners. Internal.

    rate = baseline × parents' ratios × covariates × f(time) × f(cycle) × f(stay) × subject

A *term* is one of the factors after the parents' ratios, and the manual calls it a factor. It reads
a clock or a column, and has a ratio for each of a few *levels*, such as bands of age. `rate.py` has
what every rate can do, and `product.py` and `summed.py` are its two forms.
"""

__all__: list[str] = []
