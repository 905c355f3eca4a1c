"""A `pipe` receiver that steps by running its program once for each rate."""

import json
import shutil
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flows.errors import BadInputError
from flows.rig.load import load_setup
from radio.datatype import Datatype
from radio.devices.output_checks import banner_bytes, format_mismatch
from radio.source import SourceError
from tests.command import ROOT, dealias, output_lines
from tests.needs import need
from tests.scenes import confident_hz
from tests.standins import digitiser

RATES_HZ = [digitiser.EARLIER_RATE_HZ, 107_000, 113_000, 127_000]
PROGRAM = [sys.executable, digitiser.__file__, "{rate}", "{samples}"]


def rig_file(folder, *words, top="", **keys):
    keys = {"driver": "pipe", "command": [*PROGRAM, *words], "rates_hz": RATES_HZ, "timeout_s": 30} | keys
    pairs = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None)
    (folder / "rig.toml").write_text(f"band_hz = [0, 2e6]\n{top}\n[[receiver]]\n{pairs}")
    return folder / "rig.toml"


def cycle(path):
    """Each rate's block, or None. It does not wait for the frame's start, as a run does."""
    setup = load_setup(path)
    source = setup.raw_source(setup.feeds[0])
    with source.radio.visits() as visit:
        return [next(visit(stream, Fraction(0), round(0.02 * stream.rate_hz)), None) for stream in source.streams]


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        (["raw"], {"datatype": "s16"}),
        (["banner"], {"datatype": "s16"}),
        (["iq"], {"datatype": "cs16"}),
        (["wav"], {}),
        (["raw", "{file}"], {"datatype": "s16"}),
        (["npy", "{file}.npy"], {}),
        (["csv", "{file}.csv"], {"column": "CH2"}),
        (["endless"], {"datatype": "s16", "command": [*PROGRAM[:3], "9000", "endless"]}),
    ],
    ids=lambda each: " ".join(each),
)
def test_the_samples_come_through_in_any_form(tmp_path, caplog, words, keys):
    for block in cycle(rig_file(tmp_path, *words, **keys | {"rates_hz": RATES_HZ[:3]})):
        count = round(0.02 * block.stream.rate_hz)
        sent = digitiser.samples(block.stream.rate_hz, count, words[0])
        assert block.stream.datatype.to_float(block.samples).view(np.float32) == pytest.approx(sent.ravel(), abs=1e-4)
    assert not caplog.text


def test_each_field_is_filled_in_and_no_shell_sees_it(tmp_path):
    script = "import sys; open('told', 'a').write(repr(sys.argv[1:])); print('x' * 9999)"
    command = [sys.executable, "-c", script, "-d{divider}", "{rate} $HOME;", "{samples}", "{center}", "{}"]
    keys = {"clock_hz": "1 MHz", "rates_hz": [142_857, "1M/8"], "centers_hz": [5e5, 6e5], "datatype": "cu8"}
    path = rig_file(tmp_path, command=command, **keys)
    path.write_text(path.read_text().replace("2e6", "1e6"))
    assert [block.stream.rate_hz for block in cycle(path)] == [1e6 / 7, 1e6 / 8]
    told = ["-d7", "142857.142857143 $HOME;", "2857", "500000", "{}"], ["-d8", "125000 $HOME;", "2500", "600000", "{}"]
    assert (tmp_path / "told").read_text() == "".join(map(repr, told))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("fail", "exited with status 1; its last words were: no device found"),
        ("scrap", "gave only 5 samples in its file, and 2,140 were wanted"),
        ("no-file", "ended without writing its file"),
        ("other-rate", "says that it ran at 101000 Hz"),
    ],
)
def test_a_rate_that_fails_is_named_and_the_others_go_on(tmp_path, caplog, fault, words):
    blocks = cycle(rig_file(tmp_path, "wav", "{file}.wav", f"{fault}@107000"))
    assert [block is not None for block in blocks] == [True, False, True, True]
    (message,) = caplog.messages
    assert (message.startswith("rx1/2, at 107000 Hz"), words in message) == (True, True), message


def test_a_short_capture_is_used_with_a_warning(tmp_path, caplog):
    blocks = cycle(rig_file(tmp_path, "raw", "half@107000", datatype="s16"))
    assert [len(block.samples) for block in blocks] == [2020, 1070, 2260, 2540]
    assert "a dwell_s of 0.01 s would ask for no more" in caplog.text


def test_a_program_that_hangs_is_ended_and_a_radio_whose_rates_all_fail_has_failed(tmp_path, caplog):
    with pytest.raises(SourceError, match=r"every rate has failed.* had not finished after .*timeout_s"):
        cycle(rig_file(tmp_path, "raw", "hang@all", datatype="s16", timeout_s=0.05))
    assert len(caplog.messages) == 3


@pytest.mark.parametrize(("form", "words"), [("text", "numbers in text"), ("swapped", 'datatype = "ru16_be"')])
def test_output_that_is_not_of_the_stated_type_is_not_taken_for_samples(tmp_path, form, words):
    with pytest.raises(SourceError, match=words):
        cycle(rig_file(tmp_path, form, datatype="u16"))


