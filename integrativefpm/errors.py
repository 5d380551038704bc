"""The errors and warnings that the package raises."""


class IntegrativeFPMError(Exception):
    """The root of every error of this package."""


class DataError(IntegrativeFPMError, ValueError):
    """The data, the formula or an option cannot be used as given."""


class ConvergenceError(IntegrativeFPMError):
    """The estimating equations have no solution, or none was found."""


class IntegrativeFPMWarning(UserWarning):
    """Something that a reader of the estimate should know. It is also in ``Result.notes``."""
