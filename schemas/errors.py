"""Errors that the user can act on. The command line prints them as one message, with no traceback."""


class UsageError(Exception):
    """A bad argument, config or file. Exit status 2."""


class RunError(Exception):
    """Something failed while running. Exit status 1."""
