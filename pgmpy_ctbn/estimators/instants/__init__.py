"""The learner for instants and for neighbours, whose rates are sums."""
