"""Adding a window's copies, against planted signals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.cuts.floor import noise_density
from dsp.cuts.window import Grid, add_window

GRID = Grid.at(250e3)
SIZE = 100 * GRID.tile
INNER = slice(GRID.context, -GRID.context)


def noise(rng, *shape):
    return rng.normal(0, np.sqrt(1 / 2), (*shape, 2 * SIZE)).view(complex)


def station(rng, offset, amplitude):
    """Narrow FM by noise."""
    return amplitude * np.exp(1j * (2 * np.pi * offset * np.arange(SIZE) + np.cumsum(rng.normal(0, 0.05, SIZE))))


def added(copies):
    return add_window(copies.astype(np.complex64), np.ones((len(copies), GRID.bins), bool), GRID).samples[INNER]


def fitted(samples, *signals):
    """Return each signal's gain, and the power of what is left."""
    columns = np.transpose(signals)[INNER]
    gains = np.linalg.lstsq(columns, samples)[0]
    return np.abs(gains), np.mean(np.abs(samples - columns @ gains) ** 2)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_two_signals_with_phases_of_their_own_each_add_in_phase(rng, count):
    signals = station(rng, -0.2, 2), station(rng, 0.31, 1)
    copies = np.exp(2j * np.pi * rng.random((count, 2))) @ signals + noise(rng, count)
    gains, left = fitted(added(copies), *signals)
    assert gains == pytest.approx(1, abs=0.05)
    assert 10 * np.log10(left * count) == pytest.approx(0, abs=0.7)


@pytest.mark.parametrize("covered", [1, 2], ids=["in one copy", "two that meet in two copies"])
def test_neighbours_that_fold_in_are_turned_down(rng, covered):
    neighbours, copies = [station(rng, 0.1 + 0.008 * row, 10) for row in range(covered)], noise(rng, 3)
    copies[:covered] += neighbours
    assert fitted(added(copies), *neighbours)[0].max() < 0.02


def test_copies_that_are_out_of_step_do_not_cancel(rng):
    signals = [station(rng, 0.1 + 0.008 * row, 10) for row in range(3)]
    assert sorted(fitted(added(signals + noise(rng, 3)), *signals)[0]) == pytest.approx([0, 0, 1], abs=0.05)


@given(st.floats(-0.5, 0.5), st.floats(0, 100), st.floats(-8, 2))
def test_a_signal_leaves_the_floor_where_it_is(offset, amplitude, exponent):
    rng = np.random.default_rng(1)
    samples = (noise(rng) + amplitude * np.exp(2j * np.pi * offset * np.arange(SIZE))) * 10**exponent
    assert noise_density(samples) == pytest.approx(10 ** (2 * exponent), rel=0.1)
