"""A quick run of the benchmark's scenes. Those of real air have slower receivers."""

import pytest

from benchmarks.air_scenes import AIR
from benchmarks.burst_scenes import RATES_HZ, WIDE_HZ, alike, flawed, mixed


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
    "a sidelobe that shows in one block only": lambda: flawed(mixed(80108), "two receivers"),
    "the sidelobes of a few symbols": lambda: mixed(7305),
    "a sidelobe that the other receivers have only room for": lambda: mixed(79207, WIDE_HZ),
    "a match that makes the clocks jump": lambda: flawed(mixed(79907), "real samples"),
    "skirts that fold onto each other": lambda: flawed(mixed(80500), "free clocks"),
    "folded skirts that are coherent": lambda: flawed(mixed(80505), "free clocks"),
    "faint parts of two images": lambda: flawed(mixed(123703), "images, one centre"),
    "a faint, wide signal that folds beside a narrow one": lambda: flawed(mixed(124106), "two receivers"),
    "a swell wider than the receivers": lambda: AIR["50 to 70 dB"](81102),
}


@pytest.mark.parametrize("kind", HARD)
def test_a_hard_scene_gives_no_wrong_burst(kind):
    score = HARD[kind]().score()
    assert (score.wrong, score.found > 0) == (0, True), score


def test_a_crowd_that_cannot_be_correlated_gives_no_blend_of_two_signals_as_likely(monkeypatch):
    monkeypatch.setattr("flows.rig.setup.Setup.correlated", ())
    score = alike(40006, together=40).score()
    assert (score.wrong, score.found > 0) == (0, True), score


def test_a_crowd_is_unfolded_by_powers_if_its_ambiguous_packets_wait_for_the_others(monkeypatch):
    monkeypatch.setattr("flows.rig.setup.Setup.correlated", ())
    score = alike(300201, together=32).score()
    assert (score.wrong, score.found >= 0.8 * score.planted) == (0, True), score


def test_two_receivers_find_most_signals_and_no_wrong_one():
    score = flawed(mixed(0), "two receivers").score()
    assert (score.wrong, score.found >= 0.75 * score.planted) == (0, True), score
