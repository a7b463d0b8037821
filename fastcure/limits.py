"""Limits on input, well above real use. Past them, fastcure refuses at once."""

MAX_FILE_BYTES = 2 * 1024**3  # after decompression
MAX_ROWS = 50_000_000
MAX_COLUMNS = 10_000
