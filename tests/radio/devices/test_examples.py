"""The example rigs of radios that alias by themselves, decoded in this process from stand-ins."""

import os
import sys
from contextlib import closing
from itertools import islice

import pytest

from flows.pipeline.steps import estimates
from flows.rig.load import load_setup
from tests.command import ROOT
from tests.scenes import confident_hz
from tests.standins import rx888_stream

pytestmark = pytest.mark.usefixtures("clock")


def found_hz(name, folder):
    """Return the tones in the first whole frame of an example, with the stand-ins' serials put in."""
    text = (ROOT / "hardware_configs" / name).read_text()
    (folder / name).write_text(text.replace("EDIT-A", "a1").replace("EDIT-B", "b2").replace("EDIT-C", "c3"))
    with closing(estimates(load_setup(folder / name))) as found:
        whole = next(each.frame for each in islice(found, 20) if not each.frame.missing_channels)
    return confident_hz(whole.as_dict())


@pytest.mark.usefixtures("soapy_module")
def test_the_bladerfs_find_tones_three_rates_from_their_centres(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("STANDIN_TONES_HZ", "903456789 926123456")
    assert found_hz("bladerfs.toml", tmp_path) == pytest.approx([903_456_789, 926_123_456], abs=5)
    assert caplog.messages == []


@pytest.mark.parametrize("rig", ["rx888s.toml", "stepping-rx888.toml"])
def test_rx888s_find_tones_up_to_their_ninth_nyquist_zone(tmp_path, monkeypatch, rig):
    (tmp_path / "SDDC_FX3.img").touch()
    (tmp_path / "rx888_stream").write_text(f'#!/bin/sh\nexec "{sys.executable}" "{rx888_stream.__file__}" "$@"\n')
    (tmp_path / "rx888_stream").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("STANDIN_TONES_HZ", "14074123 50313456")
    assert found_hz(rig, tmp_path) == pytest.approx([14_074_123, 50_313_456], abs=5)
