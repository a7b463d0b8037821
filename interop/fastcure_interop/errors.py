"""The errors of the bridge."""


class RUnavailable(RuntimeError):
    """R, rpy2 or an R package is missing or unusable. The message gives the command that installs it."""


class NoCounterpart(ValueError):
    """No R package that the bridge knows fits this model to these data."""
