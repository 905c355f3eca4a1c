"""One frame's samples, as stored, to the table of its peaks and a note of its health."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp import measure_peaks
from flows.pipeline.wire import PEAK_COLUMNS, Measured
from flows.rig.schema import Rig
from radio.source import Stream

_OUTLINE_POINTS = 640
# One false peak breaks a user's bounds, so they must be far rarer when there are any.
_FALSE_ALARMS, _FALSE_ALARMS_WITH_BOUNDS = 1.0, 1e-3


def measure_frame(
    stored: NDArray[Any], stream: Stream, rig: Rig, *, outline: bool = False
) -> tuple[Measured, NDArray[np.float64]]:
    """Return what a worker sends for a frame. Samples that are not finite count as zero."""
    datatype = stream.datatype
    samples = datatype.to_float(stored)
    parts = samples.view(np.float32)
    low, high = float(parts.min()), float(parts.max())
    not_finite = clipped = gain_db = 0.0
    if not math.isfinite(high - low):
        finite = np.isfinite(samples)
        samples, not_finite = np.where(finite, samples, 0), 1 - float(finite.mean())
        low, high = float(samples.view(np.float32).min()), float(samples.view(np.float32).max())
    largest = max(high, -low)
    if stored.dtype.kind != "f" and largest >= (rail := 1 - 1.01 / datatype.full_scale):
        clipped = float((np.abs(parts) >= min(rail, 1 - 1e-6)).mean())
    if largest and not 1e-6 < largest < 1e6:  # float files keep to no scale, and their squares must fit a float
        samples, gain_db = (
            (samples.astype(complex if datatype.is_complex else float) / largest).astype(samples.dtype),
            20 * math.log10(largest),
        )

    false_alarms = rig.false_alarms or (_FALSE_ALARMS_WITH_BOUNDS if rig.bounds else _FALSE_ALARMS)
    peaks = measure_peaks(
        samples,
        stream.rate_hz,
        false_alarms=false_alarms,
        keep_dc=rig.keep_dc,
        outline_points=_OUTLINE_POINTS * outline,
    )
    table = np.array([getattr(peaks, column) for column in PEAK_COLUMNS], "<f8")
    table[PEAK_COLUMNS.index("power_dbfs")] += gain_db
    power = float(np.vdot(samples, samples).real) / len(samples) * (1 if datatype.is_complex else 2)
    measured = Measured(
        samples=len(samples),
        bin_hz=peaks.bin_hz,
        level_dbfs=10 * math.log10(power) + gain_db if high > low else None,
        clipped=clipped,
        not_finite=not_finite,
        outline_dbfs=np.rint(peaks.outline_dbfs + gain_db).astype(int).tolist(),
    )
    return measured, table
