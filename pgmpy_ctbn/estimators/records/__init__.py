"""The learner for mixed records."""
