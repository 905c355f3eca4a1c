"""Messages that name an option without deciding how the option is spelt.

One setting has several spellings: a flag on the command line, an argument in Python, and a key in a rig file. An error,
warning or note that advises a setting is therefore a `Message`, which keeps each `Option` apart from the text around
it. Whoever shows the message passes it to `worded`, with the `Spelling` that the reader uses.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

Value = float | str


@dataclass(frozen=True)
class Option:
    """A setting that a message mentions.

    Attributes:
        key: The setting's name, with its unit, as in "rate_hz".
        example: A value to suggest, or a tuple with one value for each file.
        shows_range: Whether to show that the setting takes a low and a high edge, in place of an example.
        also_in_rig: Whether a user of the command line should be told the rig file's key too.
    """

    key: str
    example: Value | tuple[Value, ...] | None = None
    shows_range: bool = False
    also_in_rig: bool = False


Spelling = Callable[[Option], str]


def as_keyword(option: Option) -> str:
    """Spell an option as a keyword argument in Python.

    >>> as_keyword(Option("rate_hz", 2.4e6)), as_keyword(Option("layout", ("iq", "qi"))), as_keyword(Option("column"))
    ('rate_hz=2400000', "layout=['iq', 'qi']", 'column=...')
    """
    if option.shows_range:
        return f"{option.key}=(low, high)"
    if option.example is not None:
        return f"{option.key}={_literal(option.example, repr)}"
    # A key with no underscore would read as an ordinary word of the sentence.
    return option.key if "_" in option.key else f"{option.key}=..."


def as_rig_key(option: Option) -> str:
    """Spell an option as a key of a rig file.

    >>> as_rig_key(Option("layout", "iq")), as_rig_key(Option("column"))
    ('layout = "iq"', 'column')
    """
    if option.shows_range:
        return f"{option.key} = [LO, HI]"
    if option.example is not None:
        return f"{option.key} = {_literal(option.example, json.dumps)}"
    return option.key


def _literal(example: Value | tuple[Value, ...], quoted: Callable[[str], str]) -> str:
    if isinstance(example, tuple):
        return f"[{', '.join(_literal(value, quoted) for value in example)}]"
    return quoted(example) if isinstance(example, str) else f"{example:.12g}"


class Message(str):
    """A string that remembers which of its parts are options. As a plain string, it spells them as Python keywords.

    The parts may be text, options, other messages, or exceptions, which stand for their messages. Text is never
    parsed, so it may hold anything that a user typed. An f-string or `+` gives a plain string whose options can no
    longer be respelt, so add to a message by putting it in another.

    >>> error = ValueError(Message("the layout is not stated; give ", Option("layout", "iq")))
    >>> str(error)
    "the layout is not stated; give layout='iq'"
    >>> worded(Message("a.wav: ", error), as_rig_key)
    'a.wav: the layout is not stated; give layout = "iq"'
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option | BaseException) -> Self:
        flat_parts = tuple(piece for part in parts for piece in _parts_of(part))
        message = super().__new__(cls, _joined(flat_parts, as_keyword))
        message.parts = flat_parts
        return message


def worded(message: str | BaseException, spelling: Spelling) -> str:
    """Return a message, or an exception's message, as a plain string with its options in the given spelling."""
    return _joined(_parts_of(message), spelling)


def _parts_of(part: str | Option | BaseException) -> tuple[str | Option, ...]:
    if isinstance(part, BaseException):
        has_message = len(part.args) == 1 and isinstance(part.args[0], Message)
        return _parts_of(part.args[0] if has_message else str(part))
    return part.parts if isinstance(part, Message) else (part,)


def _joined(parts: tuple[str | Option, ...], spelling: Spelling) -> str:
    return "".join(spelling(part) if isinstance(part, Option) else part for part in parts)
