"""The sample rate that a time axis gives, checked against any rate that the file states."""

from radio.files.contents import Contents, Options
from radio.files.table.axis import Axis, roundest_rate_hz
from radio.files.table.titles import Heading
from radio.messages import Message, Option

_COARSE_RATE_PPM = 1


def use_axis(contents: Contents, axis: Axis, heading: Heading, place: str, options: Options) -> None:
    """Check that no sample is missing, and take the rate from a time axis. `place` names it, as in "column 1"."""
    try:
        step, error = axis.step()
    except ValueError as uneven:
        fault = f"the time or count in {place} {uneven}"
        if options.rate_hz is None:
            advice = Message("export an evenly sampled record, or give ", Option("rate_hz"))
            raise ValueError(Message(f"{fault}; ", advice, " if the times are only rounded")) from uneven
        contents.warnings.append(Message(f"{fault}; took the samples as evenly spaced, at ", Option("rate_hz")))
        return

    # With no unit, a step near 1 or more is taken for a count or for clock ticks, since a sample interval of a second
    # is unlikely.
    unit_s = heading.unit_s or (1.0 if heading.names_no_unit and step < 0.5 else None)
    if unit_s is None:
        if heading.is_time:
            contents.notes.append(f"the unit of the times in {place} is unknown")
        return
    rate_hz = roundest_rate_hz(step * unit_s, error * unit_s)
    if contents.rate_hz and abs(contents.rate_hz / rate_hz - 1) > 0.01 and options.rate_hz is None:
        other_origin = contents.rate_origin or contents.origin
        fault = f"{place} gives a rate of {rate_hz:.9g} Hz, but {other_origin} {contents.rate_hz:.9g} Hz"
        raise ValueError(Message(fault, "; give the true one with ", Option("rate_hz")))
    contents.rate_hz = rate_hz
    contents.rate_origin = f"the times in {place}" + ("" if heading.unit_s else ", taken as seconds")
    if (error_ppm := 1e6 * error / step) > _COARSE_RATE_PPM and options.rate_hz is None:
        fault = f"the rounded times fix the rate only to {error_ppm:.0f} ppm"
        contents.warnings.append(Message(fault, "; ", Option("rate_hz"), " makes it exact"))
