"""Simulated air through the whole burst decoder, against what was planted. The rates are a quarter of the usual."""

import numpy as np
import pytest

import dealias
from benchmarks.burst_scenes import CELL_HZ, RATES_HZ, Scene, flawed, packet
from decode.reports.tallies import tally
from flows.rig.setup import Setup

SLOW_HZ = tuple(rate_hz / 4 for rate_hz in RATES_HZ)
BAND_HZ = (908e6, 922e6)


def scene(*transmitters, duration_s=0.16, **keys):
    return Scene(BAND_HZ, duration_s, SLOW_HZ, list(transmitters), keys=keys)


def assert_described(scene):
    """Every transmission has one likely burst with its centre, width and edges, and there is no other."""
    score = scene.score()
    assert (score.described, score.reports) == (score.planted, score.planted), score


def hops(count=8):
    frequencies_hz = np.random.default_rng(1).permutation(np.linspace(909e6, 921e6, count))
    return scene(*(packet(hz, 0.03 + 0.011 * n, 0.003, 40e3, 18) for n, hz in enumerate(frequencies_hz)))


def test_noise_alone_gives_nothing():
    assert scene(duration_s=0.5).bursts() == []


@pytest.mark.parametrize(
    ("duration_s", "width_hz", "kind"),
    [
        (2e-4, 150e3, "gfsk"),
        (0.003, 0, ""),
        (0.1, 20e3, "ook"),
        (0.1, 60e3, "fsk"),
        (0.1, 60e3, "chirp"),
        (0.05, 250e3, "gfsk"),
    ],
)
def test_a_burst_of_any_scale_is_one_across_frames_and_blocks(duration_s, width_hz, kind):
    assert_described(scene(packet(912.3e6, 0.1 - duration_s / 2, duration_s, width_hz, 20, kind or "gfsk")))


@pytest.mark.parametrize("frame_s", [0.004, 0.08])
def test_edges_do_not_depend_on_the_frames(frame_s):
    (burst,) = scene(packet(912.3e6, 0.0713, 0.0241, 40e3, 20), frame_s=frame_s).bursts()
    assert (burst.start_s, burst.duration_s) == pytest.approx((0.0713, 0.0241), abs=125e-6)  # half a slice
    assert (burst.snr_db, burst.power_dbfs) == pytest.approx((20, -110 + 46 + 20), abs=1.5)


def test_a_signal_under_one_30_db_stronger_in_a_receiver_comes_apart():
    assert_described(scene(packet(910e6, 0.02, 0.1, 40e3, 45), packet(910e6 + 9 * SLOW_HZ[0], 0.05, 0.02, 40e3, 15)))


def test_neighbours_that_begin_together_are_not_the_lobes_of_one_signal():
    assert_described(scene(packet(910e6, 0.02, 0.003, 40e3, 20), packet(910.15e6, 0.0201, 0.003, 40e3, 20)))


def test_carriers_that_the_cells_cannot_part_are_told_by_the_frames():
    carriers = [{"frequency_hz": hz, "power_dbfs": dbfs} for hz, dbfs in ((910e6, -52), (910.017e6, -56))]
    assert_described(scene(*carriers))


@pytest.mark.parametrize("flaw", ["gains and fading", "images, one centre", "distortion", "a deaf receiver"])
def test_a_flaw_of_the_receivers_makes_no_burst_and_hides_none(flaw):
    assert_described(flawed(hops(), flaw))


def test_delays_and_clocks_are_found_from_hops_alone():
    late_s, errors_ppm = np.array([0, 0.008, -0.006, 0.003]), np.array([12.0, -9, 3, -6])
    air = hops()
    air.keys = {"clock_ppm": 15}
    air.flaws = [
        {"late_s": s, "clock_error_ppm": ppm} for s, ppm in zip(late_s.tolist(), errors_ppm.tolist(), strict=True)
    ]
    surveys = air.surveys()
    found = tally(air.planted(), [burst for survey in surveys for burst in survey.bursts], CELL_HZ, (2e3, 0.002))
    assert (found.described, found.reports) == (8, 8)
    assert np.ptp([each.delay_s for each in surveys[-1].calibration.values()] + late_s) < 250e-6
    assert np.ptp([1e6 * each.clock.error for each in surveys[-1].calibration.values()] - errors_ppm) < 2


def test_channels_on_a_12_5_khz_raster_come_apart():
    calls = (910e6, 0.01, 30), (910.0125e6, 0.05, 20), (910.025e6, 0.03, 24)
    assert_described(scene(*(packet(hz, s, 0.24, 3e3, db, "fm") for hz, s, db in calls), duration_s=0.3))


@pytest.mark.parametrize(("apart_hz", "power_dbfs"), [(4.1e3, -69), (20e3, -70)])
def test_a_faint_carrier_beside_a_strong_one_is_no_sidelobe(apart_hz, power_dbfs):
    strong, faint = {"frequency_hz": 910e6, "power_dbfs": -45}, {"frequency_hz": 910e6 + apart_hz}
    assert_described(scene(strong, faint | {"power_dbfs": power_dbfs}, duration_s=0.3))


@pytest.mark.parametrize("weaker_db", [0, 10])
def test_steady_digital_channels_12_5_khz_apart_do_not_take_turns(weaker_db):
    calls = (910e6, 0.02, 40), (910.0125e6, 0.12, 40 - weaker_db)
    assert_described(scene(*(packet(hz, s, 0.3, 5e3, db) for hz, s, db in calls), duration_s=0.44))


