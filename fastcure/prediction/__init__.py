"""Quantities derived from a fit, with their intervals."""
