"""Captures as a bench makes them: short, slow, or a row each, and at rates that nobody planned."""

import numpy as np
import pytest
from msgspec import structs

from decode.planning.reach import TWIN_BINS
from flows.errors import BadInputError
from flows.pipeline.frame_divider import divide_frames
from flows.rig.feasibility import twin_error_hz
from flows.rig.receivers import FileReceiver, SimulatedReceiver
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from tests.command import output_lines
from tests.scenes import replayed


@pytest.fixture
def replaying(tmp_path):
    def replaying(rates_hz, shapes, top_hz=None, keys=None, **options):
        """Set up a replay of empty real files, which take no room on disk."""
        receivers = []
        for number, (rate_hz, shape) in enumerate(zip(rates_hz, shapes, strict=True)):
            np.lib.format.open_memmap(path := tmp_path / f"{number}.npy", "w+", np.int8, np.index_exp[shape])
            receivers.append(FileReceiver(path=str(path), rate_hz=rate_hz, **keys or {}))
        return set_up(Rig(receivers=tuple(receivers), band_hz=(0, top_hz or min(rates_hz) / 2), **options))

    return replaying


def frames_of(setup):
    """The index and the size of each frame, for each file."""
    sources = [(feed, setup.source(feed)) for feed in setup.feeds]
    return [[(f.index, len(f.samples)) for f in divide_frames(setup, feed, s, s.blocks())] for feed, s in sources]


@pytest.mark.parametrize(
    ("rates_hz", "counts", "frame_s"),
    [
        ([800], [80_000], 0.02),  # just 16 samples a frame
        ([1.2e6, 2.4e6], [2048, 2048], 0.02),
        ([1e10], [10_000], 0.02),
        ([70, 290], [70, 290], 1),
        ([70, 90], [70_000, 90_000], 20),
        ([1e9], [30_000_000], 0.01),
    ],
)
def test_the_default_frame_is_20_ms_wherever_that_works(replaying, caplog, rates_hz, counts, frame_s):
    caplog.set_level("INFO")
    assert float(replaying(rates_hz, counts).frame_s) == frame_s
    assert ("frames of" in caplog.text) == (frame_s != 0.02)


@pytest.mark.parametrize(
    ("rate_hz", "shape", "asked_s", "sizes"),
    [
        (7e8, 560_000, None, [560_000]),
        (7e8, 560_000, 0.02, [560_000]),
        (5e9, 12_000_000, None, [6_000_000] * 2),
        (5e8, 15_000_000, None, [5_000_000] * 3),
        (1e9, (2, 9_000_000), None, [4_500_000] * 4),
    ],
)
def test_the_frame_fits_the_file_and_the_limit_for_bursts(replaying, rate_hz, shape, asked_s, sizes):
    keys = {"layout": "captures"} if isinstance(shape, tuple) else {}
    setup = replaying([rate_hz], [shape], keys=keys, frame_s=asked_s).with_bursts()
    assert frames_of(setup) == [list(enumerate(sizes))]


def test_a_frame_is_divided_only_if_bursts_are_needed_and_nobody_asked_for_it(replaying):
    usual = replaying([5e8], [50_000_000])
    assert usual.with_bursts(needed=False) == usual
    assert structs.replace(usual, first_frame=3).with_bursts().times_s(None) == (0.06, 0.1)
    with pytest.raises(BadInputError, match="these have 10,000,000"):
        replaying([5e8], [50_000_000], frame_s=0.02).with_bursts()


def test_a_pulse_in_a_scope_capture_is_a_burst(tmp_path, rng):
    times_s = np.arange(4_000_000) / 5e9
    pulse = np.cos(2 * np.pi * 1.2345e9 * times_s) * (np.abs(times_s - 400e-6) < 100e-6)
    np.save(tmp_path / "scope.npy", np.rint(rng.normal(10 * pulse, 3)).astype(np.int8))
    (burst,) = output_lines("replay", tmp_path / "scope.npy", "--rate", "5G", "--keep-one-in", "7,9,11", "-F", "bursts")
    assert burst["frequency_hz"] == pytest.approx(1.2345e9, abs=175e3)  # a cell's width
    assert (burst["start_s"], burst["duration_s"]) == pytest.approx((300e-6, 200e-6), abs=12e-6)  # two slices


