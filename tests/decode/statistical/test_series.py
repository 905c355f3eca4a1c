"""Clocks and their harmonics, from samples that are made here by formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dealias
from decode import Channel, Decoder, ResidueSet

DIVIDED_HZ = [48e6 / 95, 48e6 / 97, 48e6 / 101]


def probed(clock_hz, harmonics, duty=0.47, spread=0.0, volts=0.3):
    """A rectangular wave through a probe of 500 MHz. `spread` sweeps it down by that share, in triangles of 32 µs."""
    order = np.arange(1, harmonics + 1)
    levels = volts * np.sin(np.pi * duty * order) / order / np.hypot(1, order * clock_hz / 5e8)

    def wave(time_s):
        sweeps, part = np.divmod(time_s / 32e-6, 1)
        lost_s = spread * 32e-6 * (sweeps / 2 + np.where(part < 0.5, part**2, 0.5 - (1 - part) ** 2))
        return levels @ np.cos(2 * np.pi * np.outer(order, clock_hz * (time_s - lost_s) % 1))

    return wave


def one_bit(clock_hz):
    return lambda time_s: 1.0 * (time_s * clock_hz % 1 < 0.44)


def sine(frequency_hz, volts):
    return lambda time_s: volts * np.cos(2 * np.pi * (frequency_hz * time_s % 1))


def taken(waves, rates_hz, count=20_000, noise=0.002, jitter_s=0.0, seed=0):
    """In turn, each from a moment of its own."""
    rng = np.random.default_rng(seed)
    times_s = (rng.uniform(0, 0.1) + np.arange(count) / hz + rng.normal(0, jitter_s, count) for hz in rates_hz)
    return [sum(wave(time_s) for wave in waves) + rng.normal(0, noise, count) for time_s in times_s]


def saved(folder, captures):
    paths = [folder / f"take{number}.npy" for number in range(len(captures))]
    for path, samples in zip(paths, captures, strict=True):
        np.save(path, samples.astype(np.float32))
    return paths


def likely_hz(tones):
    return sorted(tone.frequency_hz for tone in tones if tone.status == "likely")


@pytest.mark.parametrize("clock_hz", [3_579_612.0, 2_457_631.0, 4_194_377.0])
def test_one_bit_of_a_clock_gives_its_harmonics_in_the_band_and_none_from_beyond(clock_hz):
    captures = taken([one_bit(clock_hz)], DIVIDED_HZ, count=9000, noise=0, jitter_s=2e-10)
    tones = dealias.find_tones(captures, DIVIDED_HZ, (0, 10e6))
    orders = np.arange(1, 10e6 // clock_hz + 1)
    assert likely_hz(tones) == pytest.approx(orders * clock_hz, abs=20)
    assert sorted(tone.harmonic or 0 for tone in tones) == orders.tolist()
    assert [tone.fundamental_hz for tone in tones] == pytest.approx([clock_hz] * len(orders), abs=5)


def test_a_series_in_the_band_beats_its_twins_that_only_a_wide_passband_lets_in(tmp_path):
    paths = saved(tmp_path, taken([one_bit(3_579_612.0)], DIVIDED_HZ, count=9000, noise=0, jitter_s=2e-10))
    (frame,) = dealias.replay(paths, rates_hz=DIVIDED_HZ, band_hz=(0, 10e6), passbands_hz=(0, 500e6))
    assert likely_hz(frame.tones) == pytest.approx([3_579_612, 7_159_224], abs=20)


def test_of_twins_the_one_whose_series_fits_the_band_is_listed_with_the_others_as_alternatives():
    """These rates repeat every 500 MHz, so 475.9 MHz and 524.1 MHz give the very same peaks."""
    rates_hz, clock_hz = [250e6, 125e6, 100e6], 24.113e6
    tones = dealias.find_tones(taken([probed(clock_hz, 30)], rates_hz), rates_hz, (0, 900e6))
    assert len(tones) >= 25
    assert tones[0].reason == "rival"
    assert pytest.approx(500e6 - clock_hz, abs=100) in tones[0].alternatives_hz
    for tone in tones:
        assert tone.frequency_hz == pytest.approx(tone.harmonic * clock_hz, rel=1e-6)


@pytest.mark.parametrize(("top", "duty"), [(255, 170), (170, 130), (113, 24), (85, 70), (57, 39)])
def test_a_pwm_on_the_crystal_of_the_rates_has_no_likely_twin_of_a_far_harmonic(top, duty):
    """Its harmonics have so few places that all of those are filled."""
    rates_hz, clock_hz = [1e6 / 7, 1e6 / 9, 1e6 / 11], 16e6 / top
    captures = taken([probed(clock_hz, 300, duty / top)], rates_hz, count=2048)
    orders = np.array(likely_hz(dealias.find_tones(captures, rates_hz, (0, 450e3)))) / clock_hz
    assert orders.min() == pytest.approx(1)
    assert orders == pytest.approx(orders.round(), abs=1e-4)


@pytest.mark.parametrize("clock_hz", [281_250.0, 282_352.941])
def test_a_harmonic_too_lonely_for_a_comb_is_no_tone_at_its_twin(clock_hz):
    rates_hz = [1e6 / 7, 1e6 / 9, 1e6 / 11]
    tones = dealias.find_tones(taken([probed(clock_hz, 3, duty=0.3)], rates_hz, 2048), rates_hz, (0, 450e3))
    assert likely_hz(tones) == pytest.approx([clock_hz], abs=1)


def test_a_slow_trace_that_spans_the_band_is_overruled_by_a_faster_one_that_lacks_its_peak():
    rates_hz = [500e6, 200e6]
    tones = dealias.find_tones(taken([sine(16e6, 0.3), sine(141.3e6, 0.03)], rates_hz), rates_hz, (0, 100e6))
    assert likely_hz(tones) == pytest.approx([16e6], abs=100)


def test_a_second_clock_where_a_far_harmonic_of_the_first_falls_is_listed():
    """The tenth harmonic of 24 MHz folds as 40 MHz does at all these rates, but would be far weaker."""
    rates_hz, waves = (
        [100e6, 50e6, 20e6],
        [probed(24_000_606, 15, 0.5, volts=0.22), probed(40_000_393, 9, 0.5, volts=0.09)],
    )
    tones = dealias.find_tones(taken(waves, rates_hz, count=1400, noise=0.006), rates_hz, (0, 45e6))
    assert sorted(tone.frequency_hz for tone in tones[:2]) == pytest.approx([24e6, 40e6], abs=5e3)


def test_the_thousands_of_lines_of_a_serial_bus_leave_few_likely_twins():
    rates_hz, clock_hz = [48e6 / 5, 48e6 / 7, 48e6 / 9], 17_999_237.5

    def bus(time_s):  # 16 clocks in every 71
        cycles = time_s * clock_hz % 71
        return 1.0 * ((cycles < 16) & (cycles % 1 < 0.5))

    tones = dealias.find_tones(taken([bus], rates_hz, count=50_000, noise=0), rates_hz, (0, 23e6))
    lines = np.array(likely_hz(tones)) / (clock_hz / 71)
    assert len(lines) > 50
    assert np.mean(np.abs(lines - lines.round()) > 2e-3) < 0.05


def test_two_clocks_and_a_lone_tone_share_a_scene():
    rates_hz, clocks_hz = [100e6, 95e6, 88e6], (25_000_310.0, 14_318_180.0)
    waves = [probed(clocks_hz[0], 40), probed(clocks_hz[1], 60, duty=0.3, volts=0.1), sine(61.37e6, 0.02)]
    tones = dealias.find_tones(taken(waves, rates_hz), rates_hz, (0, 80e6))
    expected = [(clock_hz, k) for clock_hz in clocks_hz for k in range(1, int(80e6 // clock_hz) + 1)]
    assert likely_hz(tones) == pytest.approx(sorted([61.37e6, *(k * hz for hz, k in expected)]), abs=200)
    assert [tone.frequency_hz for tone in tones if not tone.harmonic] == pytest.approx([61.37e6], abs=200)


def test_each_harmonic_of_a_spread_clock_is_one_row_with_its_width():
    rates_hz = [97.3e6, 89.9e6, 83.1e6]
    captures = taken([probed(25e6, 9, spread=0.005)], rates_hz, count=60_000)
    tones = sorted(dealias.find_tones(captures, rates_hz, (0, 400e6)), key=lambda tone: tone.frequency_hz)
    assert [tone.harmonic for tone in tones] == list(range(1, 10))
    for tone in tones:
        assert tone.frequency_hz == pytest.approx(tone.harmonic * 25e6 * 0.9975, rel=2e-4)
        assert tone.width_hz == pytest.approx(tone.harmonic * 125e3, rel=0.35)


def test_a_faint_harmonic_has_a_certain_frequency_and_says_that_its_origin_is_in_doubt():
    rates_hz = [100e6, 95e6, 88e6]
    tones = dealias.find_tones(taken([sine(61.37e6, 0.5), sine(122.74e6, 1e-3)], rates_hz), rates_hz, (0, 400e6))
    assert [(tone.harmonic, tone.reason) for tone in tones] == [(1, None), (2, "product")]
    assert "frequency is certain, but the receivers may have made it" in repr(tones)


def test_harmonics_beyond_the_band_are_no_bursts_at_their_twins(tmp_path):
    rates_hz, clock_hz = [500e6, 200e6, 100e6], 24.5763e6
    paths = saved(tmp_path, taken([probed(clock_hz, 50)], rates_hz, count=40_000))
    frames = dealias.replay(paths, rates_hz=rates_hz, band_hz=(0, 300e6), bursts=True)
    orders = np.array(likely_hz(burst for frame in frames for burst in frame.bursts)) / clock_hz
    assert len(orders) >= 6
    assert orders == pytest.approx(orders.round(), abs=1e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    clock_hz=st.sampled_from([25e6, 20e6, 33.333e6, 48e6, 12.288e6]),
    slower_hz=st.lists(st.sampled_from([500e6, 250e6, 125e6, 100e6, 50e6, 96e6]), min_size=1, max_size=3, unique=True),
    is_deaf=st.booleans(),
)
def test_slower_traces_take_nothing_from_one_that_resolves_the_band(seed, clock_hz, slower_hz, is_deaf):
    rng = np.random.default_rng(seed)
    waves = [probed(clock_hz * (1 + rng.uniform(0, 4e-5)), int(480e6 // clock_hz)), sine(rng.uniform(1e6, 4e8), 0.01)]
    fast, slower = taken(waves, [1e9], 8000, seed=seed), taken(waves, slower_hz, 8000, seed=seed + 1)
    if is_deaf:
        slower[0] = rng.normal(0, 0.002, 8000)
    alone_hz = likely_hz(dealias.find_tones(fast, [1e9], (0, 500e6)))
    together_hz = np.array(likely_hz(dealias.find_tones(fast + slower, [1e9, *slower_hz], (0, 500e6))))
    assert len(alone_hz) > 5
    assert all(np.abs(together_hz - hz).min() < 125e3 for hz in alone_hz)  # a bin of the fast trace


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), top_hz=st.sampled_from([20e6, 100e6, 500e6]), is_square=st.booleans())
def test_a_true_passband_loses_no_strong_tone(tmp_path_factory, seed, top_hz, is_square):
    frequency_hz = np.random.default_rng(seed).uniform(1e6, 9.9e6)
    wave = probed(frequency_hz, int(top_hz // frequency_hz) if is_square else 1)
    paths = saved(tmp_path_factory.mktemp("takes"), taken([wave], DIVIDED_HZ, count=6000, seed=seed))
    (frame,) = dealias.replay(paths, rates_hz=DIVIDED_HZ, band_hz=(0, 10e6), passbands_hz=(0, top_hz))
    assert min(abs(tone.frequency_hz - frequency_hz) for tone in frame.tones) < 50
    orders = np.array(likely_hz(frame.tones)) / frequency_hz
    assert orders == pytest.approx(orders.round(), abs=1e-4)


def test_a_full_raster_that_the_rates_share_is_no_spread_clock():
    """A hundred carriers fill a third of the 200 places in each receiver, and so make rows of evenly spaced lines."""
    rng, rates_hz = np.random.default_rng(0), [1e4 * factor for factor in (199, 223, 241, 251, 233)]
    for _ in range(20):
        true_hz, levels_dbfs = 1e5 * (1 + rng.choice(9999, 100, replace=False)), rng.uniform(-48, -42, 100)
        sets = {}
        for rate_hz in rates_hz:
            residue_hz, first = np.unique(true_hz % rate_hz, return_index=True)
            noisy_hz = (residue_hz + rng.normal(0, 0.3, len(first))) % rate_hz
            levels = {"power_dbfs": levels_dbfs[first], "snr_db": 35.0, "margin_db": 22.0, "bin_hz": 50.0}
            sets[str(rate_hz)] = ResidueSet(Channel(rate_hz), noisy_hz, 0.3, **levels)
        assert not any(tone.harmonic for tone in Decoder((0, 1e9)).decode(sets, 0).tones if tone.status == "likely")


def test_a_spread_clock_with_hundreds_of_lines_is_not_taken_for_a_raster():
    rates_hz = [97.3e6, 89.9e6, 83.1e6]
    captures = taken([probed(25e6, 15, spread=0.005)], rates_hz, count=100_000)
    assert len(dealias.find_tones(captures, rates_hz, (0, 910e6))) <= 30
