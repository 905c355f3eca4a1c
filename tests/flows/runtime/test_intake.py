from collections import Counter

import numpy as np
import pytest
from msgspec.structs import replace

from flows.errors import RunError
from flows.pipeline.parts import Loss, Overview
from flows.rig.receivers import FileReceiver
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.runtime.network import wire
from flows.runtime.network.intake import Intake
from tests.flows.rigs import sigmf_files


@pytest.fixture
def setup(tmp_path):
    (file,) = sigmf_files(tmp_path, 0.02, rates_hz=[1e5])
    return set_up(Rig(receivers=(FileReceiver(path=str(file)),)))


def test_a_replay_learns_which_frame_each_kind_of_refused_message_was_for(setup):
    frame = wire.Samples(stream=setup.channels["rx0"].stream, index=7, frame_ns=setup.frame_ns)
    good = wire.Residues(frame=frame, measured=Overview(samples=64, bin_hz=1.0, level_dbfs=0.0))
    messages = [
        wire.pack(frame),
        wire.pack(good, np.full((8, 1), np.nan)),
        wire.pack(good)[:1],
        wire.pack(replace(good, measured=replace(good.measured, level_dbfs=-2000.0))),
        wire.pack(replace(good, measured=replace(good.measured, outline_dbfs=[-999] * 9000))),
        wire.pack(replace(good, version=2)),
        wire.pack(replace(good, frame=replace(frame, frame_ns=1))),
    ]
    intake = Intake(setup, counts := Counter())
    assert intake.take(wire.pack(good)).overview == good.measured
    assert [intake.take(message) for message in messages] == [Loss("rx0", 7)] * 7
    assert counts == {"malformed": 4, "oversized": 1, "version": 1, "foreign": 1}


@pytest.mark.parametrize("head", [b"", b"\xc1", b"\x01", b"\x80", b"\x81\xa5frame\x01"])
def test_a_message_that_names_no_frame_ends_a_replay_and_is_only_counted_live(setup, head):
    with pytest.raises(RunError, match="names no frame"):
        Intake(setup, Counter()).take([head, b""])
    assert Intake(replace(setup, live=True), Counter()).take([head, b""]) is None
