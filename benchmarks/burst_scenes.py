"""Random scenes of packets for the simulator, and the burst decoder's score on one."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from decode.reports.tallies import tally
from flows.pipeline.frame_divider import replayed
from flows.pipeline.measurement import measured
from flows.pipeline.parts import ChannelFrame
from flows.pipeline.steps import fused
from flows.pipeline.surveyor import surveys
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate

RATES_HZ = (2_113_373.0, 2_287_051.0, 2_399_861.0, 2_531_237.0)
OFFSETS_HZ = (-280e3, -70e3, 160e3, 340e3)
ISM_HZ, WIDE_HZ = (902e6, 928e6), (300e6, 930e6)
NOISE_DBFS = -110.0  # in one hertz of a receiver, after folding
CELL_HZ = 4e3


@dataclass
class Scene:
    """A rig and its transmitters. `slack` is the error in hertz and seconds that all its receivers may share.

    `spoil(samples, times_s, stream)` changes each frame's samples, and `added` lists any transmissions that it adds.
    """

    band_hz: tuple = ISM_HZ
    duration_s: float = 0.4
    rates_hz: tuple = RATES_HZ
    transmitters: list = field(default_factory=list)
    flaws: list = field(default_factory=lambda: [{}] * 8)
    keys: dict = field(default_factory=dict)
    slack: tuple = (0.0, 0.0)
    seed: int = 0
    spoil: Callable | None = None
    added: list = field(default_factory=list)

    def setup(self):
        low_hz, high_hz = self.band_hz
        receivers = [
            {
                "driver": "simulator",
                "rate_hz": rate_hz,
                "center_hz": (low_hz + high_hz) / 2 + OFFSETS_HZ[number % 4],
                "noise_dbfs_per_hz": NOISE_DBFS - 10 * math.log10(max((high_hz - low_hz) / rate_hz, 1)),
            }
            | self.flaws[number]
            for number, rate_hz in enumerate(self.rates_hz)
        ]
        document = {"band_hz": self.band_hz, "receiver": receivers, "transmitter": self.transmitters}
        document |= {"simulation": {"paced": False, "seed": self.seed}, "bursts": True} | self.keys
        return set_up(validate(document, Rig), check=False)

    def planted(self):
        transmitters = self.setup().rig.receiver_context.transmitters
        return [each for sender in transmitters for each in sender.transmissions(0, self.duration_s)] + self.added

    def estimates(self):
        setup = self.setup()
        stop = setup.frames_in(self.duration_s)
        feeds = (replayed(setup, feed, setup.raw_source(feed), 0, stop) for feed in setup.feeds)
        frames = map(self._spoilt, heapq.merge(*feeds, key=lambda part: part.index))
        return fused(setup, measured(frames, setup))

    def _spoilt(self, frame):
        if not self.spoil or not isinstance(frame, ChannelFrame):
            return frame
        samples = frame.stream.datatype.to_float(frame.samples).copy()
        first = math.ceil(frame.index * frame.frame_ns / 1e9 * frame.stream.rate_hz)
        self.spoil(samples, (first + np.arange(len(samples))) / frame.stream.rate_hz, frame.stream)
        return replace(frame, samples=samples.view(np.float32).reshape(frame.samples.shape))

    def surveys(self):
        return list(surveys(self.setup(), self.estimates()))

    def bursts(self):
        return [burst for survey in self.surveys() for burst in survey.bursts]

    def score(self):
        return tally(self.planted(), self.bursts(), CELL_HZ, self.slack)


def packet(frequency_hz, start_s, duration_s, width_hz, snr_db, kind="gfsk"):
    """A transmitter that sends once. The SNR is over a receiver's noise in its width, or in one cell."""
    modulation = {
        "gfsk": {"modulation_hz": width_hz / 1.2, "deviation_hz": width_hz / 2.4},
        "fsk": {"modulation_hz": width_hz / 8, "deviation_hz": width_hz / 2.4},
        "ook": {"modulation_hz": width_hz / 4},
        "fm": {"modulation_hz": min(width_hz / 20, 3e3), "deviation_hz": width_hz / 2.1},
        "chirp": {
            "modulation_hz": max(width_hz / 256, min(3 / duration_s, width_hz / 8)),
            "deviation_hz": width_hz / 1.9,
        },
    }[kind]
    timing = {"start_s": float(start_s), "on_s": float(duration_s), "off_s": 1e3}
    power_dbfs = float(snr_db + NOISE_DBFS + 10 * math.log10(max(width_hz, CELL_HZ)))
    table = {"frequency_hz": float(frequency_hz), "power_dbfs": power_dbfs} | timing
    return table | {"modulation": kind} | {key: float(hz) for key, hz in modulation.items()} if width_hz else table


