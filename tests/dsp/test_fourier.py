"""Our transform against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dsp import measure_peaks
from dsp.fourier import dft


@pytest.mark.parametrize("size", [100, 2048, 2052, 8192, 40_960, 48_000, 3**9, 10_007, 4 * 10_007])
@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
def test_the_split_transform_is_the_dft(rng, size, dtype):
    samples = rng.normal(size=2 * size).view(complex)
    samples = samples.real if dtype == np.float32 else samples
    assert_allclose(dft(samples.astype(dtype)), np.fft.fft(samples) / size, atol=1e-7)


def test_fast_is_still_taken_and_changes_nothing(rng):
    samples = (np.exp(0.5j * np.arange(4096)) + rng.normal(size=8192).view(complex)).astype(np.complex64)
    assert_array_equal(measure_peaks(samples, 1.0, fast=True).residue_hz, measure_peaks(samples, 1.0).residue_hz)
