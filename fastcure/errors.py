"""The errors that fastcure raises."""


class DataError(ValueError):
    """Bad input. The message names the column, the row and the cause."""
