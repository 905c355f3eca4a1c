"""How two tracks stand to each other in time: whether they start and stop together, or are keyed alike."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from decode.bursts.describe.tracks import Track
from decode.bursts.detect.extent import LEVEL_STEP, PAUSE_S
from decode.channel import Channel
from decode.residues import Floats

FAINT = 10.0  # the SNR under which a steady thing shows only now and then, so that its edges say nothing
CLEAR = 100.0  # over the skirts that were measured round it; in the benchmark, their own lumps stayed under this
_EDGE_SLICES, _EDGE_SHARE = 2, 0.02  # two edges count as one within so many slices, and this share of the length
_RELATED = 0.3  # the correlation of two lobes' envelopes is -1, and of two of the four of 4-FSK, -1/3
_SIGMAS = 5.0  # by which a correlation must differ from 0
_KEYED = 0.5  # an envelope's σ over its mean: 1 for on-off keying, and less for fading or noise
_OFF = 4.0  # under a quarter of its level, a transmitter is between pulses
_STEADY = 1e-3  # of its power squared: an envelope with no more variance than this tells nothing by its changes


class Scene(NamedTuple):
    """What is known of the rig and the run.

    Attributes:
        one_converter: All the receivers are branches of one.
        is_sampled, is_seen: Whether there are samples on both sides of a moment; and whether none are silent either.
    """

    channels: Sequence[Channel]
    one_converter: bool
    is_sampled: Callable[[float], bool]
    is_seen: Callable[[float], bool]


def is_faint(track: Track) -> bool:
    return track.snr < FAINT


def is_clear(track: Track, ratio: float = CLEAR) -> bool:
    """Return whether a track stands clear of the noise, and of the skirts of stronger signals."""
    return min(track.snr, track.contrast) > ratio


def is_click(track: Track) -> bool:
    """Return whether a track is as brief as the splatter of one edge, and not clear of what lies round it."""
    return (track.stop_s - track.start_s) * track.last.cell_hz < 2 * _EDGE_SLICES and not is_clear(track)


def is_steady(track: Track, scene: Scene) -> bool:
    """Return whether a track has not been seen to start or to stop."""
    return not (scene.is_sampled(track.start_s) or scene.is_sampled(track.stop_s))


def gap_hz(track: Track, other: Track) -> float:
    """Return the room between two bands, which is negative if they overlap."""
    return max(other.band_hz[0] - track.band_hz[1], track.band_hz[0] - other.band_hz[1])


def shared_s(track: Track, other: Track) -> float:
    """Return the time from the later start to the earlier stop, which is negative if there is a pause between them."""
    return min(track.stop_s, other.stop_s) - max(track.start_s, other.start_s)


def is_within(track: Track, main: Track) -> bool:
    """Return whether a track is on only while another is."""
    slack_s = _slack_s(track, main)
    return main.start_s - slack_s < track.start_s and track.stop_s < main.stop_s + slack_s


def shared_edges(track: Track, others: Sequence[Track]) -> list[float]:
    """Return those of a track's two edges that are also edges of the time for which some others are all on."""
    edges_s = (track.start_s, max(each.start_s for each in others)), (track.stop_s, min(each.stop_s for each in others))
    return [theirs_s for mine_s, theirs_s in edges_s if abs(mine_s - theirs_s) < _slack_s(track, others[0])]


def are_together(track: Track, main: Track, scene: Scene) -> bool:
    """Return whether two start and stop together. All that is on when a run begins and when it ends only seems to."""
    edges_s = shared_edges(track, [main])
    sharp = track.edge_s + main.edge_s < PAUSE_S
    is_known = scene.is_sampled if gap_hz(track, main) < 0 else scene.is_seen
    return sharp and len(edges_s) == 2 and any(map(is_known, edges_s)) and not differ_in_keying(track, main)


def follows(track: Track, parents: Sequence[Track], scene: Scene) -> bool:
    """Return whether a track is keyed like one of some others, or starts and stops with the time that they share."""
    if any(are_keyed_alike(track, each) for each in parents):
        return True
    edges_s = shared_edges(track, parents)
    return len(edges_s) == 2 and any(map(scene.is_sampled, edges_s)) and not differ_in_keying(track, parents[0])


