"""The two kinds of task that a replay is shared out as: measuring a slice of one feed, and decoding a leg.

What passes from the one to the other is pickled, so that whoever hands out the tasks need not look into it. It
stays among our own processes, or goes through Dask, which pickles everything. Spectra are by far the largest
part and the tones do not need them, so they wait with whoever hands out the tasks.
"""

import math
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

import msgspec

from dsp.averaging.periodogram import Periodogram
from dsp.spectrogram import Spectrogram
from flows.pipeline.dividing import replayed
from flows.pipeline.fusing import Fuser
from flows.pipeline.measuring import measured
from flows.pipeline.parts import Measurement
from flows.pipeline.piloting import leg_of, richness
from flows.pipeline.results import Estimate
from flows.rig.setup import Setup
from radio import Recording, Source, SourceError

SLICE_SAMPLES = 1 << 22  # a tenth of a second of work or so, against the millisecond that a task costs
Going = Callable[[], bool]  # whether the result is still wanted


class Spectra(NamedTuple):
    """Those of one channel's frame."""

    spectrogram: Spectrogram | None
    periodogram: Periodogram | None


class Packed(NamedTuple):
    """One channel's part of a frame."""

    frame: int
    channel: str
    richness: int
    pickled: bytes
    spectra: Spectra


def legs(setup: Setup, trunks: Sequence[Source], duration_s: float | None) -> Iterator[list[range]]:
    """Yield each leg that has samples within a duration, as its slices."""
    feeds = zip(trunks, setup.feeds, strict=True)
    recordings = [(source, feed.delay_s) for source, feed in feeds if isinstance(source, Recording)]
    fastest_hz = max(recording.streams[0].rate_hz for recording, _ in recordings)
    length, stop = math.ceil(SLICE_SAMPLES / (fastest_hz * setup.frame_s)), setup.first_frame
    end = setup.first_frame + setup.frames_in(duration_s) if duration_s else math.inf
    while stop < end:
        times_s = [(each.next_sample_s(stop * setup.frame_s - delay_s), delay_s) for each, delay_s in recordings]
        if not (starts_s := [time_s + delay_s for time_s, delay_s in times_s if time_s is not None]):
            return
        leg = leg_of(setup, max(math.floor(min(starts_s) / setup.frame_s), stop))  # a pause takes no work
        leg, stop = range(leg.start, int(min(leg.stop, end))), leg.stop
        yield [leg[first : first + length] for first in range(0, len(leg), length)]


@lru_cache(maxsize=128)
def _opened(packed_setup: bytes, number: int, run: str) -> tuple[Setup, Source]:
    setup = msgspec.msgpack.decode(packed_setup, type=Setup)
    if setup.live:  # a radio, and above all a command, comes only from this host's own rig file
        raise SourceError("only recordings can be read")
    return setup, setup.trunk(setup.feeds[number])


def measure_slice(
    packed_setup: bytes, number: int, frames: range, run: str, going: Going = lambda: True
) -> list[Packed]:
    """Read and measure some frames of one feed. `run` tells this replay from others, whose files may have differed."""
    setup, trunk = _opened(packed_setup, number, run)
    parts = takewhile(lambda _: going(), replayed(setup, setup.feeds[number], trunk, frames.start, frames.stop))
    return [_packed(part) for part in measured(parts, setup) if isinstance(part, Measurement)]


def _packed(part: Measurement) -> Packed:
    pickled = pickle.dumps(replace(part, spectrogram=None, periodogram=None))
    return Packed(part.index, part.stream.name, richness(part), pickled, Spectra(part.spectrogram, part.periodogram))


def unpacked(parts: list[bytes]) -> dict[str, Measurement | None]:
    """Return the channels of one frame."""
    return {part.stream.name: part for part in map(pickle.loads, parts)}


def leg_task(fuser: Fuser, frames: dict[int, list[bytes]]) -> bytes:
    """Return what `decode_leg` takes."""
    return pickle.dumps((fuser, frames))


def decode_leg(task: bytes, going: Going = lambda: True) -> tuple[bytes, Fuser]:
    """Return a leg's estimates, packed and with no tracks yet, and the fuser as it is after them."""
    fuser, frames = pickle.loads(task)
    estimates = [fuser.fuse(index, unpacked(frames[index])) for index in sorted(frames) if going()]
    return msgspec.msgpack.encode(estimates), fuser


def estimates_in(packed: bytes, spectra: Mapping[tuple[int, str], Spectra]) -> Iterator[Estimate]:
    """Yield those that `decode_leg` has packed, with their spectra, which are given by frame and channel."""
    for estimate in msgspec.msgpack.decode(packed, type=list[Estimate]):
        for name, state in estimate.channels.items():
            if any(own := spectra[estimate.index, name]):
                estimate.channels[name] = replace(state, **own._asdict())
        yield estimate
