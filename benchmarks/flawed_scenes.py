"""Random rigs and scenes with the ordinary flaws of receivers, mixed.

The ranges are chosen to span what cheap radios and bench digitisers do; none was measured. Rates are about a fifth of
a radio's, and frequencies with them, so that a scene is quick to make.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decode import Channel, resolvable_band_hz
from radio.simulator.front_end import SUPPLY_HARMONICS

Table = dict[str, Any]

FRAME_S = 0.02
CLEAN_SHARE = 0.1
CLOCK_EVERY = 10  # one in so many scenes is a board's clocks
USUAL_CHANCE = 0.17  # two or three flaws in a scene
CHANCES = {"round rates": 0.35, "raster": 0.35}  # these do harm mostly together
TWIN_HZ = 0.25 / FRAME_S  # residues this close count as the same, as in the check of a live rig
TRAITS = ("real samples", "two receivers", "true harmonics", "true pairs")


@dataclass(frozen=True)
class Scene:
    """A rig document and what was planted in it.

    Attributes:
        flaws, traits: From FLAWS and TRAITS. A trait is no flaw, but a cure for one may cost it recall.
        wanted: The transmitters that should be reported, as tables of the document.
        unwanted: What is truly at the receivers' inputs too, and is neither missed nor wrong.
    """

    document: Table
    flaws: tuple[str, ...]
    traits: tuple[str, ...]
    frames: int
    wanted: tuple[Table, ...]
    unwanted: tuple[Table, ...]


@dataclass
class _Draft:
    """A scene in the making. Its levels are in dB over the noise in one bin, which is at `floor_dbfs`."""

    rng: np.random.Generator
    real: bool
    band_hz: tuple[float, float]
    receivers: list[Table]
    keys: Table = field(default_factory=dict)
    carriers: list[Table] = field(default_factory=list)
    outsiders: list[Table] = field(default_factory=list)
    picked_up: list[Table] = field(default_factory=list)
    raster_hz: float = 0.0
    floor_dbfs: float = -100.0

    def uniform(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def anyone(self) -> Table:
        return self.receivers[self.rng.integers(len(self.receivers))]

    def scatter(self, key: str, low: float, high: float) -> None:
        """Give each receiver its own value."""
        for receiver in self.receivers:
            receiver[key] = self.uniform(low, high)

    def frequency_hz(self) -> float:
        """Anywhere in the band, or on a channel of the raster that is still free."""
        while True:
            frequency_hz = self.uniform(*self.band_hz)
            if self.raster_hz:
                frequency_hz = self.raster_hz * round(frequency_hz / self.raster_hz)
            if self.is_free(frequency_hz):
                return frequency_hz

    def is_free(self, frequency_hz: float) -> bool:
        taken = any(abs(carrier["frequency_hz"] - frequency_hz) < 1 for carrier in self.carriers)
        return self.band_hz[0] < frequency_hz < self.band_hz[1] and not taken

    def add(self, frequency_hz: float, snr_db: float, **keys: Any) -> None:
        self.carriers.append({"frequency_hz": frequency_hz, "snr_db": snr_db, **keys})

    def has_twin(self, frequency_hz: float) -> bool:
        """Whether sound receivers would show some tone of the band just as those that hear show this one."""
        hearing = [receiver for receiver in self.receivers if "deaf_db" not in receiver]
        channels = [_channel(receiver) for receiver in hearing]
        seen_hz = [
            channel.fold(2 * channel.center_hz - frequency_hz if receiver.get("swap_iq") else frequency_hz)
            for channel, receiver in zip(channels, hearing, strict=True)
        ]
        first, (low_hz, high_hz) = channels[0], self.band_hz
        folds = np.arange((low_hz - first.center_hz) // first.rate_hz, (high_hz - first.center_hz) / first.rate_hz + 1)
        signs = (1, -1) if self.real else (1,)
        twins_hz = [hz for sign in signs for hz in first.center_hz + first.rate_hz * folds + sign * seen_hz[0]]
        return any(
            all(
                abs(math.remainder(c.fold(hz) - r, c.rate_hz)) < TWIN_HZ for c, r in zip(channels, seen_hz, strict=True)
            )
            for hz in twins_hz
            if low_hz <= hz <= high_hz
        )


def draw(seed: int, index: int) -> Scene:
    """Return scene number `index` of a series. It depends on nothing but the two numbers."""
    rng = np.random.default_rng([seed, index])
    if index % CLOCK_EVERY == CLOCK_EVERY - 1:
        return _bench_scene(rng)
    real, clean = bool(rng.random() < 0.25), rng.random() < CLEAN_SHARE
    flaws: list[str] = []
    while not clean and not flaws:
        flaws = [name for name in _MIXED if rng.random() < CHANCES.get(name, USUAL_CHANCE)]
        flaws = [name for name in flaws if not (real and name in ("tuning error", "swapped I/Q"))]
    if {"undeclared crystals", "declared crystals"} <= {*flaws}:
        flaws.remove("declared crystals")
    draft = _rig(rng, real, "round rates" in flaws)
    if "raster" in flaws:
        draft.raster_hz = float(rng.choice([5e3, 10e3, 12.5e3, 20e3, 25e3] + [50e3, 100e3] * _is_wide(draft)))
    for _ in range(int(_log_uniform(rng, 1, 41))):
        draft.add(draft.frequency_hz(), draft.uniform(18, 60))
    traits = ["real samples"] * real + ["two receivers"] * (len(draft.receivers) == 2)
    if rng.random() < 0.25 and _add_relatives(draft):
        traits.append("true harmonics" if real else "true pairs")
    # A flaw that could not be planted returns False.
    flaws = [name for name in flaws if name not in _PLANTERS or _PLANTERS[name](draft) is not False]
    return _finish(draft, flaws, traits)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _is_wide(draft: _Draft) -> bool:
    """Whether a raster of 100 kHz has room for the most carriers that a scene holds."""
    return draft.band_hz[1] - draft.band_hz[0] > 10e6


def _channel(receiver: Table) -> Channel:
    return Channel(receiver["rate_hz"], receiver["center_hz"], real=not receiver["datatype"].startswith("c"))


def _rig(rng: np.random.Generator, real: bool, round_rates: bool) -> _Draft:
    """Draw rates, centres and a band until the rates resolve the band for one tone."""
    while True:
        count, typical_hz = int(rng.choice([2, 3, 3, 4, 4, 5, 6])), _log_uniform(rng, 270e3, 800e3)
        step_hz = int(rng.choice([10e3, 20e3, 50e3, 100e3])) if round_rates else 1
        least, most = math.ceil(0.75 * typical_hz / step_hz), math.floor(1.25 * typical_hz / step_hz)
        steps = rng.integers(least, most + 1, count).tolist()
        if len({*steps}) < count or (not round_rates and math.lcm(*steps) < math.prod(steps)):
            continue
        width_hz = round(typical_hz * _log_uniform(rng, 10, 400), -5)
        low_hz = 0.0 if rng.random() < 0.4 else round(typical_hz * rng.uniform(0, 40 if real else 800), -5)
        centers_hz = np.full(count, 0.0 if real else round(low_hz + width_hz / 2, -5))
        if not real and rng.random() < 0.4:
            centers_hz += (typical_hz * rng.uniform(-1, 1, count) / 8).round(-4 if round_rates else -3)
        receivers = [
            {
                "driver": "simulator",
                "rate_hz": float(step_hz * n),
                "center_hz": hz,
                "datatype": "f32" if real else "cf32",
            }
            for n, hz in zip(steps, centers_hz.tolist(), strict=True)
        ]
        band_hz = low_hz, low_hz + width_hz
        if resolvable_band_hz([_channel(receiver) for receiver in receivers], band_hz, TWIN_HZ / 2) == band_hz:
            return _Draft(rng, real, band_hz, receivers)


def _add_relatives(draft: _Draft) -> bool:
    """Plant true signals that look like flaws: a transmitter's own harmonics, or a pair about the centre."""
    before = len(draft.carriers)
    for carrier in draft.carriers[: draft.rng.integers(1, 4)]:
        frequency_hz, snr_db = carrier["frequency_hz"], carrier["snr_db"]
        if not draft.real:
            if draft.is_free(mirror_hz := 2 * draft.receivers[0]["center_hz"] - frequency_hz):
                draft.add(mirror_hz, max(snr_db - draft.uniform(0, 10), 18))
            continue
        for order in (2, 3):
            if draft.is_free(order * frequency_hz):
                carrier["snr_db"] = max(snr_db, 48)
                draft.add(order * frequency_hz, carrier["snr_db"] - draft.uniform(10, 30), harmonic=(order, carrier))
    return len(draft.carriers) > before


