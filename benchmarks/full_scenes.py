"""Scenes for the burst benchmark whose band is full, or whose signals are wider than a receiver."""

import math
from functools import partial

import numpy as np

from benchmarks.burst_scenes import CELL_HZ, ISM_HZ, NOISE_DBFS, Scene, alike, flawed, mixed, packet, places_hz

BROAD_HZ = (880e6, 940e6)  # has room for more packets than the receivers' rates add up to
ROUND_HZ = (2.0e6, 2.4e6, 2.5e6, 2.56e6)


def noise_like(frequency_hz, width_hz, snr_db, start_s=0.0, duration_s=1e3):
    """A transmitter like LTE's or Wi-Fi's. The SNR is over a receiver's noise in its width."""
    power_dbfs = float(snr_db + NOISE_DBFS + 10 * math.log10(width_hz))
    table = {"frequency_hz": float(frequency_hz), "power_dbfs": power_dbfs, "modulation": "noise"}
    return table | {
        "modulation_hz": float(width_hz),
        "start_s": float(start_s),
        "on_s": float(duration_s),
        "off_s": 1e3,
    }


def wide(seed, snr_db=10.0, steady=True):
    """A signal of 1 to 4 rates, or four packets of it."""
    rng = np.random.default_rng(seed)
    width_hz = rng.uniform(2.5e6, 10e6)
    frequency_hz = rng.uniform(ISM_HZ[0] + 0.6 * width_hz, ISM_HZ[1] - 0.6 * width_hz)
    times_s = [()] if steady else [(0.01 + 0.05 * k + rng.uniform(0, 0.02), rng.uniform(5e-4, 4e-3)) for k in range(4)]
    return Scene(
        duration_s=0.2, transmitters=[noise_like(frequency_hz, width_hz, snr_db, *t) for t in times_s], seed=seed
    )


def stations(seed, count=40):
    """Steady signals 130 kHz wide and 15 to 35 dB over the noise, on a raster of 400 kHz."""
    rng = np.random.default_rng(seed)
    frequencies_hz = ISM_HZ[0] + 300e3 + 400e3 * rng.choice(64, count, replace=False)
    return Scene(
        duration_s=0.2, transmitters=[packet(hz, 0, 1, 130e3, rng.uniform(15, 35)) for hz in frequencies_hz], seed=seed
    )


def beside_wide(seed):
    """Packets of 10 ms, each as strong in its band as the steady signal of 8 MHz that folds over them."""
    rng = np.random.default_rng(seed)
    frequencies_hz = places_hz(rng, (914e6, 928e6), [100e3] * 8)
    packets = [packet(hz, rng.uniform(0.01, 0.18), 0.01, 100e3, 10) for hz in frequencies_hz]
    return Scene(duration_s=0.2, transmitters=[noise_like(908e6, 8e6, 10), *packets], seed=seed)


def on_round_rates(seed, scene_of):
    scene = scene_of(seed)
    scene.rates_hz = ROUND_HZ
    return scene


def failure_set(seed):
    """A crowd, and steady carriers whose aliases meet at empty frequencies: a different carrier in each receiver."""
    scene, rng = alike(seed, together=48), np.random.default_rng([seed, 2])
    scene.duration_s, taken_hz = 0.2, [table["frequency_hz"] for table in scene.transmitters]
    while len(scene.transmitters) < 48 + 12:
        ghost_hz = rng.uniform(910e6, 920e6)
        carriers_hz = [ghost_hz + rng.choice([-3, -2, -1, 1, 2, 3]) * rate_hz for rate_hz in scene.rates_hz]
        if np.abs(np.subtract.outer([ghost_hz, *carriers_hz], taken_hz)).min() > 20 * CELL_HZ:
            scene.transmitters += [packet(hz, 0, 1, 0, rng.uniform(15, 25)) for hz in carriers_hz]
            taken_hz += [ghost_hz, *carriers_hz]
    return scene


def with_flaw(seed, scene_of, flaw):
    return flawed(scene_of(seed), flaw)


_CROWD = partial(alike, together=48)
_FLAWS = ("free clocks", "gains and fading", "real samples", "three receivers", "two receivers", "a deaf receiver")
FULL = {
    **{f"{count} at once in 60 MHz": partial(alike, band_hz=BROAD_HZ, together=count) for count in (144, 288)},
    **{f"48 at once, {db} dB": partial(_CROWD, snr_db=db) for db in (3, 0, -3, -6)},
    **{f"48 at once, {flaw}": partial(with_flaw, scene_of=_CROWD, flaw=flaw) for flaw in _FLAWS},
    "48 at once, round rates": partial(on_round_rates, scene_of=_CROWD),
    "48 at once in 630 MHz": partial(_CROWD, band_hz=(300e6, 930e6)),
    "48 at once, and carriers that meet": failure_set,
    "36 of every kind": partial(mixed, count=36),
    "40 stations": stations,
    "40 stations, free clocks": partial(with_flaw, scene_of=stations, flaw="free clocks"),
    "40 stations, round rates": partial(on_round_rates, scene_of=stations),
    **{f"wide and steady, {db} dB": partial(wide, snr_db=db) for db in (10, -5, -15, -25)},
    "wide packets": partial(wide, steady=False),
    "wide packets, free clocks": partial(with_flaw, scene_of=partial(wide, steady=False), flaw="free clocks"),
    "packets beside a wide signal": beside_wide,
}
