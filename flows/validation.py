"""Checking users' documents against a schema, with messages that say what to change."""

import difflib
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from flows.units import parse_band, parse_frequency, parse_time
from radio.messages import Message

T = TypeVar("T")


def place_name(path: str) -> str:
    """Turn ".receiver[0].rate_hz" into "receiver 1, rate_hz"."""
    return re.sub(r"\[(\d+)\]", lambda match: f" {int(match[1]) + 1}", path.lstrip(".")).replace(".", ", ")


def validate(document: Any, schema: type[T], name_place: Callable[[str], str] = place_name) -> T:
    """Convert parsed TOML or JSON. Under a key that ends in `_hz` or `_s`, text such as "2.4 MHz" is a number too.

    Args:
        name_place: Gives the user's name for a path in the document, such as ".receiver[0].rate_hz".

    Raises:
        ValueError: Names the key, and for an unknown one the nearest that is known.
    """
    try:
        return msgspec.convert(_with_numbers(document, "", "", name_place), schema)
    except msgspec.ValidationError as error:
        raise ValueError(_reword(str(error), document, schema, name_place)) from None


def _with_numbers(value: Any, key: str, path: str, name_place: Callable[[str], str]) -> Any:
    """Return a document with its frequencies and times parsed, and refuse values that no key may hold."""
    if isinstance(value, dict):
        return {name: _with_numbers(item, name, f"{path}.{name}", name_place) for name, item in value.items()}
    if isinstance(value, list):
        if all(type(item) is float for item in value) and math.isfinite(sum(value)):  # a short cut for long lists
            return value
        return [_with_numbers(item, key, f"{path}[{index}]", name_place) for index, item in enumerate(value)]
    try:
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"{value} is not a finite number")
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            return int(value)  # MATLAB and pandas write counts as floats
        if isinstance(value, str):
            check_unicode(value)
        if isinstance(value, str) and key.endswith("_hz"):
            return list(parse_band(value)) if key.endswith("band_hz") and ":" in value else parse_frequency(value)
        if isinstance(value, str) and key.endswith("_s") and "_per_" not in key:
            return parse_time(value)
    except ValueError as error:
        raise ValueError(Message(name_place(path), ": ", error)) from None
    return value


def check_unicode(text: str) -> str:
    """Return the text, or raise ValueError if it holds undecodable bytes, which no output could carry."""
    if re.search("[\ud800-\udfff]", text):
        raise ValueError(f"{text!r} is not valid UTF-8; give it a name that is")
    return text


def _reword(message: str, document: Any, schema: type, name_place: Callable[[str], str]) -> str:
    message, _, path = message.partition(" - at `$")  # msgspec ends a message with the path of the bad value
    path = path.rstrip("`")
    problem = _problem(message, path, document, schema)
    return Message(name_place(path), ": ", problem) if path else problem


def _problem(message: str, path: str, document: Any, schema: type) -> str:
    """Put one of msgspec's messages, without its place, in a user's words."""
    if match := re.fullmatch(r"Object contains unknown field `(.*)`", message, re.DOTALL):
        known = [field.encode_name for field in _struct_at(path, document, schema).fields]
        return f"unknown key {match[1]!r}; {nearest(match[1], known)}"
    if match := re.fullmatch(r"Object missing required field `(.*)`", message):
        return f"the key {match[1]!r} is missing"
    if match := re.fullmatch(r"Invalid (?:enum )?value '(.*)'", message, re.DOTALL):
        parent, _, key = path.rpartition(".")
        return f"{match[1]!r} is not known; {nearest(match[1], list(_choices(parent, key, document, schema)))}"
    return message[0].lower() + message[1:].replace("`", "")


def nearest(word: str, known: list[str]) -> str:
    """Suggest the known word that was probably meant, or list all the known words if none is close."""
    with_suffix = [name for name in known if name.startswith(word.lower() + "_")]  # "rate" for "rate_hz"
    guesses = with_suffix or difflib.get_close_matches(word.lower(), known)
    return f"did you mean {guesses[0]!r}?" if guesses else f"choose from {', '.join(known)}"


def _types_at(path: str, document: Any, schema: type) -> tuple[list[inspect.Type], Any]:
    """Walk the schema and the document together; return the types allowed at the path, and the value there."""
    types = [inspect.type_info(schema)]
    for key, index in re.findall(r"\.(\w+)|\[(\d+)\]", path):
        if key:
            types = [field.type for field in _pick(types, document).fields if field.encode_name == key]
        else:
            types = [option.item_type for option in types if isinstance(option, inspect.CollectionType)]
        types = [option for kind in types for option in (kind.types if isinstance(kind, inspect.UnionType) else [kind])]
        document = document[key or int(index)]
    return types, document


def _pick(types: list[inspect.Type], document: Any) -> inspect.StructType:
    """Return the struct type whose tag the document names, or else the first struct type."""
    structs = [option for option in types if isinstance(option, inspect.StructType)]
    return next((s for s in structs if s.tag_field and s.tag == document.get(s.tag_field)), structs[0])


def _struct_at(path: str, document: Any, schema: type) -> inspect.StructType:
    return _pick(*_types_at(path, document, schema))


def _choices(path: str, key: str, document: Any, schema: type) -> Iterator[str]:
    """Yield the values that a key may take: the tags of a union, or the members of a Literal."""
    for option in _types_at(path, document, schema)[0]:
        if isinstance(option, inspect.StructType) and option.tag_field == key:
            yield str(option.tag)
    for option in _types_at(f"{path}.{key}", document, schema)[0]:
        if isinstance(option, inspect.LiteralType):
            yield from map(str, option.values)
