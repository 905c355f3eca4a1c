import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dsp import direction_bound_deg, find_directions, nested_positions
from dsp.arrays.narrowband import Narrowband
from tests.dsp.arrays.planting import COPRIME, covariance, gaussian, snapshots, waves

TWELVE = np.linspace(-60, 60, 12)
OFF_GRID = [0.1, 2.7, 5.3, 6.2, 8.8, 10.35, 11.9, 15.4, 19.7, 25.2]


def find(rng, positions, angles_deg, snr_db, count, sources=None):
    return find_directions(covariance(snapshots(rng, positions, angles_deg, snr_db, count)), positions, count, sources)


def column(found, name):
    return [getattr(source, name) for source in found.sources]


def test_the_bound_for_one_source_has_a_closed_form():
    places, snr = np.array([0, 1, 4.5, 6]), 2.0
    variance = (1 + 1 / (4 * snr)) / (2 * 100 * snr * np.pi**2 * np.sum((places - places.mean()) ** 2))
    expected_deg = np.degrees(np.sqrt(variance) / np.cos(np.radians(40)))
    assert_allclose(direction_bound_deg(places, [40], 10 * np.log10(snr), 100), [expected_deg])


def test_the_bound_for_many_sources_matches_numerical_derivatives():
    def model(values):
        vectors = waves(COPRIME, values[:12])
        return vectors * values[12:24] @ vectors.conj().T + values[24] * np.eye(10)

    truth = np.concatenate([TWELVE, np.linspace(1, 3, 12), [1]])
    slopes = [np.linalg.solve(model(truth), model(truth + h) - model(truth - h)) / 2e-5 for h in 1e-5 * np.eye(25)]
    expected = np.sqrt(np.linalg.inv(500 * np.einsum("aij,bji->ab", slopes, slopes).real).diagonal()[:12])
    assert_allclose(direction_bound_deg(COPRIME, TWELVE, 10 * np.log10(truth[12:24]), 500), expected, rtol=1e-5)


@settings(max_examples=10)
@given(st.lists(st.integers(-6, 6), min_size=1, max_size=9, unique=True), st.permutations(nested_positions(3, 3)))
def test_an_ideal_covariance_gives_the_planted_scene_in_any_order_of_sensors(slots, positions):
    angles_deg = np.degrees(np.arcsin(np.sort(slots) / 7))
    powers = np.linspace(1, 4, len(slots))
    vectors = waves(positions, angles_deg)
    found = find_directions(vectors * powers @ vectors.conj().T + 0.5 * np.eye(6), positions, 10**6, len(slots))
    assert_allclose(column(found, "angle_deg"), angles_deg, atol=0.01)
    assert_allclose(column(found, "snr_db"), 10 * np.log10(powers / 0.5), atol=0.05)


@pytest.mark.parametrize(("positions", "trials"), [(COPRIME, 15), (OFF_GRID, 5)])
def test_more_sources_than_sensors_reach_the_bound(rng, positions, trials):
    runs = [find(rng, positions, TWELVE, 0, 500, sources=12) for _ in range(trials)]
    bound_deg = direction_bound_deg(positions, TWELVE, 0, 500)
    scores = [(column(found, "angle_deg") - TWELVE) / bound_deg for found in runs]
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=4 / np.sqrt(24 * trials))  # 4 standard errors
    assert_allclose(column(runs[0], "sigma_deg"), bound_deg, rtol=0.25)
    assert {status for found in runs for status in column(found, "status")} == {"likely"}


@pytest.mark.parametrize("angles_deg", [[], [17], [-40, 3, 9], TWELVE])
def test_the_count_is_estimated(rng, angles_deg):
    found = find(rng, COPRIME, angles_deg, 0, 500)
    assert column(found, "angle_deg") == pytest.approx(angles_deg, abs=0.7)
    assert found.fits


def test_samples_with_no_noise_are_fine(rng):
    samples = (waves(COPRIME, [-20, 41]) @ gaussian(rng, 2, 200)).astype(np.complex64)
    assert column(find_directions(covariance(samples), COPRIME, 200), "angle_deg") == pytest.approx([-20, 41], abs=1e-3)


