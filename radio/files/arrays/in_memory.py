"""An array in memory as a recording."""

from pathlib import Path
from typing import Any

import numpy as np

from radio.files.arrays.shapes import Array, read_array
from radio.files.contents import Options
from radio.files.facts.precedence import make_recording
from radio.files.recording import Recording
from radio.messages import Message


def recording_of(samples: Any, name: str, rate_hz: float | None, center_hz: float | None) -> Recording:
    """Make a recording of one capture, or of a capture in each row.

    An integer type of up to 32 bits sets the zero and the full scale.

    Raises:
        ValueError: The samples are not numbers, or have another shape. The message begins with the name.
    """
    try:
        values = np.ma.filled(samples, 0) if np.ma.isMaskedArray(samples) else np.asarray(samples)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length; cut them to the shortest") from None
    if values.dtype.kind not in "biufc":
        raise ValueError(f"{name} holds {type(samples).__name__} of {values.dtype.name}; give an array of numbers")
    shape, values = values.shape, values.squeeze()
    if values.ndim == 2 and values.shape[1] == 2:
        raise ValueError(f"{name} has two columns; give one, or a[:, 0] + 1j * a[:, 1] if they are I and Q")
    if values.ndim not in (1, 2) or not values.size or (values.ndim == 2 and len(values) > values.shape[1]):
        raise ValueError(f"{name} has shape {shape}; give one row of samples, or a long row for each capture")
    if values.dtype.kind not in "iu":  # the pipeline measures in single precision, as it does for files
        with np.errstate(over="ignore"):
            values = values.astype(np.complex64 if values.dtype.kind == "c" else np.float32)
    options = Options(rate_hz, center_hz, None, "captures", None, guess_captures=False)
    try:
        contents = read_array(Array.holding(values, values.real.dtype), name, "the array", options)
        contents.name_is_hint = False
        return make_recording(Path(name), contents, options)
    except ValueError as error:
        raise ValueError(Message(f"{name}: ", error)) from None