def _undeclared_crystals(draft: _Draft) -> None:
    most_ppm = _log_uniform(draft.rng, 0.02, 20)
    draft.scatter("clock_error_ppm", -most_ppm, most_ppm)


def _declared_crystals(draft: _Draft) -> None:
    draft.keys["clock_ppm"] = most_ppm = float(draft.rng.choice([0.5, 1, 2, 10, 20]))
    draft.scatter("clock_error_ppm", -most_ppm, most_ppm)


def _overdrive(draft: _Draft, peak_dbfs: float) -> None:
    """Have one to three strong carriers together reach a peak level."""
    if not any(carrier["snr_db"] >= 70 for carrier in draft.carriers):
        for _ in range(draft.rng.integers(1, 4)):
            draft.add(draft.frequency_hz(), draft.uniform(75, 90))
    amplitude = sum(10 ** (carrier["snr_db"] / 20) for carrier in draft.carriers if carrier["snr_db"] >= 70)
    draft.floor_dbfs = peak_dbfs - 20 * math.log10(amplitude)


def _bent_adc(draft: _Draft) -> None:
    _overdrive(draft, draft.uniform(-6, -1))
    for key in ("second_harmonic_dbc", "third_harmonic_dbc"):
        typical_dbc = draft.uniform(-70, -45)
        draft.scatter(key, typical_dbc - 3, typical_dbc + 3)


