"""A quick run of the benchmark's scenes. Those of real air have slower receivers."""

import pytest

from benchmarks.air_scenes import AIR
from benchmarks.burst_scenes import RATES_HZ, alike, flawed, mixed


@pytest.mark.parametrize("kind", AIR)
def test_every_transmission_is_found_once_and_nothing_else(kind):
    score = AIR[kind](1, tuple(rate_hz / 2 for rate_hz in RATES_HZ), count=3).score()
    assert (score.found, score.wrong, score.reports) == (score.planted, 0, score.planted), score


HARD = {
    "a crowd at the limit": lambda: alike(40006, together=40),
    "wide packets that pass for each other's late copies": lambda: alike(31802, width_hz=1e6),
    "the image of a comb of sidebands": lambda: flawed(mixed(33707), "images, one centre"),
    "the edges of clipping": lambda: AIR["clipping"](34706),
    "the next fold of a wide signal": lambda: flawed(mixed(49402), "free clocks, stated"),
}


@pytest.mark.parametrize("kind", HARD)
def test_a_hard_scene_gives_no_wrong_burst(kind):
    score = HARD[kind]().score()
    assert (score.wrong, score.found > 0) == (0, True), score


def test_two_receivers_find_most_signals_and_no_wrong_one():
    score = flawed(mixed(0), "two receivers").score()
    assert (score.wrong, score.found >= 0.75 * score.planted) == (0, True), score
