from dataclasses import fields, replace

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flows.errors import RefusalError
from flows.pipeline.measurement import measure
from flows.pipeline.parts import Absence, ChannelFrame, address_of
from flows.rig.schema import Rig
from flows.runtime.network import wire
from radio import Datatype, Stream

STREAM = Stream("a", 2.4e6, 915e6, Datatype.named("cu8"), (9e8, 9.3e8))
SAMPLES = np.random.default_rng(0).integers(0, 256, (64, 2), np.uint8)
HEADER = wire.Samples(stream=STREAM, index=7, frame_ns=20_000_000)


def test_samples_cross_in_their_own_type_without_a_copy():
    parts = wire.encode(ChannelFrame(STREAM, 7, 20_000_000, samples=SAMPLES))
    frame = wire.decode(parts)
    assert (address_of(frame), parts[1].nbytes) == (address_of(HEADER), 128)
    assert np.array_equal(frame.samples, SAMPLES)
    assert np.shares_memory(frame.samples, SAMPLES)


def test_peaks_arrive_as_they_were_measured(rng):
    wave = rng.normal(0, 3, (4096, 2)) + 150 + 50 * np.cos(np.arange(4096))[:, None]
    sent = measure(ChannelFrame(STREAM, 0, 20_000_000, gaps=2, samples=wave.astype(np.uint8)), Rig())
    came = wire.decode(wire.encode(sent))
    assert (address_of(came), came.overview, sent.peaks.spur.sum()) == (address_of(sent), sent.overview, 1)
    for key in {field.name for field in fields(sent.peaks)} - {"outline_dbfs"}:
        np.testing.assert_array_equal(getattr(came.peaks, key), getattr(sent.peaks, key), strict=True)
    assert wire.decode(wire.encode(Absence("a", 3, None))) == Absence("a", 3, None)


def test_cells_arrive_as_they_were_measured_and_are_refused_if_they_do_not_add_up(rng):
    wave = rng.normal(0, 3, (48_000, 2)) + 128 + 50 * np.cos(np.arange(48_000))[:, None]
    sent = measure(ChannelFrame(STREAM, 0, 20_000_000, samples=wave.astype(np.uint8)), Rig(), slices=80)
    head, peaks, runs, levels = wire.encode(sent)
    assert wire.decode([head, peaks, runs, levels]).spectrogram == sent.spectrogram
    for parts in [head, peaks], [head, peaks, runs, levels[1:]], [head, peaks, runs[::-1], levels]:
        with pytest.raises(RefusalError, match="malformed"):
            wire.decode(parts)
    some = wire.decode([head, peaks, np.array([5, 7], "<u4").tobytes(), b"\xff\x00"]).spectrogram
    assert 10 * np.log10(some.power()[0, 4:8]) == pytest.approx([0, 92, -10, 0], abs=1e-4)


def test_a_waveform_arrives_whole_and_is_refused_if_its_scales_do_not_suit_it(rng):
    samples = rng.normal(128, 3, (48_000, 2)).astype(np.uint8)
    sent = measure(ChannelFrame(STREAM, 0, 20_000_000, samples=samples), Rig(), slices=80, with_waveform=True)
    *cells, codes, scales = wire.encode(sent)
    assert wire.decode([*cells, codes, scales]).spectrogram == sent.spectrogram
    for parts in [codes], [codes[1:], scales], [codes, scales[4:]], [codes, b"\xff" * len(scales)]:
        with pytest.raises(RefusalError, match="malformed"):
            wire.decode([*cells, *parts])


@pytest.mark.parametrize("slices", [0, 80])
def test_a_periodogram_arrives_whole_and_is_refused_if_it_is_short_or_not_finite(rng, slices):
    samples = rng.normal(128, 3, (48_000, 2)).astype(np.uint8)
    sent = measure(ChannelFrame(STREAM, 0, 20_000_000, samples=samples), Rig(), slices=slices, with_periodogram=True)
    *rest, powers = wire.encode(sent)
    came = wire.decode([*rest, powers])
    assert (came.periodogram, came.spectrogram, len(powers)) == (sent.periodogram, sent.spectrogram, 2 * 48_000)
    for parts in [], [powers[2:]], [b"\xff" * len(powers)]:
        with pytest.raises(RefusalError, match="malformed"):
            wire.decode([*rest, *parts])


def test_a_header_written_by_hand_from_the_manual_is_understood():
    datatype = {"component": "<i2", "is_complex": False, "zero": 0, "full_scale": 32768}
    stream = {"name": "a", "rate_hz": 48_000, "center_hz": 0, "datatype": datatype}
    head = {"type": "samples", "version": 1, "stream": stream, "index": 3, "frame_ns": 10**9, "a later key": 1}
    frame = wire.decode([msgspec.msgpack.encode(head), b"\x00\x40\x00\xc0"])
    assert frame.stream.datatype.to_float(frame.samples).tolist() == [0.5, -0.5]


@pytest.mark.parametrize(
    "stream",
    [
        replace(STREAM, rate_hz=0.0),
        replace(STREAM, center_hz=np.nan),
        replace(STREAM, passband_hz=(2.0, 1.0)),
        replace(STREAM, datatype=Datatype("O", True)),
        replace(STREAM, datatype=Datatype("|u1", True, full_scale=0.0)),
    ],
)
def test_a_stream_that_makes_no_sense_is_malformed(stream):
    with pytest.raises(RefusalError, match="malformed"):
        wire.decode(wire.pack(msgspec.structs.replace(HEADER, stream=stream), SAMPLES))


@given(st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 255)), min_size=1, max_size=3), st.booleans())
def test_a_damaged_header_is_refused_or_still_measurable(damage, cut):
    head = bytearray(wire.pack(HEADER)[0])
    for at, byte in damage:
        head[at % len(head)] = byte
    try:
        frame = wire.decode([head[: len(head) - cut], SAMPLES])
        outcome = measure(frame, Rig()).overview.samples
    except RefusalError as error:
        outcome = error.reason
    assert outcome in (64, 128, "malformed", "version")
