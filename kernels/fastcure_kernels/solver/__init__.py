"""One safeguarded Newton solver for every likelihood, with its starts, restarts and covariance."""
