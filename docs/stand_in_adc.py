"""Stands for a microcontroller's 12-bit ADC at 48 MHz / N, with a board's 14.318 MHz clock on its input.

    python docs/stand_in_adc.py DIVIDER SAMPLES

It writes the codes to standard output as 16-bit words, and ends.
"""

import sys

import numpy as np

CRYSTAL_HZ = 48e6 * (1 + 0.4e-6)
CLOCK_HZ, DUTY = 315e6 / 22, 0.48
INPUT_HZ = 42e6  # where the input has fallen by 3 dB, as a pole does
HARMONICS = np.arange(1, 40)

divider, count = map(int, sys.argv[1:])
rng = np.random.default_rng()
time_s = rng.uniform() + np.arange(count) * divider / CRYSTAL_HZ
amplitudes = 2 * DUTY * np.sinc(HARMONICS * DUTY) / (1 + 1j * HARMONICS * CLOCK_HZ / INPUT_HZ)
wave = DUTY + (np.exp(2j * np.pi * np.outer(CLOCK_HZ * time_s % 1, HARMONICS)) @ amplitudes).real
codes = np.rint(600 + 2800 * wave + rng.normal(0, 3, count)).clip(0, 4095)
sys.stdout.buffer.write(codes.astype("<u2").tobytes())
