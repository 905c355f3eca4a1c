from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Annotation, Text

from flows.outputs.plots.replay_plot import ReplayPlot
from flows.outputs.waterfall.history import Waterfall
from flows.pipeline.steps import estimates
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate
from tests.flows.outputs.surveys import piece, survey
from tests.scenes import simulated, transmitter

CLOSE_HZ = 433e6 + 11_111 * np.array([0, 3, 10, 27])


@pytest.mark.parametrize(("frames", "axis"), [(1, "frequency"), (11, "time (s)")])
def test_labels_are_track_numbers_and_stand_apart_and_one_frame_is_drawn_against_frequency(tmp_path, frames, axis):
    # A hop to the lowest frequency puts the tracks out of order.
    transmitters = [transmitter(hz, 45) for hz in CLOSE_HZ] + [transmitter(9e8, 45, hops_hz=[2e6], dwell_s=0.2)]
    document = {"band_hz": [0, 1e9], "simulation": {"paced": False}, "lines": True, "receiver": simulated(3)}
    setup = set_up(validate(document | {"transmitter": transmitters}, Rig))
    story, run = ReplayPlot(tmp_path / "plot.png", setup), list(estimates(setup, frames))
    for estimate in run:
        story.write(estimate)
    figure = story.figure(run[-1])
    figure.draw(renderer := FigureCanvasAgg(figure).get_renderer())
    labels = [[text for text in axes.texts if isinstance(text, Annotation)] for axes in figure.axes[:4]]
    tracks = [str(tone.track) for tone in run[-1].frame.tones]
    assert (figure.axes[0].get_xlabel(), len(tracks)) == (axis, 5)
    assert [text.get_text().partition(":")[0] for text in labels[0]] == tracks
    for texts in labels:
        assert sorted(text.get_text().partition(":")[0] for text in texts) == sorted(tracks)
        assert not any(a.overlaps(b) for a, b in combinations((Text.get_window_extent(t, renderer) for t in texts), 2))


def test_the_waterfall_has_each_burst_in_its_place_and_the_aliases_name_those_that_were_on(tmp_path):
    document = {"band_hz": [0, 1e9], "simulation": {"paced": False}, "receiver": simulated(3)}
    setup, waterfall = set_up(validate(document, Rig)), Waterfall()
    waterfall.write(survey(0, [piece(0.005, 433e6, 20), piece(0.05, 868e6, 30), piece(0.08, 2e8, 40, doubted=True)]))
    story, run = ReplayPlot(tmp_path / "plot.png", setup, waterfall), list(estimates(setup, 2))
    for estimate in run:
        story.write(estimate)
    figure = story.figure(run[0])
    figure.set_dpi(110)
    figure.draw(FigureCanvasAgg(figure).get_renderer())
    spectrum, fall, table, _, *panels = figure.axes

    sure_db, doubted_db = (image.get_array().filled(0) for image in fall.images)
    rows, columns = sure_db.shape
    assert rows <= fall.bbox.height
    assert columns <= fall.bbox.width
    places = [
        (int(s / 0.1 * rows) + 1, int(hz / 1e9 * columns)) for s, hz in ((0.005, 433e6), (0.05, 868e6), (0.08, 2e8))
    ]
    assert [(sure_db[place], doubted_db[place]) for place in places] == [(20, 0), (30, 0), (0, 40)]
    assert [len(outlines.get_paths()) for outlines in fall.collections] == [2, 1]
    assert [(text.get_text(), text.xy[0]) for text in spectrum.texts] == [("2", 433e6), ("1", 868e6)]
    assert [text.get_text() for text in table.texts if "MHz" in text.get_text()] == ["868 MHz", "433 MHz", "200 MHz"]
    assert [[text.get_text() for text in axes.texts if isinstance(text, Annotation)] for axes in panels] == [["2"]] * 3


def test_a_harmonic_series_is_named_once_and_its_members_are_numbered(tmp_path):
    receivers = simulated(3, datatype="rf32")
    square = [transmitter(k * 7.3728e6, 70 - 20 * np.log10(k)) for k in range(1, 16, 2)]
    document = {"band_hz": [0, 60e6], "simulation": {"paced": False}, "receiver": receivers, "transmitter": square}
    setup = set_up(validate(document, Rig))
    story, (estimate,) = ReplayPlot(tmp_path / "plot.png", setup), estimates(setup, 1)
    story.write(estimate)
    labels = [text.get_text() for text in story.figure(estimate).axes[0].texts]
    assert labels == ["×1", "×3", "×5", "×7", "1: 7.3728 MHz\n4 harmonics"]