def _clipping(draft: _Draft) -> None:
    _overdrive(draft, draft.uniform(0.5, 6))
    for receiver in draft.receivers:
        receiver["datatype"] = "s16" if draft.real else "cs16"


def _drift(draft: _Draft) -> None:
    gap_s, typical_hz_per_s = draft.uniform(1, 5), _log_uniform(draft.rng, 0.3, 10)
    for turn, receiver in enumerate(draft.receivers):
        receiver["late_s"] = turn * gap_s
    for carrier in draft.carriers + [each for each in draft.outsiders if "harmonic" in each]:
        order, fundamental = carrier.get("harmonic", (0, None))
        own_hz_per_s = float(draft.rng.normal(0, typical_hz_per_s))
        carrier["drift_hz_per_s"] = order * fundamental["drift_hz_per_s"] if order else own_hz_per_s


def _late_receiver(draft: _Draft) -> None:
    late = draft.anyone()
    late["late_s"] = late.get("late_s", 0) + FRAME_S * draft.uniform(0.2, 2)
    for _ in range(draft.rng.integers(1, 4)):
        first_hz, *hops_hz = (draft.frequency_hz() for _ in range(12))
        draft.add(first_hz, draft.uniform(30, 60), hops_hz=hops_hz, dwell_s=FRAME_S * draft.uniform(0.5, 3))


def _phase_noise(draft: _Draft) -> None:
    walk_rad = _log_uniform(draft.rng, 0.02, 0.5)  # in a frame
    linewidth_hz = walk_rad**2 / (2 * math.pi * FRAME_S)
    draft.scatter("linewidth_hz", linewidth_hz / 2, 2 * linewidth_hz)


