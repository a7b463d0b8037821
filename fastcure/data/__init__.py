"""Survival data, validated once."""
