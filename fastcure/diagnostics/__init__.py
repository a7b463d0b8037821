"""Whether a cure fraction can be trusted."""