def test_sources_that_are_asked_for_and_are_not_there_are_ambiguous(rng):
    found = find(rng, COPRIME, [10, 30], 0, 200, sources=4)
    assert [source.angle_deg for source in found.sources if not source.doubt] == pytest.approx([10, 30], abs=0.3)
    assert column(found, "doubt").count("weak") == 2


@pytest.mark.parametrize(("positions", "doubt"), [([0, 2, 6], "collision"), ([0, 2.01, 6], "rival")])
def test_a_grating_lobe_is_listed(rng, positions, doubt):
    (source,) = find(rng, positions, [50], 5, 200, sources=1).sources
    twin_deg = np.degrees(np.arcsin(np.sin(np.radians(50)) - 1))
    assert source.doubt == doubt
    assert sorted([source.angle_deg, *source.alternatives_deg]) == pytest.approx([twin_deg, 50], abs=1)


def test_an_ambiguous_array_is_sure_of_a_source_whose_twins_are_past_the_ends(rng):
    (source,) = find(rng, 1.2 * np.arange(5), [10], 5, 200).sources
    assert (source.status, source.angle_deg) == ("likely", pytest.approx(10, abs=0.7))


def test_the_two_ends_of_a_half_wavelength_grid_are_confused(rng):
    (source,) = find(rng, range(6), [89], 0, 100, sources=1).sources
    assert source.doubt == "collision"
    assert source.angle_deg * source.alternatives_deg[0] < -(80**2)


def test_an_echo_is_not_stood_behind(rng):
    samples = 3 * waves(range(8), [-20, 33]) @ np.repeat(gaussian(rng, 1, 500), 2, axis=0) + gaussian(rng, 8, 500)
    found = find_directions(covariance(samples), range(8), 500, 2)
    assert (found.fits, column(found, "doubt")) == (False, ["poor_fit"] * 2)


def test_slightly_unmatched_sensors_widen_sigma_and_add_no_source(rng):
    samples = (1 + 0.05 * gaussian(rng, 6, 1)) * snapshots(rng, range(6), [-20, 33], 25, 2000)
    found = find_directions(covariance(samples), range(6), 2000)
    assert (found.fits, column(found, "status")) == (False, ["likely"] * 2)
    assert (np.abs(np.subtract(column(found, "angle_deg"), [-20, 33])) < 4 * np.array(column(found, "sigma_deg"))).all()


def test_a_count_at_the_arrays_limit_is_trusted_only_if_it_is_given(rng):
    samples = covariance(snapshots(rng, range(3), [-30, 25], 10, 500))
    assert column(find_directions(samples, range(3), 500, 2), "doubt") == [None] * 2
    assert column(find_directions(samples, range(3), 500), "doubt") == ["too_many"] * 2


@pytest.mark.parametrize(
    ("matrix", "count", "sources", "message"),
    [
        (np.eye(3), 100, 4, "from 1 to 3 sources"),
        (np.eye(3), 5, 1, "at least 6 snapshots"),
        (np.eye(4), 100, 1, "square covariance"),
        (np.zeros((3, 3)), 100, 1, "not all zero"),
        (np.diag([1, 1, -1]), 100, 1, "negative eigenvalue"),
    ],
)
def test_bad_input_is_refused(matrix, count, sources, message):
    with pytest.raises(ValueError, match=message):
        find_directions(matrix, [0, 1, 3], count, sources)


@pytest.mark.parametrize("chunk", [1, 37, 4000])
def test_narrowband_snapshots_are_windowed_sums_however_the_samples_are_cut(rng, chunk):
    samples, narrowband = rng.normal(size=(2, 400)), Narrowband(8000, offset_hz=1234, bandwidth_hz=300)
    found = np.hstack([narrowband.process(samples[:, start : start + chunk]) for start in range(0, 400, chunk)])
    taps = np.hanning(41)[:40] * np.exp(-2j * np.pi * 1234 / 8000 * np.arange(40)) / 10
    assert_allclose(found.T, [samples[:, start : start + 40] @ taps for start in range(0, 361, 20)], atol=1e-12)
