"""Errors that the user can act on. The command line prints them as one message, with no traceback."""


class UsageError(Exception):
    """A bad argument, config or file. Exit status 2."""


class RunError(Exception):
    """Something failed while running. Exit status 1."""


class NewerFormat(RunError):
    """Stored data comes from a later release."""

    def __init__(self, what: str, version: int | None = None, known: int | None = None) -> None:
        versions = f" (format {version}; this one reads up to {known})" if version else ""
        super().__init__(
            f"{what} was written by a newer driftwire{versions}. Nothing was changed. "
            "Upgrade this worker, or start afresh under another `app` name."
        )
