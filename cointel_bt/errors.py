"""The errors that cointel_bt raises on purpose. Each message names the cause and the remedy."""

__all__ = [
    "BrokerError",
    "CointelError",
    "DataError",
    "DataWarning",
    "DownloadError",
    "MissingExtraError",
    "MissingFileError",
    "OutputError",
    "SettingError",
    "StateError",
    "WorkerError",
]


class CointelError(Exception):
    """Something that the user can mend. The command line prints it and exits with 2."""


class SettingError(CointelError, ValueError):
    """A parameter or option is out of range, unknown, or at odds with another."""


class DataError(CointelError, ValueError):
    """Prices are unreadable, ambiguous, too few or too many."""


class MissingFileError(DataError, FileNotFoundError):
    """A named file does not exist."""


class DownloadError(DataError):
    """A vendor could not supply the prices."""


class OutputError(CointelError, OSError):
    """A file could not be written. Whatever stood at that path is untouched."""


class StateError(CointelError):
    """A stored file (paper-trading state, weights, a checkpoint) cannot be used."""


class BrokerError(CointelError):
    """A broker refused, could not be reached, or disagrees with our records."""


class WorkerError(CointelError):
    """A worker process or a cluster could not do its part."""


class MissingExtraError(CointelError, ImportError):
    """An optional dependency is not installed."""


class DataWarning(UserWarning):
    """Prices were used, but something about them deserves a look."""
