"""The example rigs are loaded and planned, which opens no device. tests/radio/devices/ runs some on stand-ins."""

import logging

import pytest

from decode import Decoder, ResidueSet
from flows.rig.load import load_setup
from tests.command import ROOT

ORDINARY = {"dongle": [433.92e6], "three-dongles": [315e6, 433.92e6, 868.3e6, 868.95e6]}
RIGS = [path for path in sorted((ROOT / "hardware_configs").glob("*.toml")) if path.stem not in ORDINARY]


@pytest.mark.parametrize("path", RIGS, ids=lambda path: path.stem)
def test_each_rig_resolves_tones_all_over_its_band(path, caplog, rng):
    with caplog.at_level(logging.WARNING):
        setup = load_setup(path)
    assert caplog.messages == []

    low_hz, high_hz = setup.band_hz
    channels = {name: expected.model() for name, expected in setup.channels.items()}
    for channel in channels.values():
        passband_hz = channel.passband_hz or setup.band_hz
        assert passband_hz[0] <= low_hz < high_hz <= passband_hz[1]
        assert high_hz - low_hz > 1.5 * channel.span_hz
    for tone_hz in rng.uniform(low_hz, high_hz, 5):
        residues = {name: ResidueSet(channel, [channel.fold(tone_hz)], 1.0) for name, channel in channels.items()}
        (tone,) = Decoder(setup.band_hz).decode(residues, 0.0).tones
        assert (tone.status, tone.frequency_hz) == ("likely", pytest.approx(tone_hz, abs=1))


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_dongles_hear_their_bands_usual_channels(name, caplog):
    with caplog.at_level(logging.WARNING):
        setup = load_setup(ROOT / "hardware_configs" / f"{name}.toml")
    assert caplog.messages == []
    for tone_hz in ORDINARY[name]:
        (channel,) = [channel for channel in setup.models if channel.passes(tone_hz)]
        assert 0.02 < abs(channel.offset_hz(tone_hz)) / channel.rate_hz < 0.4
