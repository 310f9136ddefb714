"""The forecaster's engine for exact times and for visits, whose rates are products."""