def _tuning_error(draft: _Draft) -> None:
    most_hz = _log_uniform(draft.rng, 1, 100)
    draft.scatter("tuning_offset_hz", -most_hz, most_hz)


def _unequal_gains(draft: _Draft) -> None:
    draft.scatter("gain_db", -draft.uniform(3, 20), 0)
    draft.anyone()["gain_db"] = 0.0  # so that an overdriven scene still is


def _fading(draft: _Draft) -> None:
    fading_db = draft.uniform(3, 30)
    draft.scatter("fading_db", fading_db, fading_db)


def _deaf_receiver(draft: _Draft) -> None:
    draft.anyone()["deaf_db"] = draft.uniform(30, 80)


def _leakage(draft: _Draft) -> bool:
    """Leave out a signal whose aliases all agree with one tone of the band: nothing could tell the two apart."""
    (low_hz, high_hz), leakage_db = draft.band_hz, draft.uniform(-60, -25)
    for _ in range(draft.rng.integers(1, 6)):
        beyond_hz = (high_hz - low_hz) * draft.uniform(0.01, 0.5)
        frequency_hz = low_hz - beyond_hz if low_hz > beyond_hz and draft.rng.random() < 0.5 else high_hz + beyond_hz
        if not draft.has_twin(frequency_hz):
            draft.outsiders.append({"frequency_hz": frequency_hz, "snr_db": draft.uniform(20, 50) - leakage_db})
    draft.scatter("leakage_db", leakage_db - 3, leakage_db + 3)
    return bool(draft.outsiders)


def _supply(draft: _Draft) -> None:
    supply_hz, level_dbfs = draft.uniform(15e3, 150e3), draft.floor_dbfs + draft.uniform(30, 50)
    count = len(draft.receivers) if draft.rng.random() < 0.6 else draft.rng.integers(1, len(draft.receivers))
    for index in draft.rng.permutation(len(draft.receivers))[:count]:
        draft.receivers[index] |= {"supply_hz": supply_hz, "supply_dbfs": level_dbfs + draft.uniform(-3, 3)}
    if draft.real:  # with no mixer, the lines really are at the input
        draft.picked_up += [{"frequency_hz": order * supply_hz} for order in range(1, SUPPLY_HARMONICS + 1)]


def _dc_and_images(draft: _Draft) -> None:
    draft.scatter("dc_dbfs", draft.floor_dbfs + 30, draft.floor_dbfs + 60)
    if not draft.real:
        typical_db = draft.uniform(-45, -25)
        draft.scatter("image_db", typical_db - 5, typical_db + 5)


def _swapped_iq(draft: _Draft) -> bool:
    """Undo a swap that turns every carrier into another tone of the band: nothing could show it."""
    swapped = draft.anyone()
    swapped["swap_iq"] = True
    if all(draft.has_twin(carrier["frequency_hz"]) for carrier in draft.carriers):
        del swapped["swap_iq"]
    return "swap_iq" in swapped


# In the order of planting. Strong carriers set the floor and drift, hoppers do not drift, and twins need hearing.
_PLANTERS: dict[str, Callable[[_Draft], bool | None]] = {
    "undeclared crystals": _undeclared_crystals,
    "declared crystals": _declared_crystals,
    "bent ADC": _bent_adc,
    "clipping": _clipping,
    "drift between captures": _drift,
    "late receiver": _late_receiver,
    "phase noise": _phase_noise,
    "tuning error": _tuning_error,
    "unequal gains": _unequal_gains,
    "fading": _fading,
    "deaf receiver": _deaf_receiver,
    "leakage": _leakage,
    "supply pickup": _supply,
    "DC and images": _dc_and_images,
    "swapped I/Q": _swapped_iq,
}
_MIXED = (*CHANCES, *_PLANTERS)
FLAWS = (*_MIXED, "clocks")
_BENCH_FLAWS = ("undeclared crystals", "drift between captures", "unequal gains", "DC and images")


