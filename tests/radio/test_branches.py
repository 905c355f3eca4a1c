from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from radio import Block, Datatype, KeepOneIn, Stream

STREAM = Stream("x", 1000.0, 0.0, Datatype.named("f32"))


def source_of(samples, size, gap_at=None):
    blocks = [
        Block(STREAM, samples[at : at + size], Fraction(at, 1000), at not in (0, gap_at))
        for at in range(0, len(samples), size)
    ]
    return SimpleNamespace(streams=(STREAM,), blocks=lambda: (block for block in blocks))


@pytest.mark.parametrize("size", [1, 7, 4096])
def test_each_branch_is_every_pth_sample_whatever_the_block_size(size):
    samples = np.arange(500.0)
    branches = KeepOneIn(source_of(samples, size), (3, 11))
    blocks = list(branches.blocks())
    for stream, factor in zip(branches.streams, (3, 11), strict=True):
        own = [block for block in blocks if block.stream == stream]
        assert stream.rate_hz == 1000 / factor
        assert_array_equal(np.concatenate([block.samples for block in own]), samples[::factor])
        assert [block.start_s * 1000 for block in own] == [block.samples[0] for block in own]
        assert [block.continues for block in own] == [False] + [True] * (len(own) - 1)


def test_a_gap_shows_in_the_branch_and_restarts_its_count():
    _, after = KeepOneIn(source_of(np.arange(20.0), 10, gap_at=10), (7,)).blocks()
    assert not after.continues
    assert_array_equal(after.samples, [10, 17])


@pytest.mark.parametrize("factors", [(), (0, 3), (5, 5)])
def test_bad_factors_are_refused(factors):
    with pytest.raises(ValueError, match="keep-one-in factors"):
        KeepOneIn(source_of(np.zeros(1), 1), factors)
