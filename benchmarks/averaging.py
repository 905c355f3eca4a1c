"""The weakest carrier that averaging finds, beside Welch's method on one receiver.

    python -m benchmarks.averaging [--trials 40] [--seed 0]

Three receivers near 50 kS/s see one carrier in 5 MHz, in frames of 20 ms. In each trial its level is raised until a
`likely` tone lies within a bin of it, and the table has the median of those levels, as SNR in a bin of one frame.
Welch's method has SciPy's defaults (Hann, half overlapped) on the first receiver. It is told the noise's level, need
not unfold anything, and may raise a false alarm in 1 of 500 spectra, which are the odds that `likely` asks for.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import scipy

from decode import Channel, Decoder, ResidueSet
from decode.statistical.association import LIKELY_ODDS
from dsp.averaging.detection import averaged_peaks
from dsp.averaging.periodogram import SpectrumSum, periodogram_of

RATES_HZ, BAND_HZ, FRAME_S = (50_000.0, 53_707.0, 57_413.0), (0.0, 5e6), 0.02
TIMES_S = 0.1, 1.0, 10.0
WIDTHS_HZ = 0.0, 100.0  # a steady carrier, and one whose phase wanders by two bins
WELCH_LOOKS = 1.89  # for each frame's worth of half-overlapped Hann segments
MOST_LOSS_DB = 1.0


def ours(captures):
    sets = {}
    for rate_hz, samples in zip(RATES_HZ, captures, strict=True):
        total, count = SpectrumSum(), round(rate_hz * FRAME_S)
        for frame in samples[: len(samples) // count * count].reshape(-1, count):
            total.add(periodogram_of(frame, count))
        sets[str(rate_hz)] = ResidueSet.from_peaks(Channel(rate_hz), averaged_peaks(total.mean(), rate_hz))
    return [tone.frequency_hz for tone in Decoder(BAND_HZ).decode(sets, 0).tones if tone.status == "likely"]


def welch(captures):
    """Return the offsets of the bins that pass, in noise of variance 1."""
    count, rate_hz = round(RATES_HZ[0] * FRAME_S), RATES_HZ[0]
    offsets_hz, density = scipy.signal.welch(captures[0], rate_hz, nperseg=count, return_onesided=False, detrend=False)
    looks = WELCH_LOOKS * (len(captures[0]) / count - 1 / 2)
    return offsets_hz[density * rate_hz * looks > scipy.special.gammainccinv(looks, 1 / (LIKELY_ODDS * count))]


def least_db(is_found):
    """Bisect to 0.1 dB."""
    low_db, high_db = -15.0, 15.0
    while high_db - low_db > 0.1:
        middle_db = (low_db + high_db) / 2
        low_db, high_db = (low_db, middle_db) if is_found(middle_db) else (middle_db, high_db)
    return high_db


def trial(time_s, width_hz, seed):
    """Return the least SNR for each method, and how many tones we find in the noise alone."""
    rng, reach_hz = np.random.default_rng(seed), 1 / FRAME_S + width_hz
    frequency_hz, grid_s = rng.uniform(*BAND_HZ), np.arange(0, time_s + 1e-3, 1e-4)
    wander = np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * width_hz * 1e-4), len(grid_s)))
    noises, carriers = [], []
    for rate_hz in RATES_HZ:
        times_s = np.arange(round(time_s / FRAME_S) * round(rate_hz * FRAME_S)) / rate_hz
        phases = 2 * np.pi * (frequency_hz * times_s % 1) + np.interp(times_s, grid_s, wander)
        noises.append(rng.normal(0, np.sqrt(1 / 2), 2 * len(times_s)).astype(np.float32).view(np.complex64))
        carriers.append((np.exp(1j * phases) / np.sqrt(rate_hz * FRAME_S)).astype(np.complex64))

    def captures(snr_db):
        return [noise + 10 ** (snr_db / 20) * carrier for noise, carrier in zip(noises, carriers, strict=True)]

    def by_us(snr_db):
        return any(abs(hz - frequency_hz) < reach_hz for hz in ours(captures(snr_db)))

    def by_welch(snr_db):
        misses_hz = (welch(captures(snr_db)) - frequency_hz + RATES_HZ[0] / 2) % RATES_HZ[0] - RATES_HZ[0] / 2
        return (np.abs(misses_hz) < reach_hz).any()

    return least_db(by_us), least_db(by_welch), len(ours(noises))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=40, help="for each row")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print(f"{'time (s)':>9}{'width (Hz)':>12}{'ours (dB)':>11}{'Welch (dB)':>12}{'tones in noise':>16}")
    worst_db = -np.inf
    with ProcessPoolExecutor() as pool:
        for row, (width_hz, time_s) in enumerate((width_hz, time_s) for width_hz in WIDTHS_HZ for time_s in TIMES_S):
            seeds = [[options.seed, row, number] for number in range(options.trials)]
            results = np.array(list(pool.map(partial(trial, time_s, width_hz), seeds)))
            ours_db, welch_db, _ = np.median(results, axis=0)
            worst_db = max(worst_db, ours_db - welch_db)
            print(
                f"{time_s:>9g}{width_hz:>12g}{ours_db:>11.1f}{welch_db:>12.1f}{results[:, 2].sum():>16.0f}", flush=True
            )
    return int(worst_db > MOST_LOSS_DB)


if __name__ == "__main__":
    sys.exit(main())
