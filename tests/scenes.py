"""Simulated rigs run in one process, through the pipeline's own steps."""

import numpy as np

import dealias
from flows.pipeline.steps import estimates
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate

RATES_HZ = (2_113_373.0, 2_287_051.0, 2_399_861.0, 2_531_237.0, 2_203_159.0, 2_467_043.0)
# At this noise density, a tone's level in dBFS is its SNR in a 20 ms frame less 80 dB, in a band of 1 GHz.
NOISE_DBFS_PER_HZ = -80 - 10 * np.log10(1e9 / (2.3e6 * 0.02))


def simulated(count=4, **keys):
    return [
        {"driver": "simulator", "rate_hz": rate_hz, "noise_dbfs_per_hz": float(NOISE_DBFS_PER_HZ), **keys}
        for rate_hz in RATES_HZ[:count]
    ]


def transmitter(frequency_hz, snr_db=35, **keys):
    return {"frequency_hz": float(frequency_hz), "power_dbfs": float(snr_db - 80), **keys}


def scene_lines(transmitters, frames, receivers=None, **keys):
    """Return the output line of each frame."""
    document = {
        "band_hz": [0, 1e9],
        "simulation": {"paced": False},
        "receiver": receivers or simulated(),
        "transmitter": transmitters,
    }
    setup = set_up(validate(document | keys, Rig))
    return [estimate.frame.as_dict() for estimate in estimates(setup, stop=frames)]


def confident(line):
    return [tone for tone in line["tones"] if tone["status"] != "ambiguous"]


def confident_hz(line):
    return [tone["frequency_hz"] for tone in confident(line)]


def replayed(paths, **arguments):
    """Return the lines that a replay of some files prints."""
    return [frame.as_dict() for frame in dealias.replay(paths, **arguments)]


def captures(rng, rates_hz, tones, size=4096, noise=1e-3, real=True):
    """Return an array for each rate. `tones` maps frequencies to amplitudes; `size` may be (rows, samples)."""
    arrays, shape = [], np.index_exp[size]
    for rate_hz in rates_hz:
        samples = noise * rng.normal(size=(*shape[:-1], 2 * shape[-1])).view(complex)
        for hz, level in tones.items():
            samples += level * np.exp(2j * np.pi * (hz / rate_hz * np.arange(shape[-1]) + rng.random((*shape[:-1], 1))))
        arrays.append(samples.real if real else samples)
    return arrays
