"""Simulated life tables and cohorts."""
