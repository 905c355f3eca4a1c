import numpy as np
import pytest
from numpy.testing import assert_array_equal

from radio.datatype import Datatype
from radio.files import open_recordings
from radio.source import SourceError
from tests.radio.files.writers import values_of

CODES = np.rint(3000 * np.sin(np.arange(100))).astype(int)
VOLTS = CODES / 4096


def rows(template):
    """Fill in n, the time t at 2.5 MS/s, the same in µs, the volts v and the code c, for each sample."""
    return [template.format(n=n, t=n * 4e-7 - 2e-5, us=n * 0.4, v=VOLTS[n], c=CODES[n]) for n in range(len(CODES))]


def commas(lines):
    return [line.replace(".", ",") for line in lines]


def opened(folder, lines, name="x.csv", **options):
    (folder / name).write_text("\n".join(lines) + "\n")
    return open_recordings(folder / name, **options)[0]


EXPORTS = {
    "bare": rows("{t:.6e},{v}"),
    "names and units": ["x-axis,1", "second,Volt", *rows("{t:+.6E},{v:+}")],
    "settings above": ["Model,Scope 3000", "Record Length,100", "Sample Interval,4e-07", "TIME,CH1", *rows("{t},{v}")],
    "settings beside": [
        left + row
        for left, row in zip(["Record Length,100,", "Source,CH1,"] + [",,"] * 98, rows(",{t},{v},"), strict=True)
    ],
    "increment": ["X,CH1,Start,Increment,", "Sequence,Volt,-2.0e-05,4.000000e-07", *rows("{n},{v},")],
    "units row": ["Time;Channel A", "(us);(V)", "", *commas(rows("{us:.2f};{v}"))],
    "quoted commas": ["t_us,volts", *(row.replace("|", ",") for row in commas(rows('"{us:.1f}"|"{v}"')))],
    "count and time": ["nr time ch1", *rows("{n:4} {t:12.4e} {v:20}")],
    "time last": ["V\tt [µs]", *rows("{v}\t{us:.1f}")],
    "rate in a comment": ["# Sample rate: 2.5 MSa/s", *rows("{v}")],
    "one column of commas": ["Sampling rate (kHz);2500", *commas(rows("{v}"))],
    "remarks": ["time,volts,state", *rows("{t},{v},ok")],
}


@pytest.mark.parametrize("export", EXPORTS)
def test_exports_give_the_samples_and_the_rate(tmp_path, export):
    recording = opened(tmp_path, EXPORTS[export])
    assert (recording.streams[0].rate_hz, recording.warnings) == (2.5e6, ())
    assert_array_equal(values_of(recording).T, [VOLTS])


@pytest.mark.parametrize(("heading", "turned"), [("I,Q", [VOLTS + 1j]), ("Im,Re", [1 + 1j * VOLTS]), ("CH1,CH2", None)])
def test_headings_give_the_layout(tmp_path, heading, turned):
    recording = opened(tmp_path, [heading, *rows("{v},1")], rate_hz=1)
    assert_array_equal(values_of(recording).T, turned or [VOLTS, np.ones(100)])


def test_a_datatype_scales_adc_codes_in_text_of_any_name(tmp_path):
    recording = opened(tmp_path, rows("{c}"), "x.dat", rate_hz=1, datatype=Datatype.named("s16"))
    assert_array_equal(values_of(recording).T, [CODES / 32768])


def spoilt(lines, at, *replacement):
    return [*lines[:at], *replacement, *lines[at + 1 :]]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (spoilt(rows("{t},{v}"), 50), "steps by 8e-07 at row 51"),
        (spoilt(rows("{n},{v}"), 50), "steps by 2 at row 51"),
        (spoilt(rows("{t},{v}"), 50, "0,"), "line 51"),
        (spoilt(rows("{t},{v}"), 50, "0,1,2"), "line 51"),
        (spoilt(rows("{v}"), 50, "#VALUE!"), "line 51"),
        (rows("{t},{v}")[::-1], "does not increase"),
        (["time,v", *rows("{t},{v}") * 2], "row 101"),
        (["Time (min),v", *rows("{t},{v}")], "rate_hz"),
        (["time,v", *rows("{n},{v}")], "rate_hz"),
        (["# time in µs and then volts", *rows("{us:.1f} {v}")], "rate_hz"),
        (["Sample rate,1 MHz", "time,v", *rows("{t},{v}")], "the true one"),
        (["Sample rate: 250,000", *rows("{v}")], "rate_hz"),
        (["Frequency (Hz),dBm", *rows("{n},{v}")], "spectrum"),
        (["time", *rows("{t}")], "no samples"),
        (rows("{c},25"), "decimal comma"),
        (rows("{n};{c:,}"), "thousands"),
        (rows("{v},{c}"), "layout="),
        (rows("{v} V"), "no row of plain numbers"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, lines, cause):
    with pytest.raises(SourceError, match=f"x.csv: .*{cause}"):
        opened(tmp_path, lines)


@pytest.mark.parametrize(
    ("lines", "options", "warning", "kept"),
    [
        (["t (µs),v", *spoilt(rows("{us:.1f},{v}"), 0, "n/a,0.5")], {}, "line 2", slice(1, None)),
        (["t (µs),v", *spoilt(rows("{us:.1f},{v}"), 2, "0.8,")], {}, "line 4", slice(3, None)),
        ([*rows("{t},{v}"), "2e-5,"], {}, "ends at line 101", slice(None)),
        (rows("{t:.0e},{v}"), {"rate_hz": 2.5e6}, "evenly spaced", slice(None)),
        ([*rows("{v}")[:50], "", *rows("{v}")[50:]], {"rate_hz": 2.5e6}, "blank", slice(None)),
    ],
)
def test_damage_that_is_read_past_is_reported(tmp_path, lines, options, warning, kept):
    recording = opened(tmp_path, lines, **options)
    assert recording.streams[0].rate_hz == 2.5e6
    assert any(warning in found for found in recording.warnings)
    assert_array_equal(values_of(recording).T, [VOLTS[kept]])


def test_coarse_times_say_how_well_they_fix_the_rate(tmp_path):
    recording = opened(tmp_path, [f"{n / 2_345_678:.7f},{value}" for n, value in enumerate(VOLTS)])
    error_ppm = float(recording.warnings[0].split(" ppm")[0].split()[-1])
    assert recording.streams[0].rate_hz == pytest.approx(2_345_678, rel=error_ppm * 1e-6)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("time_first", [True, False])
@pytest.mark.parametrize("dtype", ["complex64", "float16", "int64"])
def test_an_array_of_channels_reads_either_way_round(tmp_path, rng, order, time_first, dtype):
    array = (rng.integers(-99, 99, (50, 3)) * (1 + 2j if dtype == "complex64" else 1)).astype(dtype)
    np.save(tmp_path / "x.npy", np.asarray(array if time_first else array.T, order=order))
    assert_array_equal(values_of(open_recordings(tmp_path / "x.npy", rate_hz=1)[0]), array)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}, 1], object), "object"),
        (np.zeros((4, 4, 4)), "shape"),
        (np.zeros(0), "shape"),
        (np.column_stack([np.arange(100), VOLTS]), "time axis"),
    ],
)
def test_an_array_that_is_not_samples_is_refused(tmp_path, array, cause):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(SourceError, match=f"x.npy: .*{cause}"):
        open_recordings(tmp_path / "x.npy", rate_hz=1)
