"""Cohorts with many weak effects, fitted on their rows and not on tables of parents. Internal."""
