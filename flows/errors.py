"""The two ways that a command fails. Each is shown as one message, with no traceback."""


class BadInputError(Exception):
    """A file, key or option is wrong. The message names it, what was found and what to do. Exit status 2."""


class RunError(Exception):
    """Something broke while running. Exit status 1."""