def _bench_scene(rng: np.random.Generator) -> Scene:
    """One or two clocks with up to 200 harmonics, and a few carriers, at real rates divided from one crystal."""
    while True:
        crystal_hz, dividers = float(rng.choice([24e6, 48e6, 72e6])), rng.choice(range(60, 130), 4, replace=False)
        receivers = [
            {"driver": "simulator", "rate_hz": crystal_hz / n, "center_hz": 0.0, "datatype": "f32", "leakage_db": 0.0}
            for n in dividers[: rng.integers(3, 5)].tolist()
        ]
        band_hz = 0.0, round(crystal_hz * rng.uniform(0.1, 0.45), -5)
        if resolvable_band_hz([_channel(receiver) for receiver in receivers], band_hz, TWIN_HZ / 2) == band_hz:
            break
    draft = _Draft(rng, True, band_hz, receivers)
    for _ in range(rng.integers(1, 3)):
        _add_clock(draft)
    for _ in range(rng.integers(4)):
        draft.add(draft.frequency_hz(), draft.uniform(18, 60))
    flaws = [name for name in _BENCH_FLAWS if rng.random() < USUAL_CHANCE]
    for name in flaws:
        _PLANTERS[name](draft)
    return _finish(draft, [*flaws, "clocks"], ["real samples"])


def _add_clock(draft: _Draft) -> None:
    """A square wave of some duty, that rolls off from harmonic 10 to 200. Faint harmonics are unwanted."""
    clock_hz = draft.band_hz[1] * _log_uniform(draft.rng, 0.03, 0.9)
    duty, corner = draft.uniform(0.2, 0.5), _log_uniform(draft.rng, 10, 200)
    draft.add(clock_hz, snr_db := draft.uniform(45, 75))
    fundamental = draft.carriers[-1]
    for order in range(2, 201):
        ratio = math.sin(math.pi * duty * order) / math.sin(math.pi * duty) / order / (1 + (order / corner) ** 2)
        level_db = 20 * math.log10(abs(ratio))
        table = {"frequency_hz": order * clock_hz, "snr_db": snr_db + level_db, "harmonic": (order, fundamental)}
        if table["snr_db"] > 0:
            is_wanted = order * clock_hz < draft.band_hz[1] and table["snr_db"] > 18
            (draft.carriers if is_wanted else draft.outsiders).append(table)


def _finish(draft: _Draft, flaws: Sequence[str], traits: Sequence[str]) -> Scene:
    """Turn levels into dBFS. The noise in a bin is N₀·B/(m·T), and twice that for real samples."""
    folds = (draft.band_hz[1] - draft.band_hz[0]) / float(np.mean([r["rate_hz"] for r in draft.receivers]))
    density_db = draft.floor_dbfs - 10 * math.log10(folds * (2 if draft.real else 1) / FRAME_S)
    for receiver in draft.receivers:
        # A loss ahead of the noise, as with no antenna: less gain, and noise that stays where it was.
        deaf_db = receiver.pop("deaf_db", 0.0)
        receiver |= {"noise_dbfs_per_hz": density_db + deaf_db, "gain_db": receiver.get("gain_db", 0.0) - deaf_db}
    for table in itertools.chain(draft.carriers, draft.outsiders):
        table["power_dbfs"] = draft.floor_dbfs + table.pop("snr_db")
        table.pop("harmonic", None)
    document = draft.keys | {
        "band_hz": list(draft.band_hz),
        "frame_s": FRAME_S,
        "simulation": {"paced": False, "seed": int(draft.rng.integers(2**32))},
        "receiver": draft.receivers,
        "transmitter": draft.carriers + draft.outsiders,
    }
    frames, unwanted = int(draft.rng.integers(3, 5)), (*draft.outsiders, *draft.picked_up)
    return Scene(document, tuple(flaws), tuple(traits), frames, tuple(draft.carriers), unwanted)