def test_a_packet_over_a_carrier_is_another_burst():
    carrier = {"frequency_hz": 910e6, "power_dbfs": -45}
    assert_described(scene(carrier, packet(910.02e6, 0.07, 0.005, 120e3, 20), duration_s=0.3))


def test_impulses_and_spurs_make_no_likely_burst(tmp_path, rng):
    paths = [tmp_path / f"{number}.cf32" for number in range(4)]
    for path, rate_hz in zip(paths, SLOW_HZ, strict=True):
        samples = rng.normal(size=2 * round(0.3 * rate_hz)).view(complex)
        samples += sum(np.exp(2j * np.pi * spur * np.arange(len(samples))) for spur in rng.random(3))
        for first in np.rint(np.arange(0.013, 0.3, 0.01) * rate_hz).astype(int):
            samples[first : first + 8] += 40 * rng.normal(size=16).view(complex)
        samples.astype(np.complex64).tofile(path)
    frames = dealias.replay(paths, rates_hz=SLOW_HZ, centers_hz=915e6, band_hz=BAND_HZ, bursts=True)
    assert [burst for frame in frames for burst in frame.bursts if burst.status == "likely"] == []


def test_one_receiver_cannot_place_a_burst_and_says_so():
    air = scene(packet(912.3e6, 0.05, 0.01, 40e3, 20))
    air.rates_hz = SLOW_HZ[:1]
    (burst,) = air.bursts()
    assert (burst.status, burst.reason, len(burst.alternatives_hz)) == ("ambiguous", "rival", 4)


def test_a_band_that_is_too_full_for_powers_gives_likely_bursts_only_by_correlation(monkeypatch):
    frequencies_hz = np.random.default_rng(2).permutation(np.linspace(908.5e6, 921.5e6, 90))[:40]
    crowd = scene(*(packet(hz, 0.02, 0.02, 40e3, 20) for hz in frequencies_hz), duration_s=0.06)
    score = crowd.score()
    assert (score.wrong, score.found >= 0.9 * score.planted) == (0, True), score
    monkeypatch.setattr(Setup, "correlated", ())
    bursts = crowd.bursts()
    assert not bursts or {burst.status for burst in bursts} == {"ambiguous"}


def test_the_lines_of_a_packets_periodic_keying_are_no_carriers():
    def preamble(samples, times_s, stream):
        on = (times_s > 0.05) & (times_s < 0.35)
        cycles = (912.3e6 - stream.center_hz) * times_s + 45e3 / 2e3 * np.abs(2e3 * times_s % 1 - 0.5)
        samples += 0.03 * on * np.exp(2j * np.pi * cycles)

    assert_described(Scene(BAND_HZ, 0.4, SLOW_HZ, spoil=preamble, added=[(0.05, 0.35, 912.3e6, 95e3)]))


def test_a_fold_that_three_free_clocks_agree_on_by_chance_is_not_likely_against_the_fourth():
    """With these errors, three receivers show a packet at 909.1 MHz within 2 kHz of where 915.4 MHz would fall."""
    packet = {"modulation": "gfsk", "modulation_hz": 2e4, "power_dbfs": -25, "on_s": 0.005, "off_s": 0.043}
    scene = Scene(
        rates_hz=(511_117.0, 573_259.0, 631_483.0, 699_967.0),
        transmitters=[{"frequency_hz": 909.1e6, "start_s": 0.01} | packet],
        flaws=[{"clock_error_ppm": ppm} for ppm in (-12, 5, 15, 0)],
    )
    bursts = scene.bursts()
    assert len(bursts) >= 8
    assert all(abs(burst.frequency_hz - 909.1e6) < 20e3 for burst in bursts if burst.status == "likely")


def test_a_real_signal_from_beyond_the_band_is_named_by_its_positive_frequency(tmp_path):
    rng, rates_hz = np.random.default_rng(0), (100e6, 95e6, 88e6)
    for number, rate_hz in enumerate(rates_hz):
        times_s = np.arange(round(1e-3 * rate_hz)) / rate_hz
        samples = 0.01 * np.cos(2 * np.pi * 741.3e6 * times_s) + rng.normal(0, 0.002, len(times_s))
        np.save(tmp_path / f"{number}.npy", samples)
    frames = dealias.replay(sorted(tmp_path.iterdir()), rates_hz=rates_hz, band_hz=(0, 500e6), bursts=True)
    (burst,) = (burst for frame in frames for burst in frame.bursts if burst.reason == "outside")
    assert burst.frequency_hz == pytest.approx(741.3e6, abs=1e4)


def test_a_long_preamble_within_a_packet_is_no_row_of_carriers():
    data = "".join(map(str, np.random.default_rng(2).integers(2, size=1200)))
    keys = {"modulation": "fsk", "modulation_hz": 2400, "deviation_hz": 4500, "start_s": 0.05, "on_s": 0.85, "off_s": 5}
    pager = {"frequency_hz": 915.3e6, "power_dbfs": -30, "bits": data[:480] + "10" * 480 + data[480:]} | keys
    bursts = Scene(duration_s=1.0, rates_hz=tuple(2 * hz for hz in SLOW_HZ), transmitters=[pager]).bursts()
    assert [burst.duration_s for burst in bursts if burst.status == "likely"] == pytest.approx([0.85], abs=0.01)
