"""What the library raises and warns. Each error is also the fitting built-in exception."""


class Error(Exception):
    """Base class of every refusal. The message names the cause and the remedy."""


class InvalidValueError(Error, ValueError):
    """An argument or the content of a file cannot be used."""


class InvalidTypeError(Error, TypeError):
    """An argument is of the wrong kind."""


class UnknownLabelError(InvalidValueError, KeyError):
    """A node, state, variable or attribute does not exist."""

    # KeyError would print the message in quotes.
    __str__ = Exception.__str__


class TooLargeError(Error, MemoryError):
    """The work does not fit in memory."""


class FileAccessError(Error, OSError):
    """A file cannot be read or written."""


class MissingFileError(FileAccessError, FileNotFoundError):
    """A file does not exist."""


class MissingPackageError(Error, ImportError):
    """An optional package is not installed."""


class Caution(UserWarning):
    """The result stands, with a reservation that the user should know."""


class Drifting(Caution):
    """The clusters drift under the model's rule."""
