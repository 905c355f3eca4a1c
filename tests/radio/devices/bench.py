"""Making a driver's source as the pipeline does, and judging what comes out against the planted tone."""

from contextlib import closing
from itertools import islice

import numpy as np

from flows.pipeline.measurement import measure
from flows.pipeline.parts import ChannelFrame
from flows.pipeline.steps import estimates
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate


def source_of(keys, **rig_keys):
    """Make the source of one [[receiver]] table."""
    rig = validate({"receiver": [keys], **rig_keys}, Rig)
    (source,) = rig.receivers[0].sources("rx", rig.receiver_context)
    return source


def tone_of(samples, rate_hz):
    """Return the strongest tone's frequency, from a least-squares line through its phase, and the largest miss.

    A miss of over 0.1 radians means that samples are missing, repeated or foreign.
    """
    spectrum = np.abs(np.fft.fft(samples[:8192], 8192))
    coarse = np.fft.fftfreq(8192)[np.argmax(spectrum)]
    count = len(samples) // 64
    turned = samples[: 64 * count] * np.exp(-2j * np.pi * coarse * np.arange(64 * count))
    phases = np.unwrap(np.angle(turned.reshape(count, 64).mean(axis=1)))
    line = np.polynomial.Polynomial.fit(np.arange(count), phases, 1).convert()
    return (coarse + line.coef[1] / (128 * np.pi)) * rate_hz, np.abs(phases - line(np.arange(count))).max()


def assert_unbroken_tone(samples, stream, tone_hz, tolerance_hz=1.0):
    """See that the samples are the planted tone, at the stand-ins' level of 0.2, where the stream says it folds."""
    found_hz, miss = tone_of(samples, stream.rate_hz)
    off_hz = (found_hz - (tone_hz - stream.center_hz) + stream.rate_hz / 2) % stream.rate_hz - stream.rate_hz / 2
    assert miss < 0.1
    assert abs(off_hz) <= tolerance_hz
    assert 0.18 < np.abs(samples).mean() < 0.22


def assert_gaps_are_marked(reading, tone_hz, gaps, tolerance_hz=1.0):
    """See that the reading has this many gaps, and no break in the tone anywhere else."""
    assert reading.error == ""
    assert len(reading.runs) == gaps + 1
    for run in reading.runs:
        assert_unbroken_tone(run, reading.stream, tone_hz, tolerance_hz)


def decoded_line(rig):
    """Return the output line of the first whole frame of a rig with one source, made in this process."""
    with closing(estimates(set_up(validate(rig, Rig)))) as found:
        return next(each.frame.as_dict() for each in islice(found, 20) if not each.frame.missing_channels)


def clipped(block):
    """Return the share of a block's samples that a worker would call clipped."""
    return measure(ChannelFrame(block.stream, 0, 10**9, samples=block.samples), Rig()).overview.clipped
