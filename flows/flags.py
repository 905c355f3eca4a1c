"""The command line's spelling of the options that messages mention. See `radio.messages`."""

from flows.units import format_frequency
from radio.messages import Option, Value

# Every other flag is its key without the unit, and with dashes for underscores.
_IRREGULAR_FLAGS = {"frequency_hz": "--at"}


def as_flag(option: Option) -> str:
    """Spell an option as a flag, with its example as it would be typed.

    >>> as_flag(Option("rate_hz", (2.4e6, 250e3))), as_flag(Option("clock_ppm", also_in_rig=True))
    ('--rate 2.4M,250k', '--clock-ppm, or clock_ppm in a rig')
    """
    name = option.key.removesuffix("_hz").removesuffix("_s")
    text = _IRREGULAR_FLAGS.get(option.key, "--" + name.replace("_", "-"))
    if option.shows_range:
        text += " LO:HI"
    elif option.example is not None:
        values = option.example if isinstance(option.example, tuple) else (option.example,)
        text += " " + ",".join(_as_typed(value, option.key) for value in values)
    return f"{text}, or {option.key} in a rig" if option.also_in_rig else text


def _as_typed(value: Value, key: str) -> str:
    if isinstance(value, str):
        return value
    if key.endswith("_hz"):
        return format_frequency(value, 12).replace(" ", "").removesuffix("Hz")
    return f"{value:g}"
