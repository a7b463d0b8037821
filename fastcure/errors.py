"""The errors that fastcure raises."""


class DataError(ValueError):
    """Bad input. The message names the column, the row and the cause."""


class FitWarning(UserWarning):
    """A number comes from a fit whose status says that it is no estimate."""
