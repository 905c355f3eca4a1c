"""The benchmark of flaws draws valid scenes, and scores them by what was planted."""

import pickle
from dataclasses import replace

from benchmarks.flawed_scenes import FLAWS, Scene, draw
from benchmarks.flaws import Tally, by_row, decode, passes, score
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate


def line(*frequencies_hz, status="likely"):
    return {"tones": [{"frequency_hz": hz, "status": status} for hz in frequencies_hz]}


def test_every_flaw_is_drawn_in_rigs_that_the_product_accepts():
    scenes = [draw(0, index) for index in range(60)]
    assert {name for scene in scenes for name in scene.flaws} == set(FLAWS)
    assert pickle.loads(pickle.dumps(scenes[7])) == draw(0, 7)
    for scene in scenes:
        set_up(validate(scene.document, Rig))


def test_clean_scenes_are_found_and_a_planted_wrong_line_is_counted():
    clean = [scene for index in range(60) if not (scene := draw(0, index)).flaws and not scene.traits][:2]
    assert clean
    for scene in clean:
        lines = decode(scene)
        honest = score(scene, lines)
        assert honest.wanted == scene.frames * len(scene.wanted)
        assert honest.found > honest.wanted / 2
        lines[0]["tones"] += line(scene.wanted[0]["frequency_hz"] + 150)["tones"]  # three bins off
        assert score(scene, lines) == replace(honest, reports=honest.reports + 1, wrong=honest.wrong + 1)


def test_a_report_is_right_only_where_and_when_a_receiver_could_see_it():
    hopper = {"frequency_hz": 1e8, "hops_hz": [2e8, 3e8], "dwell_s": 0.03}
    receivers = [{"clock_error_ppm": -10}, {"late_s": 0.015}]
    scene = Scene({"receiver": receivers}, (), (), 1, (hopper,), ({"frequency_hz": 5e4},))
    # The first stop has a gate of 1,000 + 100 Hz. The late receiver sees 5 ms of the second: 2,000 + 400 Hz.
    assert score(scene, [line(1e8 + 1090, 2e8 - 2390, 5e4)]) == Tally(1, wanted=1, found=1, reports=3, wrong=0)
    assert score(scene, [line(1e8 + 1110, 2e8 - 2410, 3e8)]) == Tally(1, wanted=1, found=0, reports=3, wrong=3)
    assert score(scene, [line(1e8, 3e8, status="ambiguous")]) == Tally(1, wanted=1)


def test_one_flaw_can_fail_a_run_that_is_right_overall():
    clean, flawed = (Scene({}, flaws, (), 1, (), ()) for flaws in ((), ("clipping",)))
    many = clean, Tally(reports=10_000)
    assert passes(by_row([many, (flawed, Tally(reports=101, wrong=1))]))
    assert not passes(by_row([many, (flawed, Tally(reports=100, wrong=1))]))
    assert not passes(by_row([(clean, Tally(reports=999, wrong=1))]))
