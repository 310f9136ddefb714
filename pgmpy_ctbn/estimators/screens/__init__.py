"""Quick tests of a fit's residuals, for the terms that it may need."""
