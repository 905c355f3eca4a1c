"""Tests on pairs of tracks: whether they start and stop together, are keyed alike, or take turns."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from decode.bursts.describe.tracks import Track
from decode.bursts.detect.extent import EDGE_SLICES, LEVEL_STEP, OFF_DEPTH, PAUSE_S
from decode.channel import Channel, width_hz
from decode.residues import Floats

FAINT = 10.0  # under this SNR a steady signal is detected only now and then, so its edges mean nothing
_EDGE_SHARE = 0.02  # of a track's length, allowed between two edges, as one FSK lobe may start some symbols late
_SIGMAS = 5.0  # a correlation must be this far from 0, which happens by chance once in a million pairs
_MIN_CORRELATION = 0.3  # the correlation of two lobes' envelopes is -1, and of two of the four of 4-FSK, -1/3
CONTINUOUS_DUTY = 0.9  # true neighbours had a higher duty cycle, and the splatter of real speech and FSK a lower one
NARROWER = 5.0  # a region has been half as wide as its signal, so one that is this many times narrower is another's


class Context(NamedTuple):
    """What is known of the rig and the run.

    Attributes:
        shares_adc: Whether all the receivers are branches of one ADC.
        is_sampled: Tells whether there are samples on both sides of a time, so that an edge there is real.
        is_observed: Like `is_sampled`, but digital silence counts as no samples.
    """

    channels: Sequence[Channel]
    shares_adc: bool
    is_sampled: Callable[[float], bool]
    is_observed: Callable[[float], bool]


def is_faint(track: Track) -> bool:
    return max(track.snr, track.best.contrast) < FAINT


def is_brief(track: Track) -> bool:
    """Return whether a track is on for no longer than its two edges take."""
    return track.on_s * track.last.cell_hz < 2 * EDGE_SLICES


def is_steady(track: Track, context: Context) -> bool:
    """Return whether a track has not been seen to start or to stop."""
    return not (context.is_sampled(track.start_s) or context.is_sampled(track.stop_s))


def stands_out_of(track: Track, wide: Track, least: float) -> bool:
    """Return whether a track is far narrower than a coherent one, and has `least` times its power density or more."""
    narrow_hz, wide_hz = width_hz(track.band_hz), width_hz(wide.band_hz)
    is_dense = track.power / narrow_hz > least * wide.power / wide_hz
    return wide.best.is_coherent and NARROWER * narrow_hz < wide_hz and is_dense


def gap_hz(track: Track, other: Track) -> float:
    """Return the gap between two tracks' bands, which is negative if they overlap."""
    return max(other.band_hz[0] - track.band_hz[1], track.band_hz[0] - other.band_hz[1])


def touches(track: Track, main: Track) -> bool:
    """Return whether a track's band comes within half of `main`'s width of `main`, as a sideband would."""
    return gap_hz(track, main) < width_hz(main.band_hz) / 2


def shared_s(track: Track, other: Track) -> float:
    """Return the time from the later start to the earlier stop, which is negative if there is a pause between them."""
    return min(track.stop_s, other.stop_s) - max(track.start_s, other.start_s)


def slack_s(track: Track, main: Track) -> float:
    """Return how far apart two edges may be, and count as one."""
    return EDGE_SLICES / main.last.cell_hz + _EDGE_SHARE * main.duration_s + track.best.edge_s + main.best.edge_s


def is_within(track: Track, main: Track) -> bool:
    """Return whether a track is on only while another is."""
    return max(main.start_s - track.start_s, track.stop_s - main.stop_s) < slack_s(track, main)


def is_mostly_during(track: Track, main: Track) -> bool:
    """Return whether a track meets `main` in time, with under a pause or half of its length outside `main`."""
    inside_s = shared_s(track, main)
    return inside_s > -slack_s(track, main) and track.duration_s - inside_s < max(inside_s, PAUSE_S)


def shared_edges(track: Track, others: Sequence[Track]) -> list[float]:
    """Return the start and the stop of the time for which `others` are all on, if a track has that edge too."""
    starts_s = track.start_s, max(each.start_s for each in others)
    stops_s = track.stop_s, min(each.stop_s for each in others)
    return [theirs_s for mine_s, theirs_s in (starts_s, stops_s) if abs(mine_s - theirs_s) < slack_s(track, others[0])]


def shares_timing(track: Track, others: Sequence[Track], context: Context) -> bool:
    """Return whether a track is keyed like one of `others`, or starts and stops with the time that they share."""
    keyings, edges_s = [keying_of(track, each) for each in others], shared_edges(track, others)
    is_together = len(edges_s) == 2 and any(map(context.is_observed, edges_s))
    return "alike" in keyings or (is_together and keyings[0] != "unrelated")


def keying_of(track: Track, main: Track) -> Literal["alike", "in turn", "unrelated"] | None:
    """Compare two envelopes over the time that they share, without its edges. Return None if they show nothing."""
    first = max(track.envelope.first, main.envelope.first) + EDGE_SLICES
    stop = min(track.envelope.stop, main.envelope.stop) - EDGE_SLICES
    one, other = track.envelope.over(first, stop), main.envelope.over(first, stop)
    if change_correlation(np.diff(one) / track.power, np.diff(other) / main.power) > 0:
        return "alike"
    sending = one + other > max(track.power, main.power) / OFF_DEPTH  # shared pauses would correlate the envelopes
    changes = np.diff([one, other])[:, sending[1:] & sending[:-1]]
    # Steady neighbours also anticorrelate, by a few percent, where the deviation of one reaches the other's bins.
    if change_correlation(*changes) < 0 and LEVEL_STEP * changes.std() > track.power + main.power:
        return "in turn"
    is_on_alone = OFF_DEPTH * one[other < main.power / LEVEL_STEP].sum() > one.sum()
    return "unrelated" if is_on_alone and not is_faint(track) and len(one) > _SIGMAS**2 / _MIN_CORRELATION else None


def change_correlation(one: Floats, other: Floats) -> float:
    """Return 2·Σab / Σ(a² + b²) for two envelopes' changes from slice to slice, or 0 if it is not significant.

    A slow change in the level of both then does not matter, and a slowly keyed signal counts for only its few edges.
    """
    squares = np.square(one) + np.square(other)
    if not squares.any():
        return 0.0
    count = 1 / np.square(squares / squares.sum()).sum()  # the effective number of changes
    value = float(2 * (one @ other) / squares.sum())
    return value if abs(value) > max(_MIN_CORRELATION, _SIGMAS / math.sqrt(count + _SIGMAS**2 + 2)) else 0.0
