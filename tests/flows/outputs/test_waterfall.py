import math
import tracemalloc

import numpy as np
import pytest

from flows.outputs.waterfall import history, overview
from flows.outputs.waterfall.history import Waterfall
from flows.outputs.waterfall.raster import BOX, CONFIDENT, DOUBTFUL, FLOOR, UNSEEN, Window, paint_boxes
from flows.runtime.web.burst_routes import transmitters_reply, waterfall_reply
from tests.flows.outputs.surveys import BLOCK_S, CELL_S, piece, survey

BAND_HZ = 0.0, 1e9


def gathered(*surveys):
    waterfall = Waterfall()
    for each in surveys:
        waterfall.write(each)
    return waterfall


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(history, "DETAIL_BYTES", 50_000)
    monkeypatch.setattr(history, "MAX_BURSTS", 50)
    monkeypatch.setattr(overview, "SHEET_BOXES", 256)
    monkeypatch.setattr(overview, "MAX_SHEETS", 8)


def test_boxes_are_painted_as_a_loop_would(rng):
    boxes, expected = np.zeros(300, BOX), np.zeros((40, 70), np.uint8)
    boxes["start_s"], boxes["low_hz"] = rng.uniform(-9, 45, 300), rng.uniform(-30, 75, 300)
    boxes["stop_s"] = boxes["start_s"] + rng.exponential(2, 300)
    boxes["high_hz"] = boxes["low_hz"] + rng.exponential(9, 300)
    boxes["pixel"] = rng.integers(2, 256, 300)
    for start, stop, low, high, pixel, _ in boxes.tolist():
        rows, columns = (
            slice(max(math.floor(a), 0), max(math.ceil(b), math.floor(a) + 2, 0))
            for a, b in ((start, stop), (low, high))
        )
        expected[rows, columns] = np.maximum(expected[rows, columns], pixel)
    paint_boxes(image := np.zeros_like(expected), Window(0, 40, 0, 70, 40, 70), boxes)
    assert np.array_equal(image, expected)


@pytest.mark.parametrize("scale", [1 / 4, 1, 3])
def test_a_pixel_has_the_strongest_cell_under_it(rng, scale):
    levels_db = rng.integers(1, 60, (16, 24))
    each = piece(0.05, 433e6, levels_db, levels_db.shape)
    window = Window(each.start_s, each.stop_s, *each.span_hz, int(16 * scale), int(24 * scale))
    if scale < 1:
        expected = levels_db.reshape(4, 4, 6, 4).max(axis=(1, 3))
    else:
        expected = np.kron(levels_db, np.ones((scale, scale)))
    assert np.array_equal(gathered(survey(0, [each])).image(window), CONFIDENT + expected)


def test_a_millisecond_shows_in_a_minute_of_a_gigahertz_and_time_that_was_skipped_is_not_floor():
    waterfall = gathered(*(survey(n, [piece(12.345, 868.3e6, 17)] * (n == 123)) for n in range(600) if n // 100 != 4))
    image = waterfall.image(Window(0, 60, *BAND_HZ, 600, 1000))
    assert np.argwhere(image == CONFIDENT + 17).tolist() == [[123, 868], [123, 869], [124, 868], [124, 869]]
    assert set(image[401:499].flat) == {UNSEEN}
    assert np.count_nonzero(image[:400] != FLOOR) == 4


def test_a_crowded_run_stops_growing_and_keeps_its_first_bursts_peaks_and_doubts(rng, little_memory):
    def run(numbers):
        for number in numbers:
            starts_s = number * BLOCK_S + rng.uniform(0, 0.09, 4)
            waterfall.write(survey(number, [piece(s, 9e8 + 1e6 * rng.integers(20), 20) for s in starts_s]))
        return tracemalloc.get_traced_memory()[0]

    waterfall = gathered(survey(0, [piece(0.01, 100.5e6, 33), piece(0.01, 300.5e6, 44, doubted=True)]))
    tracemalloc.start()
    try:
        sizes = run(range(1, 80)), run(range(80, 200))
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 50_000  # the second part's boxes alone would take 210,000 bytes
    assert 18 < waterfall.coverage.detail_from_s < 19.5
    image = waterfall.image(Window(0, 20, *BAND_HZ, 200, 1000))
    assert (image[0, 100], image[0, 300]) == (CONFIDENT + 33, DOUBTFUL + 44)
    assert set(image[2:, :890].flat) == {FLOOR}
    assert (image[1:, 899:921] == CONFIDENT + 20).any(axis=1).all()


def test_a_reply_since_a_time_completes_the_one_before_it(rng):
    def block(number):
        return survey(
            number, [piece(number * BLOCK_S + s, rng.uniform(*BAND_HZ), 20) for s in (0, BLOCK_S - 4 * CELL_S)]
        )

    query = {"start_s": "0", "stop_s": "1", "rows": "77", "columns": "300"}
    waterfall = gathered(*map(block, range(4)))
    old = waterfall_reply(waterfall, BAND_HZ, query)
    for number in range(4, 7):
        waterfall.write(block(number))
    new = waterfall_reply(waterfall, BAND_HZ, query | {"since_s": str(old["newest_s"])})
    whole = waterfall_reply(waterfall, BAND_HZ, query)
    assert (new["first_row"], len(new["bursts"])) == (30, 6)
    assert old["pixels"][: 30 * 300] + new["pixels"] == whole["pixels"]
    assert bytes(map(max, old["max_hold"], new["max_hold"])) == whole["max_hold"]
    assert waterfall_reply(waterfall, BAND_HZ, query | {"hold_s": str(old["newest_s"])})["max_hold"] == new["max_hold"]


def test_replies_hold_only_the_strongest_of_a_crowd_and_say_so(monkeypatch):
    monkeypatch.setattr(history, "MAX_OUTLINES", 2)
    waterfall = gathered(survey(0, [piece(0, 1e6 * number, number / 4, (1, 1)) for number in range(1, 401)]))
    reply = waterfall_reply(waterfall, BAND_HZ, {"high_hz": "10.5e6"})
    assert ([burst["frequency_hz"] for burst in reply["bursts"]], reply["left_out"]) == ([10e6, 9e6], 8)
    reply = transmitters_reply(waterfall, {"sort": "-frequency_hz", "low_hz": "50.5e6"})
    assert (reply["count"], len(reply["transmitters"]), reply["transmitters"][0]["frequency_hz"]) == (350, 300, 400e6)


@pytest.mark.parametrize("query", [{}, {"start_s": "-1e15", "stop_s": "1e15"}, {"low_hz": "0", "high_hz": "1e-9"}])
@pytest.mark.parametrize("surveys", [0, 1])
def test_any_window_is_answered_even_before_the_first_survey(query, surveys):
    waterfall = gathered(*[survey(0, [piece(0, 0, 20), piece(0, 0, 20, (1, 1))])] * surveys)
    assert len(waterfall_reply(waterfall, BAND_HZ, query)["pixels"]) == 256 * 256
