"""The errors of `flows`. BadInputError and RunError end a command with one message. RefusalError drops one item."""


class BadInputError(Exception):
    """A file, key or option is wrong. The message names it, what was found and what to do. Exit status 2.

    A message that can also reach a Python caller, or the author of a rig file, names its options through a
    `radio.messages.Message`. Only code that serves the command line alone writes flags as text.
    """


class RunError(Exception):
    """Something broke while running. Exit status 1."""


class RefusalError(Exception):
    """A wire message or a frame cannot be used, and the run goes on.

    `reason` is the label under which the dropped item is counted.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
