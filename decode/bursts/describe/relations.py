"""Tests on pairs of tracks: whether they start and stop together, are keyed alike, or take turns."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from decode.bursts.describe.tracks import Track
from decode.bursts.detect.extent import EDGE_SLICES, LEVEL_STEP, PAUSE_S
from decode.channel import Channel, width_hz
from decode.residues import Floats

FAINT = 10.0  # under this SNR a steady signal is detected only now and then, so its edges mean nothing
_EDGE_SHARE = 0.02  # of a track's length, allowed between two edges, as one FSK lobe may start some symbols late
_SIGMAS = 5.0  # a correlation must be this far from 0, which happens by chance once in a million pairs
_MIN_CORRELATION = 0.3  # the correlation of two lobes' envelopes is -1, and of two of the four of 4-FSK, -1/3
_MIN_COHERENT = 32  # slices; cross-power is noisy, so in a full band shorter packets may alternate by chance
_OFF_DEPTH = 4.0  # 6 dB under its power, or at half its amplitude, a transmitter is between pulses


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
    return max(track.snr, track.contrast) < FAINT


def stands_out_of(track: Track, main: Track) -> bool:
    """Return whether a narrow track is far denser than a wide, coherent one, from whose cells it was removed."""
    narrow_hz, wide_hz = width_hz(track.band_hz), width_hz(main.band_hz)
    is_narrower = FAINT * narrow_hz < wide_hz
    is_denser = track.power * wide_hz > FAINT * main.power * narrow_hz
    return main.last.is_coherent and is_narrower and is_denser


def is_steady(track: Track, context: Context) -> bool:
    """Return whether a track has not been seen to start or to stop."""
    return not (context.is_sampled(track.start_s) or context.is_sampled(track.stop_s))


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
    return EDGE_SLICES / main.last.cell_hz + _EDGE_SHARE * main.duration_s + track.edge_s + main.edge_s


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


def are_together(track: Track, main: Track, context: Context) -> bool:
    """Return whether two tracks start and stop together. An edge at the start or end of the samples is no evidence."""
    edges_s = shared_edges(track, [main])
    sharp = track.edge_s + main.edge_s < PAUSE_S
    is_known = context.is_sampled if gap_hz(track, main) < 0 else context.is_observed
    # Cross-power is noisy, so a signal that never stops may seem to, just before the samples do.
    margin_s = 2 * EDGE_SLICES / main.last.cell_hz if main.last.is_coherent else 0.0
    has_real_edge = any(is_known(edge_s - margin_s) and is_known(edge_s + margin_s) for edge_s in edges_s)
    return sharp and len(edges_s) == 2 and has_real_edge and not differ_in_keying(track, main)


def shares_timing(track: Track, parents: Sequence[Track], context: Context) -> bool:
    """Return whether a track is keyed like one of `parents`, or starts and stops with the time that they share."""
    if any(are_keyed_alike(track, each) for each in parents):
        return True
    edges_s = shared_edges(track, parents)
    return len(edges_s) == 2 and any(map(context.is_sampled, edges_s)) and not differ_in_keying(track, parents[0])


def partly_shares_timing(track: Track, parent: Track, context: Context) -> bool:
    """Return whether a track shares a parent's timing, or lies within its time and shares one real edge."""
    shares_edge = is_within(track, parent) and any(map(context.is_sampled, shared_edges(track, [parent])))
    return shares_edge or shares_timing(track, [parent], context)


def are_keyed_alike(track: Track, main: Track) -> bool:
    """Return whether two envelopes rise and fall together."""
    one, other = _envelopes(track, main)
    return change_correlation(np.diff(one) / track.power, np.diff(other) / main.power) > 0


def take_turns(track: Track, main: Track) -> bool:
    """Return whether two tracks last about as long and have anticorrelated envelopes, as the lobes of FSK do."""
    if 2 * shared_s(track, main) < max(track.stop_s, main.stop_s) - min(track.start_s, main.start_s):
        return False
    one, other = _envelopes(track, main)
    if track.last.is_coherent and len(one) < _MIN_COHERENT:
        return False
    sending = one + other > max(track.power, main.power) / _OFF_DEPTH  # shared pauses would correlate the envelopes
    changes = np.diff([one, other])[:, sending[1:] & sending[:-1]]
    # Steady neighbours also anticorrelate, by a few percent, where the deviation of one reaches the other's bins.
    return change_correlation(*changes) < 0 and LEVEL_STEP * changes.std() > track.power + main.power


def change_correlation(one: Floats, other: Floats) -> float:
    """Return 2·Σab / Σ(a² + b²) for two envelopes' changes from slice to slice, or 0 if it is not significant.

    A slow change in the level of both then does not matter, and a slowly keyed signal counts for only its few edges.
    """
    squares = np.square(one) + np.square(other)
    if not squares.any():
        return 0.0
    shares = squares / squares.sum()
    count = 1 / (shares @ shares)  # the effective number of changes
    value = float(2 * (one @ other) / squares.sum())
    least = max(_MIN_CORRELATION, _SIGMAS / math.sqrt(count + _SIGMAS**2 + 2))
    return value if abs(value) > least else 0.0


def takes_power_from(track: Track, main: Track) -> bool:
    """Return whether `main` loses about as much power as a track has, just while that track is on."""
    mine = track.envelope.values
    theirs = main.envelope.over(track.envelope.first, track.envelope.stop)
    lost = main.envelope.values.mean() - theirs
    # Outside its own time, `main` seems to lose all of its power, so more is required there.
    least = 1 / _OFF_DEPTH if is_within(track, main) else 1 - 1 / _OFF_DEPTH
    return bool(least * (mine @ mine) < np.minimum(lost, 2 * mine) @ mine and lost @ mine < 2 * (mine @ mine))


def differ_in_keying(track: Track, main: Track) -> bool:
    """Return whether two tracks are both clearly keyed on and off, but neither together nor in turn."""
    one, other = _envelopes(track, main)
    too_short = len(one) < _SIGMAS**2 / _MIN_CORRELATION
    if too_short or is_faint(track) or any(2 * envelope.std() <= envelope.mean() for envelope in (one, other)):
        return False
    is_on_alone = one[other < main.power / LEVEL_STEP].sum() > one.sum() / (_OFF_DEPTH + 1)
    return bool(is_on_alone) and not take_turns(track, main)


def _envelopes(track: Track, main: Track) -> tuple[Floats, Floats]:
    """Return two tracks' envelopes over the slices that they share, without the edges, where both rise together."""
    first = max(track.envelope.first, main.envelope.first) + EDGE_SLICES
    stop = max(min(track.envelope.stop, main.envelope.stop) - EDGE_SLICES, first)
    return track.envelope.over(first, stop), main.envelope.over(first, stop)
