"""From a model and plain arrays to estimates, for many strata at once."""
