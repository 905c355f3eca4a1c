import numpy as np
import pytest

from dsp import coprime_tones
from tests.dsp.coprime.planting import band, noise, streams, tones

SIZE = 20_000


def found_in(rng, samples, factors=(4, 5)):
    return coprime_tones(*streams(samples + noise(rng, len(samples), 0.1), factors), 1.0)


def with_status(found, status):
    return [tone.frequency_hz for tone in found.tones if tone.status == status]


@pytest.mark.parametrize("real", [False, True])
def test_likely_tones_are_right_to_within_their_sigma(rng, real):
    scores = []
    for _ in range(20):
        planted = rng.uniform(0 if real else -0.5, 0.5, 8)
        samples = tones(planted, SIZE, rng.uniform(0.1, 1, 8) * np.exp(2j * np.pi * rng.random(8)))
        samples += noise(rng, SIZE, 0.1)
        found = coprime_tones(*streams(samples.real if real else samples, (4, 5)), 1.0)
        likely = [tone for tone in found.tones if tone.status == "likely"]
        scores += [np.abs(planted - tone.frequency_hz).min() / tone.sigma_hz for tone in likely]
    assert len(scores) >= 145
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)  # four standard errors


def test_theorem_3_the_failure_set_is_detected_from_the_samples(rng):
    found = found_in(rng, tones([0.11, 0.26, 0.333], SIZE))
    assert with_status(found, "likely") == pytest.approx([0.333], abs=1e-5)
    doubtful = [tone for tone in found.tones if tone.status == "ambiguous"]
    assert len(doubtful) == 2
    for tone in doubtful:  # equal tones and their ghosts give the very same samples, so either may be reported
        (other,) = (other.frequency_hz for other in doubtful if other is not tone)
        assert sorted([tone.frequency_hz, other, *tone.alternatives_hz]) == pytest.approx(
            [-0.49, -0.14, 0.11, 0.26], abs=1e-5
        )
    assert len(found.congruent) == 1


def test_levels_pick_the_right_pairing_of_congruent_tones(rng):
    found = found_in(rng, tones([0.11, 0.26], SIZE, [1, 0.5]))
    assert with_status(found, "ambiguous") == pytest.approx([0.11, 0.26], abs=1e-5)
    assert found.congruent[0].ghosts_hz == pytest.approx([-0.49, -0.14], abs=1e-5)


@pytest.mark.parametrize(("bins_off", "biased"), [(1, True), (5, False)])
def test_nearly_congruent_tones_are_placed_though_they_bias_the_spectrum(rng, bins_off, biased):
    planted = [0.11, 0.26 + bins_off / SIZE]
    found = found_in(rng, tones(planted, SIZE))
    assert with_status(found, "likely") == pytest.approx(planted, abs=1e-5)
    assert bool(found.congruent) == biased


def test_tones_that_share_an_alias_are_both_found_with_their_own_powers(rng):
    found = found_in(rng, tones([0.11, 0.36], SIZE, [1, 0.5]))
    assert with_status(found, "ambiguous") == pytest.approx([0.11, 0.36], abs=1e-5)
    assert [tone.power_dbfs for tone in found.tones] == pytest.approx([0, -6], abs=0.3)
    assert found.congruent[0].ghosts_hz == ()


def test_unrelated_wide_signals_are_told_apart_even_when_congruent(rng):
    found = found_in(rng, band(rng, 100_000, 0.11, 0.004) + band(rng, 100_000, 0.26, 0.004))
    assert with_status(found, "likely") == pytest.approx([0.11, 0.26], abs=5e-4)
    assert (len(found.tones), found.congruent) == (2, ())


def test_streams_that_start_apart_give_nothing_likely(rng):
    samples = tones([0.0713, 0.2291, -0.3877], SIZE) + noise(rng, SIZE, 0.1)
    assert coprime_tones(samples[::4], samples[::5], (4, 5), 1.0).aligned is True
    late = coprime_tones(samples[::4], samples[1::5], (4, 5), 1.0)
    assert (late.aligned, with_status(late, "likely")) == (False, [])


@pytest.mark.parametrize("power", [0, 1])
def test_noise_and_silence_have_no_tones(rng, power):
    found = coprime_tones(*streams(noise(rng, SIZE, power), (4, 5)), 1.0)
    assert (found.tones, found.aligned) == ((), None)
