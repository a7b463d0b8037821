"""Saved fits: one versioned format, described in docs/saving.md."""
