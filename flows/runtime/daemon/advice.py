"""The one message that says why strong peaks fit no tone, and what to do about it."""

from decode.residues import Diagnosis
from flows.rig.setup import Setup
from flows.units import format_band, format_frequency
from radio.messages import Message, Option


def advice(diagnosis: Diagnosis, setup: Setup) -> str:
    """Put a frame's `diagnosis` into words."""
    names = diagnosis.channels
    match diagnosis.cause:
        case "rate_order":
            rates = Option("rate_hz", tuple(setup.channels[name].stream.rate_hz for name in names))
            given = ", ".join(name for name in setup.channels if name in names)
            return Message(
                f"the rates seem to be in the wrong order: the strong peaks of {given} would fit with ",
                rates,
                "; if they are not, the captures begin with a stale buffer from the rate before, which ",
                Option("start_s"),
                " skips",
            )
        case "stale":
            return Message(
                f"{names[0]} holds samples that were taken at the rate of {names[1]}: either the rate did not change, "
                "or the capture begins with a stale buffer, which ",
                Option("start_s"),
                " skips, or settle_s in a rig",
            )
        case "swapped_iq":
            layouts = Option("layout", tuple("qi" if name == names[0] else "iq" for name in setup.channels))
            return Message(
                f"I and Q may be swapped in {names[0]}, or in all the others, as the strong peaks would fit that way; "
                "for files try ",
                layouts,
                ", and if they are not, use rates with no common factor",
            )
        case "late":
            return (
                f"{names[0]} is out of step: it shows signals in other frames than the rest do; start the receivers "
                "together, mend their time stamps, or use frames that are longer than the delay"
            )
        case "band":
            return (
                f"strong peaks fit no tone in {format_band(setup.band_hz)}, but would fit one at "
                f"{format_frequency(diagnosis.frequency_hz or 0, 7)}; widen the band, or filter that signal out"
            )
        case "clocks":
            return Message(
                "strong peaks fit a tone only loosely, as if the receivers' clocks differ, and it takes more signals "
                "to lock them; give their tolerance with ",
                Option("clock_ppm", also_in_rig=True),
                ", or add a receiver",
            )
    stale_buffer = "; if captures begin with a stale buffer from the rate before, raise settle_s" if setup.steps else ""
    return (
        "strong peaks fit no tone, and no usual mistake explains them; they may be one receiver's own, or wide "
        "signals that overlap, which -F bursts can part; or check the band, the rates and centres, the clocks' "
        f"tolerance, and that the receivers saw the signal at one time{stale_buffer}"
    )
