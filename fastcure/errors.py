"""The errors that fastcure raises."""

from collections.abc import Collection


class DataError(ValueError):
    """Bad input. The message names the column, the row and the cause."""


class FitWarning(UserWarning):
    """A number comes from a fit whose status says that it is no estimate."""


def choose(argument: str, value: object, options: Collection[str]) -> None:
    """Raise unless `value` is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise DataError(f"`{argument}` must be one of {', '.join(options)}, not {value!r}.")
