"""Special functions, as formulas."""
