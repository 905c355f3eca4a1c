"""Our transform against NumPy's, and the peaks that it gives against those by FFTW."""

from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dsp import measure_peaks
from dsp.fourier import dft
from tests.command import output_lines
from tests.flows.rigs import BAND, sigmf_files
from tests.needs import need
from tests.scenes import confident_hz


def need_fast():
    need(find_spec("pyfftw"), "the fast extra")


@pytest.mark.parametrize("size", [100, 2048, 2052, 8192, 40_960, 48_000, 3**9, 10_007, 4 * 10_007])
@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
def test_the_split_transform_is_the_dft(rng, size, dtype):
    samples = rng.normal(size=2 * size).view(complex)
    samples = samples.real if dtype == np.float32 else samples
    assert_allclose(dft(samples.astype(dtype)), np.fft.fft(samples) / size, atol=1e-7)


@given(
    st.sampled_from([16, 61, 700, 4096, 24_000]),
    st.integers(0, 60),
    st.booleans(),
    st.booleans(),
    st.integers(0, 10**6),
)
def test_the_peaks_agree_to_a_small_part_of_sigma(size, count, real, keyed, seed):
    need_fast()
    rng, time = np.random.default_rng(seed), np.arange(size) / size
    count = min(count, size // 30)
    waves = np.exp(2j * np.pi * (np.outer(time, rng.uniform(0, size, count)) + rng.random(count)))
    waves[:, : 2 * keyed] *= (np.sin(40 * time**2) > 0)[:, None]
    samples = waves @ 10 ** (rng.uniform(5, 80, count) / 20) / size**0.5 + rng.normal(size=2 * size).view(complex)
    samples = samples.real.astype(np.float32) if real else samples.astype(np.complex64)
    plain, fast = (measure_peaks(samples, size, fast=fast) for fast in (False, True))
    assert_array_equal([fast.spur, fast.group], [plain.spur, plain.group])
    assert (np.abs(fast.residue_hz - plain.residue_hz) <= 0.05 * plain.sigma_hz).all()
    assert_allclose([fast.sigma_hz, fast.width_hz], [plain.sigma_hz, plain.width_hz], rtol=0.01)
    assert_allclose(
        [fast.power_dbfs, fast.snr_db, fast.margin_db], [plain.power_dbfs, plain.snr_db, plain.margin_db], atol=0.05
    )


@pytest.mark.slow
def test_a_replay_agrees_with_and_without_and_is_the_same_for_any_workers(tmp_path):
    need_fast()
    command = "replay", *sigmf_files(tmp_path, 0.4), "--band", BAND, "--workers"
    plain, one, three = (
        output_lines(*command, n, env={"DEALIAS_FAST": fast}) for n, fast in ((1, "0"), (1, "1"), (3, "1"))
    )
    assert one == three
    assert_allclose(list(map(confident_hz, one)), list(map(confident_hz, plain)), atol=0.02, rtol=0)
