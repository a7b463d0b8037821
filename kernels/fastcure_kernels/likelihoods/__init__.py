"""Links, structures and likelihoods: the formulas that join a family to the data."""