CODES = np.rint(2048 + 1000 * np.cos(0.7 * np.arange(8000)) + np.random.default_rng(0).normal(0, 2, 8000)).astype("<u2")


@pytest.mark.parametrize("form", ["{:x}\n", "ADC: {}\r\n", "{},", "{}, "])
def test_text_of_any_form_is_neither_samples_nor_a_banner(form):
    data = "".join(map(form.format, CODES.tolist())).encode()
    assert (banner_bytes(data), "text" in format_mismatch(data, Datatype.named("u16"))) == (0, True)


@pytest.mark.parametrize("scale", [1, 4, 15, 16], ids=["12 bits", "14 bits", "16 bits", "left-justified"])
def test_swapped_words_of_any_width_are_named(scale):
    assert "ru16_be" in format_mismatch((CODES * scale).byteswap().tobytes(), Datatype.named("u16"))


@pytest.mark.parametrize("banner", ["Ready\r\n", "My ADC\n\nrate set\n", "period 10 µs\n"])
def test_a_banner_is_skipped_to_the_byte(banner):
    assert banner_bytes(banner.encode() + CODES.tobytes()) == len(banner.encode())


@given(st.sampled_from(["u8", "s16", "u16", "cs16", "s32"]), st.integers(1, 16), st.booleans(), st.floats(1e-3, 2))
@settings(derandomize=True)
def test_true_samples_are_never_taken_for_anything_else(name, bits, is_left_justified, level):
    rng, datatype = np.random.default_rng(bits), Datatype.named(name)
    wave = level * np.cos(0.7 * np.arange(8000)) + rng.normal(0, level / 100, 8000)
    values = np.rint(wave.clip(-1, 1) * 2 ** (bits - 1)) / 2 ** (bits - 1 if is_left_justified else 15)
    data = replace(datatype, is_complex=False).from_float(values).tobytes()
    assert (banner_bytes(data), format_mismatch(data, datatype)) == (0, "")


def test_a_file_with_two_channels_needs_a_column(tmp_path):
    with pytest.raises(SourceError, match="CH1, CH2; pick one with column"):
        cycle(rig_file(tmp_path, "csv", "{file}.csv"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"command": ["adc", "{rates}"]}, r"put \{rate\} or \{divider\}"),
        ({"command": ["adc", "{divider}"]}, "give clock_hz"),
        ({"command": None}, "give a command"),
        ({"clock_hz": 1e6}, 'the nearest is "1000000/10"'),
        ({"centers_hz": [1, 2, 3, 4]}, r"put \{center\}"),
        ({"rates_hz": None, "rate_hz": 1e6}, "are for stepping"),
        ({"rates_hz": [1e9, 1.1e9]}, "shorten dwell_s"),
        ({"top": "frame_s = 1"}, "make frame_s 120.09 s or more"),
        ({"top": 'available_rates = "48M/0:9"'}, "available_rates: '0' is no divider"),
        ({"top": 'available_rates = "5M/10:50"', "rates_hz": ["5M/10", "5M/20"]}, r"or add 5 MHz/\d+"),
        ({"top": 'available_rates = "1M/2:50"', "rates_hz": ["1M/7", "1M/9"]}, "no other rates that you have"),
    ],
)
def test_a_rig_that_cannot_work_is_refused(tmp_path, keys, words):
    with pytest.raises(BadInputError, match=words):
        load_setup(rig_file(tmp_path, **keys))


@pytest.mark.slow
def test_a_run_goes_on_without_a_rate_that_hangs(tmp_path):
    done = dealias("run", rig_file(tmp_path, "raw", "hang@107000", datatype="s16", timeout_s=1.5), "--duration", "1s")
    (line,) = map(json.loads, done.stdout.splitlines())
    assert (confident_hz(line), line["missing_channels"]) == ([pytest.approx(digitiser.TONE_HZ, abs=1)], ["rx1/2"])
    assert "rx1/2, at 107000 Hz" in done.stderr


@pytest.mark.slow
def test_a_stale_start_is_named_and_settling_mends_it(tmp_path):
    words, keys = ("raw", "stale@all"), {"datatype": "s16", "timeout_s": 1.5}
    stale = dealias("run", rig_file(tmp_path, *words, **keys), "--duration", "1s")
    assert "settle_s" in stale.stderr
    (line,) = output_lines("run", rig_file(tmp_path, *words, **keys, settle_s=0.15), "--duration", "1s")
    assert confident_hz(line) == [pytest.approx(digitiser.TONE_HZ, abs=1)]


def test_the_shipped_rig_gets_its_samples_from_the_real_sigrok_cli(tmp_path, caplog):
    need(shutil.which("sigrok-cli"), "Debian's sigrok-cli")
    text = (ROOT / "hardware_configs/sigrok.toml").read_text().replace("timeout_s = 4", "timeout_s = 60")
    (tmp_path / "rig.toml").write_text(text.replace('"fx2lafw"', '"demo"'))
    blocks = cycle(tmp_path / "rig.toml")
    assert [(block.stream.rate_hz, len(block.samples)) for block in blocks] == [(24e6, 480_000), (16e6, 320_000)]
    assert (set(blocks[0].samples.tolist()), caplog.text) == ({0, 1}, "")
