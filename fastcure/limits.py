"""Limits on input, well above real use. Past them, fastcure refuses at once."""

MAX_FILE_BYTES = 2 * 1024**3  # after decompression
MAX_ROWS = 50_000_000
MAX_COLUMNS = 10_000
MAX_PARAMETERS = 500
MAX_KNOTS = 50
MAX_FORMULA_LENGTH = 5_000  # characters
MAX_CROSSED_TERMS = 8  # joined by `*`, or the power of a sum
MAX_FORMULA_PRODUCTS = 100_000  # made, repeats included, in multiplying a formula out
MAX_BASELINE_INTERVALS = 600  # of CoxCure on a life table
