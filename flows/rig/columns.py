"""Checking that a file's columns hold one signal, and asking the user to pick a column if they do not."""

from contextlib import closing
from itertools import islice

import numpy as np

from dsp.peaks.measure import MIN_SAMPLES
from dsp.peaks.same_signal import carry_one_signal
from flows.errors import BadInputError
from radio import Recording, SourceError
from radio.files.contents import listed
from radio.messages import Message, Option


def check_columns(recording: Recording) -> str | None:
    """Raise BadInputError if the columns begin with different signals. Otherwise return a warning, or None for copies.

    Each column is a channel, and a tone must show in every channel. A second probe on another signal would therefore
    hide the tones of the first.
    """
    if len(recording.streams) < 2:
        return None
    try:
        with closing(recording.blocks()) as blocks:
            starts = [block.stream.datatype.to_float(block.samples) for block in islice(blocks, len(recording.streams))]
    except SourceError as error:
        raise BadInputError(Message(error)) from None
    if all(np.array_equal(start, starts[0]) for start in starts) and np.any(starts[0] != starts[0][0]):
        return None
    columns = f"{recording.path}: its columns ({listed(recording.columns)})"
    advice = Message("pick one with ", Option("column", also_in_rig=True))
    if recording.path.suffix.lower() == ".npy":  # the one format in which rows are not guessed to be captures
        advice = Message(advice, "; for successive captures give ", Option("layout", "captures"))
    if len(starts[0]) >= MIN_SAMPLES and not carry_one_signal(starts):
        raise BadInputError(Message(f"{columns} hold different signals; ", advice))
    caution = f"{columns} are taken for one signal, so only what all of them show is reported"
    return Message(caution, "; if they differ, ", advice)