def may_follow(track: Track, main: Track, scene: Scene) -> bool:
    """Return whether a track follows another, has one of its edges to the slice, or is too faint to say otherwise."""
    edges_s = (track.start_s, main.start_s), (track.stop_s, main.stop_s)
    slack_s = _EDGE_SLICES / main.last.cell_hz + track.edge_s
    one_edge = any(abs(mine_s - theirs_s) < slack_s and scene.is_sampled(mine_s) for mine_s, theirs_s in edges_s)
    return (
        is_faint(track)
        or is_click(track)
        or follows(track, [main], scene)
        or (one_edge and not differ_in_keying(track, main))
    )


def are_keyed_alike(track: Track, main: Track) -> bool:
    """Return whether two envelopes rise and fall together."""
    return correlation(*_envelopes(track, main)) > 0


def take_turns(track: Track, main: Track) -> bool:
    """Return whether two last about as long, and their sum is steadier than they are, as with the lobes of FSK."""
    if 2 * shared_s(track, main) < max(track.stop_s, main.stop_s) - min(track.start_s, main.start_s):
        return False
    one, other = _envelopes(track, main)
    sending = one + other > max(track.power, main.power) / _OFF  # the pauses that they share would hide it
    # Go by changes from slice to slice, so that a slow change in the level of both does not matter.
    steps = sending[1:] & sending[:-1]
    one, other = np.diff(one)[steps], np.diff(other)[steps]
    squares = np.square(one) + np.square(other) + _STEADY * track.power * main.power
    changes = squares.sum() ** 2 / (squares @ squares + 1e-300)  # how many of the steps have a say
    return bool(-2 * (one @ other) > squares.sum() * _least_correlation(changes))


def hand_over(track: Track, main: Track) -> bool:
    """Return whether two have one level, and each is on just when the other is not."""
    if not 1 / 2 < track.power / main.power < 2 or shared_s(track, main) < -_EDGE_SLICES / main.last.cell_hz:
        return False
    one, other = (each.envelope.over(track.envelope.first, track.envelope.stop) for each in (track, main))
    both = np.minimum(one, other) > track.power / _OFF
    return bool(both.sum() < _EDGE_SLICES + (one > track.power / _OFF).sum() / _OFF)


def draws_on(track: Track, main: Track) -> bool:
    """Return whether another loses about as much power as a track has, just while that is on."""
    mine = track.envelope.values
    theirs = main.envelope.over(track.envelope.first, track.envelope.stop)
    lost = float((main.envelope.values.mean() - theirs) @ mine)
    return bool(1 / _OFF < lost / (mine @ mine + 1e-300) < 2)


def differ_in_keying(track: Track, main: Track) -> bool:
    """Return whether both are plainly keyed on and off, and neither together nor in turn."""
    one, other = _envelopes(track, main)
    if len(one) < _SIGMAS**2 / _RELATED or is_faint(track) or any(e.std() <= _KEYED * e.mean() for e in (one, other)):
        return False
    alone = one[other < main.power / LEVEL_STEP].sum() > one.sum() / (_OFF + 1)
    return bool(alone) and not take_turns(track, main)


def correlation(one: Floats, other: Floats) -> float:
    """Return that of two envelopes, or 0 if it is slight or could be chance."""
    if len(one) < _SIGMAS or not (one.any() and other.any()):
        return 0.0
    one, other = one / one.mean() - 1, other / other.mean() - 1
    variances = one.var() + _STEADY, other.var() + _STEADY
    value = float(one @ other) / len(one) / math.sqrt(variances[0] * variances[1])
    # Neighbouring slices are alike in a slowly keyed signal, so only its changes are evidence.
    changes = (
        min(np.square(np.diff(each)).sum() / variance for each, variance in zip((one, other), variances, strict=True))
        / 2
    )
    return value * (abs(value) > _least_correlation(changes))


def _least_correlation(count: float) -> float:
    """The least that so many independent values do not reach by chance, and that matters."""
    return max(_RELATED, _SIGMAS / math.sqrt(count + _SIGMAS**2 + 2))


def _slack_s(track: Track, main: Track) -> float:
    length_s = main.stop_s - main.start_s
    return _EDGE_SLICES / main.last.cell_hz + _EDGE_SHARE * length_s + track.edge_s + main.edge_s


def _envelopes(track: Track, main: Track) -> tuple[Floats, Floats]:
    """Both, over the slices that they share, less those at the ends, in which they rise together."""
    first = max(track.envelope.first, main.envelope.first) + _EDGE_SLICES
    stop = max(min(track.envelope.stop, main.envelope.stop) - _EDGE_SLICES, first)
    return track.envelope.over(first, stop), main.envelope.over(first, stop)
