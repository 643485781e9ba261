"""Everything that can go wrong. Each message names the cause and the way out."""


class Error(Exception):
    """The base of every error that kithdb raises."""


class ArgumentError(Error, ValueError):
    """An argument has a value that cannot be used. Nothing was written."""


class ArgumentTypeError(Error, TypeError):
    """An argument has the wrong type. Nothing was written."""


class ClosedError(Error, ValueError):
    """The store is closed, or the batch has ended."""


class ReadOnlyError(Error):
    """The store was opened read-only."""


class ForkedError(Error):
    """A process made by fork tried to write through its parent's handle, which is not shared."""


class NotFoundError(Error, FileNotFoundError):
    """Nothing exists at the path."""


class NotAStoreError(Error):
    """Something exists at the path, but it is no store."""


class AlreadyExistsError(Error, FileExistsError):
    """Creating the store would overwrite something."""


class LockedError(Error):
    """Another writer, in this process or another, has the store open, or holds up a shared one."""

    pid: int | None
    """The id of its process, if that can be told."""

    def __init__(self, message: object = "", pid: int | None = None) -> None:
        super().__init__(message)
        self.pid = pid


class CorruptError(Error):
    """Stored bytes are damaged. They were not used for any answer."""


class UnsupportedVersionError(Error):
    """A later release of kithdb wrote the store."""


class StorageError(Error, OSError):
    """The operating system refused a call."""


class OutOfSpaceError(StorageError):
    """The disk or the quota is full. Earlier commits are intact."""


class RemovedError(StorageError):
    """The store was removed or replaced while this writer had it open. It takes no more writes."""


class OutcomeUnknownError(StorageError):
    """A write may or may not have reached the disk. Reopening finds it whole or not at all."""


class PoisonedError(Error):
    """An earlier write had an unknown outcome, so the store takes no more until it is reopened."""


class FilterWarning(UserWarning):
    """A call found nothing, and its filter names a field or a type that no record has."""


class FileWarning(UserWarning):
    """An import has stored something that may have been meant otherwise."""