def test_rates_too_close_for_the_usual_bins_get_a_longer_frame(replaying, caplog):
    assert replaying([1000, 1003, 1007], [100_000] * 3, top_hz=3000).frame_s == 1
    assert "cannot resolve" not in caplog.text


def test_a_frame_that_was_asked_for_and_cannot_work_is_refused(replaying):
    with pytest.raises(BadInputError, match="lengthen the frame"):
        replaying([70], [70], frame_s=0.02)


@pytest.mark.parametrize("rates_hz", [[1.2e6, 1.4e6, 2.4e6], [300, 700, 7000]])
def test_files_shorter_than_a_frame_are_each_used_whole(replaying, rates_hz):
    setup = replaying(rates_hz, [2048] * 3)
    assert frames_of(setup) == [[(0, 2048)]] * 3
    assert twin_error_hz(setup) == pytest.approx(TWIN_BINS * max(rates_hz) / 2048)


@pytest.mark.parametrize(
    ("frame_s", "slow", "fast"),
    [(None, [2000], [2000]), (1.0, [2000], [2000]), (0.0015, [1500, 500], [2000])],
)
def test_row_k_of_every_file_starts_the_same_frame(replaying, frame_s, slow, fast):
    setup = replaying([1e6, 23e6], [(4, 2000)] * 2, keys={"layout": "captures"}, frame_s=frame_s)
    assert frames_of(setup) == [
        [(len(slow) * row + part, size) for row in range(4) for part, size in enumerate(sizes)]
        for sizes in (slow, fast)
    ]


def test_rows_of_captures_replay_as_a_line_each_with_their_own_tone(tmp_path, rng):
    rates_hz, tones_hz = (1_000_003, 1_310_017, 2_370_041), 811e3 + 170e3 * np.arange(10)
    for rate_hz in rates_hz:
        rows = np.cos(2 * np.pi * (np.outer(tones_hz, np.arange(2048)) / rate_hz + rng.random((10, 1))))
        np.savez(tmp_path / f"{rate_hz}.npz", np.rint(rng.normal(50 * rows, 3)).astype(np.int8))
    files = [tmp_path / f"{rate_hz}.npz" for rate_hz in rates_hz]
    lines = replayed(files, rates_hz=rates_hz, band_hz=(0, 3e6))
    strongest_hz = [max(line["tones"], key=lambda tone: tone["power_dbfs"])["frequency_hz"] for line in lines]
    assert strongest_hz == pytest.approx(tones_hz, abs=10)
    assert [line["duration_s"] for line in lines] == pytest.approx([2048 / rates_hz[0]] * 10, abs=1e-9)


def test_recordings_that_leave_candidates_get_a_warning_but_a_simulated_rig_is_refused(replaying, caplog):
    replaying([2e6, 3e6], [60_000] * 2, top_hz=9e6)
    assert "cannot resolve the band 0 Hz to 9 MHz, only 0 Hz to 2.49" in caplog.text  # 2.5 and 0.5 MHz are twins
    receivers = tuple(SimulatedReceiver(rate_hz=rate_hz, datatype="f32") for rate_hz in (2e6, 3e6))
    with pytest.raises(BadInputError, match="cannot resolve"):
        set_up(Rig(receivers=receivers, band_hz=(0, 9e6)))


@pytest.mark.parametrize(
    ("rates_hz", "factors"), [([2e6], ()), ([2e6, 2e6], ()), ([2e6, 2e6 + 0.1], ()), ([1e6, 3e6], ()), ([2e6], (3, 4))]
)
def test_rates_that_add_nothing_to_each_other_are_refused(replaying, rates_hz, factors):
    with pytest.raises(BadInputError, match="cannot resolve"):
        replaying(rates_hz, [60_000] * len(rates_hz), top_hz=9e6, keys={"keep_one_in": factors})
