"""Write simulated I/Q recordings into the working folder, for guide/recordings.md.

The files a.cs8, b.cs8 and c.cs8 are 0.2 s from three aliasing receivers on 915 MHz. They hold two plain carriers, and a
third that is too faint to show in one frame. The file mine_433.92M_2000k.cf32 is one ordinary recording of a carrier.
"""

import numpy as np

DURATION_S = 0.2


def received(rate_hz, center_hz, amplitudes, rng):
    """Return noisy samples of the carriers, whose `amplitudes` are given by frequency. No filter stops an alias."""
    time_s = np.arange(round(DURATION_S * rate_hz)) / rate_hz
    samples = 0.1 * rng.normal(size=2 * len(time_s)).view(complex)
    for frequency_hz, amplitude in amplitudes.items():
        samples += amplitude * np.exp(2j * np.pi * (frequency_hz - center_hz) * time_s)
    return samples


def main() -> None:
    rng = np.random.default_rng(1)
    for name, rate_hz in ("a", 8.1e6), ("b", 8.7e6), ("c", 9.3e6):
        samples = received(rate_hz, 915e6, {903.217e6: 0.05, 926.44e6: 0.01, 911.05e6: 0.0008}, rng)
        np.rint(128 * samples.view(float)).astype(np.int8).tofile(f"{name}.cs8")
    received(2e6, 433.92e6, {434.61e6: 0.05}, rng).astype(np.complex64).tofile("mine_433.92M_2000k.cf32")


if __name__ == "__main__":
    main()
