"""The compiled parts of the peaks' floor, against NumPy."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dsp.peaks.floor import Floor, block_levels
from dsp.peaks.wideband import cell_means

SEEDS = st.integers(0, 10**6)


@given(st.sampled_from([16, 17, 47, 49, 781, 1000, 9000]), st.sampled_from([0, 1, 4, 10**6]), st.booleans(), SEEDS)
def test_a_blocks_level_is_its_median_over_ln_2_however_many_bins_are_equal(size, steps, single, seed):
    power = np.rint(steps * np.random.default_rng(seed).exponential(size=size)).astype("f4" if single else "f8")
    block = Floor.block_bins(size)
    blocks = power[: size // block * block].reshape(-1, block)[:, :: 2 if block == 512 else 1]
    assert_allclose(block_levels(power), np.median(blocks, axis=1) / math.log(2), rtol=1e-6)


@given(st.integers(0, 500), st.integers(1, 70), SEEDS)
def test_cell_means_are_those_of_whole_cells(size, cell, seed):
    power = np.random.default_rng(seed).exponential(size=size).astype("f4")
    assert_allclose(cell_means(power, cell), power[: size // cell * cell].reshape(-1, cell).mean(axis=1), rtol=1e-5)
