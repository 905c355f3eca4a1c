"""Write simulated oscilloscope captures into the working folder, for guide/bench.md.

In the files scope_*, CH1 has a spur at 312.5 MHz, a weaker one at 741.3 MHz, a DC offset and noise. CH2 has a
10 MHz reference. The files board_* have a clock of 24.576 MHz and 12 ppm, with 48% duty, through a probe of 500 MHz.
"""

import numpy as np


def write_spurs() -> None:
    rng = np.random.default_rng(1)
    for rate_hz in 100e6, 95e6, 88e6:
        time_s = np.arange(10_000) / rate_hz
        spur, weaker, reference = np.cos(2 * np.pi * (np.outer([312.5e6, 741.3e6, 10e6], time_s) + rng.random((3, 1))))
        noise = rng.normal(0, 0.002, (2, len(time_s)))
        table = np.column_stack([time_s, 0.05 * spur + 0.004 * weaker + 0.03 + noise[0], reference + noise[1]])
        heading, digits = "Time (s),CH1 (V),CH2 (V)", ["%.12e", "%.5f", "%.5f"]
        np.savetxt(f"scope_{rate_hz / 1e6:.0f}.csv", table, digits, ",", header=heading, comments="")


def write_board() -> None:
    rng, clock_hz, order = np.random.default_rng(2), 24.576e6 * (1 + 12e-6), np.arange(1, 61)
    volts = 0.3 * np.sin(0.48 * np.pi * order) / order / np.hypot(1, (order * clock_hz / 500e6) ** 2)
    for rate_hz in 500e6, 200e6, 100e6:
        time_s = np.arange(20_000) / rate_hz
        clock = volts @ np.cos(2 * np.pi * np.outer(order, clock_hz * time_s + rng.random()))
        table = np.column_stack([time_s, clock + rng.normal(0, 0.002, len(time_s))])
        np.savetxt(f"board_{rate_hz / 1e6:.0f}.csv", table, ["%.12e", "%.5f"], ",", header="Time,CH1", comments="")


if __name__ == "__main__":
    write_spurs()
    write_board()