def places_hz(rng, band_hz, widths_hz):
    """Random frequencies at which signals of these widths keep clear of each other, and of the band's edges."""
    order = rng.permutation(len(widths_hz))
    room_hz = 2.5 * np.asarray(widths_hz, float)[order] + 30e3
    free_hz = band_hz[1] - band_hz[0] - room_hz.sum()
    places = band_hz[0] + np.sort(rng.uniform(0, free_hz, len(order))) + np.cumsum(room_hz) - room_hz / 2
    return places[np.argsort(order)]


def alike(seed, band_hz=ISM_HZ, duration_s=3e-3, width_hz=65e3, snr_db=15.0, together=1):
    """Packets that differ only in their data, `together` of them at a time."""
    rng, step_s = np.random.default_rng(seed), 1.3 * duration_s + 5e-3
    turns = max(min(int(0.3 / step_s), 24 // together, int(8e6 / (width_hz + 1)) // together), 1)
    frequencies_hz = places_hz(rng, band_hz, [width_hz] * (turns * together))
    starts_s = (
        0.02 + step_s * np.repeat(np.arange(turns), together) + rng.uniform(0, 0.3 * duration_s, turns * together)
    )
    starts_s += rng.uniform(0, 0.02)
    transmitters = [packet(hz, s, duration_s, width_hz, snr_db) for hz, s in zip(frequencies_hz, starts_s, strict=True)]
    return Scene(
        band_hz, 0.02 * math.ceil(starts_s.max() / 0.02 + duration_s / 0.02 + 1), transmitters=transmitters, seed=seed
    )


def mixed(seed, band_hz=ISM_HZ, count=12):
    """Packets of every kind, from 0.3 to 300 ms long, from carriers to 600 kHz wide, and 10 to 40 dB over the noise."""
    rng = np.random.default_rng(seed)
    widths_hz = np.exp(rng.uniform(math.log(8e3), math.log(600e3), count)) * (rng.random(count) > 0.15)
    transmitters = []
    for frequency_hz, width_hz in zip(places_hz(rng, band_hz, widths_hz), widths_hz, strict=True):
        shortest_s = max(0.3e-3, 100 / width_hz if width_hz else 0)  # room for some tens of symbols
        duration_s = math.exp(rng.uniform(math.log(shortest_s), math.log(0.3)))
        kind = str(rng.choice(["gfsk", "fsk", "ook", "fm", "chirp"]))
        start_s = rng.uniform(0.01, 0.39 - duration_s)
        transmitters.append(packet(frequency_hz, start_s, duration_s, width_hz, rng.uniform(10, 40), kind))
    return Scene(band_hz, transmitters=transmitters, seed=seed)


def flawed(scene, flaw):
    """Give a scene's rig one of `FLAWS`, of which the user says nothing unless its name does."""
    rng = np.random.default_rng([scene.seed, 1])

    def each(**ranges):
        return [{key: float(rng.uniform(*span)) for key, span in ranges.items()} for _ in range(4)]

    match flaw:
        case "free clocks" | "free clocks, stated":
            scene.flaws = each(clock_error_ppm=(-20, 20), late_s=(-0.01, 0.01), dc_dbfs=(-40, -30))
            scene.keys, scene.slack = {"clock_ppm": 25} if "stated" in flaw else {}, (25e-6 * scene.band_hz[1], 0.01)
        case "gains and fading":
            scene.flaws = each(gain_db=(-10, 0), fading_db=(6, 6))
        case "images, one centre":
            center = {"center_hz": sum(scene.band_hz) / 2, "datatype": "cs16"}
            scene.flaws = [flaws | center for flaws in each(image_db=(-35, -25), dc_dbfs=(-40, -30))]
        case "distortion":
            scene.flaws = each(third_harmonic_dbc=(-20, -10), image_db=(-40, -30))
        case "round rates":
            scene.rates_hz = 2.0e6, 2.4e6, 2.5e6
        case "three receivers" | "two receivers":
            scene.rates_hz = RATES_HZ[1:] if "three" in flaw else RATES_HZ[::3]
        case "real samples":
            scene.rates_hz = tuple(2 * rate_hz for rate_hz in RATES_HZ)
            scene.flaws = [{"center_hz": 0.0, "datatype": "f32"}] * 4
        case "strangers":
            low_hz, high_hz = scene.band_hz
            scene.flaws = [{"passband_hz": (low_hz, 2 * high_hz - low_hz)}] * 4
            for table in scene.transmitters[::3]:
                table["frequency_hz"] += high_hz - low_hz
        case "a deaf receiver":
            scene.flaws = [{}, {"passband_hz": scene.band_hz, "gain_db": -80.0}, {}, {}]
    return scene


FLAWS = (
    *("none", "free clocks, stated", "free clocks", "gains and fading", "images, one centre", "distortion"),
    *("real samples", "three receivers", "two receivers", "round rates", "strangers", "a deaf receiver"),
)
