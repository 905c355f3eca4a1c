"""Measuring one channel's frame: its peaks, an overview, and if wanted its STFT or periodogram."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp import measure_peaks
from dsp.averaging.periodogram import periodogram_of
from dsp.clipping import clipped_share
from dsp.peaks.quantisation import rounding_dbfs
from dsp.powers import scaled
from dsp.spectrogram import Spectrogram, measure_spectrogram
from flows.pipeline.parts import MAX_DB, Absence, ChannelFrame, Measurement, Overview, address_of
from flows.rig.schema import Rig
from flows.rig.setup import Setup

_OUTLINE_POINTS, _OUTLINE_EVERY_NS = 640, 200_000_000  # a coarse spectrum for display, and how often it is made
# One false peak breaks a user's bounds, so false alarms must be far rarer in a rig that has bounds.
_FALSE_ALARMS, _FALSE_ALARMS_WITH_BOUNDS = 1.0, 1e-3
# Noise alone never exceeds the threshold by this much, so the user is told when such a peak is set aside as
# quantisation error.
_CLEAR_DB = 6.0


def false_alarms_of(rig: Rig) -> float:
    """Return how many peaks noise alone may give in one channel's spectrum."""
    return rig.false_alarms or (_FALSE_ALARMS_WITH_BOUNDS if rig.bounds else _FALSE_ALARMS)


def measure(
    frame: ChannelFrame,
    rig: Rig,
    *,
    slices: int = 0,
    with_waveform: bool = False,
    with_periodogram: bool = False,
    keep_images: bool = True,
) -> Measurement:
    """Find a frame's peaks, and with `slices` its spectrogram. Samples that are not finite count as zero."""
    datatype = frame.stream.datatype
    samples, gain_db, level_dbfs, not_finite = scaled(datatype.to_float(frame.samples))
    outline_every_frames = math.ceil(_OUTLINE_EVERY_NS / frame.frame_ns)
    outlined = frame.index % outline_every_frames == 0
    peaks = measure_peaks(
        samples,
        frame.stream.rate_hz,
        false_alarms=false_alarms_of(rig),
        keep_dc=rig.keep_dc,
        keep_images=keep_images,
        outline_points=_OUTLINE_POINTS if outlined else 0,
    )
    rounding_ceiling_dbfs = None
    if (ceiling_dbfs := rounding_dbfs(samples, peaks)) > -math.inf:
        rounding = ~peaks.spur & (peaks.power_dbfs < ceiling_dbfs)
        if (peaks.margin_db[rounding] > _CLEAR_DB).any():
            rounding_ceiling_dbfs = max(ceiling_dbfs + gain_db, -MAX_DB)
        peaks = replace(peaks, spur=peaks.spur | rounding)
    if gain_db:  # denormal samples lie near -900 dBFS, and their noise floor is below what a message can carry
        power_dbfs, outline_dbfs = (np.maximum(db + gain_db, -MAX_DB) for db in (peaks.power_dbfs, peaks.outline_dbfs))
        peaks = replace(peaks, power_dbfs=power_dbfs, outline_dbfs=outline_dbfs)
    overview = Overview(
        samples=len(samples),
        bin_hz=peaks.bin_hz,
        level_dbfs=level_dbfs,
        clipped=clipped_share(frame.samples, datatype.zero, datatype.full_scale),
        not_finite=not_finite,
        outline_dbfs=peaks.outline_dbfs.round().astype(int).tolist() if outlined else [],
        hidden_at_dc=peaks.hidden_at_dc,
        rounding_dbfs=rounding_ceiling_dbfs,
    )
    spectrogram = None
    if slices:
        spectrogram = _spectrogram(frame, samples, gain_db, overview, rig, slices, with_waveform=with_waveform)
    periodogram = None
    if with_periodogram and level_dbfs is not None:
        powers = periodogram_of(samples, round(frame.stream.rate_hz * frame.frame_ns / 1e9))
        periodogram = replace(powers, reference_dbfs=max(powers.reference_dbfs + gain_db, -MAX_DB))
    return Measurement(
        **address_of(frame), overview=overview, peaks=peaks, spectrogram=spectrogram, periodogram=periodogram
    )


def measure_cells(frame: ChannelFrame, overview: Overview, setup: Setup, *, with_waveform: bool) -> Spectrogram | None:
    """Return only the spectrogram of a frame whose peaks have been measured already."""
    samples, gain_db, _, _ = scaled(frame.stream.datatype.to_float(frame.samples))
    return _spectrogram(frame, samples, gain_db, overview, setup.rig, setup.slices, with_waveform=with_waveform)


def _spectrogram(
    frame: ChannelFrame,
    samples: NDArray[Any],
    gain_db: float,
    overview: Overview,
    rig: Rig,
    slices: int,
    *,
    with_waveform: bool,
) -> Spectrogram | None:
    if overview.level_dbfs is None:
        return None
    slice_s = frame.frame_ns / 1e9 / slices
    clips = overview.clipped > 0
    cells = measure_spectrogram(
        samples, frame.stream.rate_hz, slice_s, keep_dc=rig.keep_dc, clips=clips, with_waveform=with_waveform
    )
    return replace(cells, reference_dbfs=max(cells.reference_dbfs + gain_db, -MAX_DB))


def measurer(setup: Setup, *, with_waveforms: bool = True) -> Callable[[ChannelFrame], Measurement]:
    """Return `measure` with a setup's options. Without waveforms, bursts are unfolded by their powers alone."""
    correlated = setup.correlated if with_waveforms else ()
    slices = setup.slices
    return lambda frame: measure(
        frame,
        setup.rig,
        slices=slices,
        with_waveform=frame.stream.name in correlated,
        with_periodogram=setup.has_periodograms,
    )


def measured(parts: Iterable[ChannelFrame | Absence], setup: Setup) -> Iterator[Measurement | Absence]:
    """Measure each frame of a replay in its turn."""
    measuring = measurer(setup)
    return (part if isinstance(part, Absence) else measuring(part) for part in parts)
