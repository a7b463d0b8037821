"""Population hazards along people's lives, and the counts of a life table."""
