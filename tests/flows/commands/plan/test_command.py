"""`dealias plan` as a user meets it: its answers, its files and its refusals."""

import csv
import math
import re
import tomllib

import pytest

from decode.channel import width_hz
from flows.errors import BadInputError
from flows.rig.load import load_rig, load_setup
from tests.command import output_lines, refusal
from tests.flows.commands.plan.asking import ask

SMALL = "--band 0:20M --rates 200k:260k --scenes 2"


def test_the_written_rig_runs_and_finds_its_transmitters(tmp_path):
    path = tmp_path / "rig.toml"
    (line,) = output_lines("plan", *SMALL.split(), "--tones", 5, "--receivers", 3, "--write", path)
    assert [200e3 <= rate_hz <= 260e3 for rate_hz in line["rates_hz"]] == [True] * 3
    planted_hz = [table["frequency_hz"] for table in tomllib.loads(path.read_text())["transmitter"]]
    path.write_text(path.read_text().replace("paced = true", "paced = false"))  # so that a busy host drops nothing
    frames = output_lines("run", path, "--duration", "0.1s", "--workers", 1)
    found_hz = [tone["frequency_hz"] for tone in frames[-1]["tones"] if tone["status"] == "likely"]
    assert found_hz == pytest.approx(planted_hz, abs=25)


def test_a_file_is_replaced_only_by_force(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text("mine")
    assert "--force" in refusal("plan", *SMALL.split(), "--write", path)
    assert path.read_text() == "mine"
    ask(tmp_path, f"{SMALL} --write {path} --force")
    assert len(load_setup(path).channels) == 4


def test_one_request_has_one_answer(tmp_path):
    assert ask(tmp_path, f"{SMALL} --snr 12") == ask(tmp_path, f"{SMALL} --snr 12")


def test_given_rates_are_judged_and_a_frequency_is_located(tmp_path):
    options = "--band 0:6M --rates 500k,300k,410k --center 0,0,10k --tones 1 --locate 1.27M,7M --scenes 2"
    line = ask(tmp_path, options)
    assert line["rates_hz"] == [500e3, 300e3, 410e3]
    assert line["folding_loss_db"] == pytest.approx([10 * math.log10(6e6 / m) for m in line["rates_hz"]], abs=0.01)
    assert [place["offsets_hz"] for place in line["located"]] == [[-230e3, 70e3, 30e3], [None] * 3]
    assert line["guaranteed"]
    rows = list(csv.DictReader(ask(tmp_path, options, "csv").splitlines()))
    assert [(row["rate_hz"], row["located_offsets_hz"]) for row in rows][1] == ("300000.0", "70000.0;nan")
    assert re.search(r"rx1 +500,000 +0 +10.8 dB +-230,000 +filtered out", ask(tmp_path, options, "table"))


def test_round_rates_are_blamed_for_a_raster_that_chosen_ones_can_read(tmp_path):
    scene = "--band 0:20M --tones 30 --raster 10k --scenes 2"
    given, chosen = (ask(tmp_path, f"{scene} --rates {rates}") for rates in ("210k,230k,250k,220k", "200k:260k"))
    assert given["recall"] < 0.5 < 0.95 < chosen["recall"]
    assert any("raster" in note for note in given["notes"])


def test_rates_keep_to_a_step_or_a_list(tmp_path):
    stepped = ask(tmp_path, "--band 0:2M --rates 100k:130k:2500 --scenes 2")["rates_hz"]
    assert {rate_hz % 2500 for rate_hz in stepped} == {0}
    assert 150e3 not in ask(tmp_path, "--band 0:2M --rates 100k,150k,107k --receivers 2 --scenes 2")["rates_hz"]


DEVICES = {
    "hackrf": "--band 902M:928M --rates 2M:2.6M",
    "bladerf": "--band 902M:928M --rates 2M:2.6M",
    "rx888": "--band 1.8M:54M",
    "pluto": "--band 430M:440M",
    "rtlsdr": "--band 433M:435M --rates 2M:2.3M --keep-one-in 7:20",
}


@pytest.mark.parametrize("device", DEVICES)
def test_a_device_rig_is_what_its_driver_will_run(tmp_path, device):
    options = DEVICES[device]
    path = tmp_path / "rig.toml"
    line = ask(tmp_path, f"--device {device} {options} --receivers 3 --frame 5ms --scenes 2 --write {path}")
    assert load_rig(path).clock_ppm == line["clock_ppm"] > 0
    streams = [channel.stream for channel in load_setup(path).channels.values()]  # opens no device
    assert [stream.rate_hz for stream in streams] == line["rates_hz"]
    assert [stream.center_hz for stream in streams] == line["centers_hz"]
    for stream, loss_db in zip(streams, line["folding_loss_db"], strict=True):
        low_hz, high_hz = stream.passband_hz
        assert low_hz <= line["band_hz"][0] < line["band_hz"][1] <= high_hz
        assert loss_db == pytest.approx(
            10 * math.log10((high_hz - low_hz) / width_hz(stream.nyquist_band_hz)), abs=0.01
        )


def test_an_rx888_is_planned_with_its_mirror_images(tmp_path):
    options = "--device rx888 --band 1M:60M --frame 2ms --scenes 2"
    line = ask(tmp_path, f"{options} --rates 10M,11.3M,12.71M --locate 28M --write {tmp_path / 'rig.toml'}")
    assert line["located"][0]["offsets_hz"] == [3 * 10e6 - 28e6, 28e6 - 2 * 11.3e6, 28e6 - 2 * 12.71e6]
    commands = [receiver.command for receiver in load_rig(tmp_path / "rig.toml").receivers]
    assert [float(words[words.index("--sample-rate") + 1]) for words in commands] == line["rates_hz"]
    # Their period is 60 MHz, which would do for I/Q samples. In real ones 11 MHz and 1 MHz look alike at both.
    with pytest.raises(BadInputError, match=r"only 1 MHz to 10\.99"):
        ask(tmp_path, f"{options} --rates 10M,12M")


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("--band 902M:920M --device pluto --frame 1ms", r"use (--rates \S+)"),
        ("--band 902M:928M --device pluto --frame 1ms", r"use (--device hackrf --rates \S+)"),
        ("--band 1M:50M --device hackrf --frame 1ms", r"use (--device rx888 --rates \S+)"),
        ("--band 430M:440M --device rtlsdr --frame 1ms", r"use (--device hackrf --rates \S+)"),
        ("--band 0:20M --rates 200k:260k --receivers 2 --real", r"(--receivers 3) would do"),
        ("--band 0:20M --rates 200k:260k --receivers 3 --tones 3 --guarantee", r"(--receivers 4)"),
        ("--band 0:20M --rates 200k:260k --tones 9 --guarantee", r"(--tones 3)"),
        ("--band 0:1M --rates 1M --keep-one-in 4,6", r"(--keep-one-in \S+ --receivers 2) would do"),
        ("--band 0:1M --rates 500k --keep-one-in 7,9", r"give (--rates \d+)"),
    ],
)
def test_a_refusal_names_options_that_work(tmp_path, options, remedy):
    with pytest.raises(BadInputError, match=remedy) as refused:
        ask(tmp_path, options)
    assert ask(tmp_path, f"{options} {re.search(remedy, str(refused.value))[1]} --scenes 2")["rates_hz"]


@pytest.mark.parametrize(
    "options",
    [
        "--band 0:900M --real --rates 1G,500M,250M,125M,100M,50M --receivers 3 --frame 100us",
        "--band 0:20M --rates 200k,240k",
        "--band 0:30M --real --rates 48M/96:200 --steps 3",
    ],
)
def test_when_no_rate_that_the_user_has_would_help_other_means_are_named(tmp_path, options):
    with pytest.raises(BadInputError, match=r"no other rates that you have.*bandwidth limit.*external clock"):
        ask(tmp_path, options)


@pytest.mark.parametrize(
    "options",
    [
        "--device hackrf --band 902M:928M",
        "--device hackrf --band 144M:148M",  # one rate holds this band, but not all that the filter lets in
        "--device pluto --band 430M:440M",
        "--device rx888 --band 1.8M:54M",
        "--real --rates 48M/96:200 --band 0:20M --frame 20ms",
    ],
)
def test_a_lone_receiver_steps(tmp_path, options):
    line = ask(tmp_path, f"--frame 2ms {options} --receivers 1 --tones 3 --scenes 2 --write {tmp_path / 'rig.toml'}")
    setup = load_setup(tmp_path / "rig.toml")
    assert (line["steps"], line["recall"], len(setup.feeds)) == (4, 1, 1)
    assert [model.rate_hz for model in setup.models] == line["rates_hz"]


def test_several_digitisers_each_step_through_their_own_dividers(tmp_path):
    options = "--band 0:20M --rates 48M/96:200 --receivers 2 --steps 2 --datatype u16 --command adc_{divider}"
    line = ask(tmp_path, f"{options} --scenes 2 --write {tmp_path / 'rig.toml'}")
    setup = load_setup(tmp_path / "rig.toml")
    assert [len(feed.channels) for feed in setup.feeds] == [2, 2]
    assert [model.rate_hz for model in setup.models] == [48e6 / divider for divider in line["dividers"]]


def test_factors_are_chosen_for_all_that_the_radio_lets_in(tmp_path):
    options = "--band 0:10M --real --rates 48M --keep-one-in 90:110 --receivers 3 --frame 8ms --tones 3 --scenes 2"
    line = ask(tmp_path, options)
    assert (math.gcd(*line["keep_one_in"]), line["recall"]) == (1, 1)


def test_a_plan_that_finds_nothing_is_refused_and_not_written(tmp_path):
    options = "--band 144M:148M --device hackrf --receivers 1 --steps 1 --frame 2ms --scenes 2"
    with pytest.raises(BadInputError, match="next to no tones"):
        ask(tmp_path, f"{options} --write {tmp_path / 'rig.toml'}")
    assert not (tmp_path / "rig.toml").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--band 0:1G", "give --rates"),
        ("--band 5M:1M --rates 1M:2M", "--band: .* is empty"),
        ("--band 0:1e300 --rates 1M:2M", "--band is"),
        ("--band 0:1G --device hackrff", "did you mean 'hackrf'"),
        ("--band 0:1G --device hackrf", "lets in 28 MHz.*no anti-alias filter"),
        ("--band 902M:928M --device pluto --rates 8M:9M", "the pluto lets in 20 MHz"),
        ("--band 50M:70M --device rx888", "only 0 Hz to 64 MHz"),
        ("--band 1M:50M --device rx888 --rates 4M:5M", "--rates: .* takes 10,000,000"),
        ("--band 88M:108M --device bladerf", "--band: .* takes 300,000,000"),
        ("--band 9G:9.01G --device hackrf", "--band: .* a HackRF takes"),
        ("--band 433M:433.2M --device rtlsdr --rates 500k,2.4M", "--rates: .* an RTL-SDR takes"),
        ("--band 433M:434M --device rtlsdr --real", "--real"),
        ("--band 0:1G --rates 3M:2M", "--rates: .* LO below HI"),
        ("--band 0:1G --rates 2M,2M", "twice"),
        ("--band 0:1G --rates 2M,2.1M --receivers 3", "leaves 2 to choose from"),
        ("--band 0:1G --rates 2M:3M --receivers 65", "limit is 64"),
        ("--band 0:1G --rates 2M:3M --center 1M,2M", "--center has 2 values"),
        ("--band 0:1G --rates 2M:3M --passband 0:1M", "--passband"),
        ("--band 0:1M --rates 2M:3M --raster 500k", "1 channels"),
        ("--band 0:1G --rates 2M:3M --snr loud", "--snr"),
        ("--band 0:1G --rates 2M:3M --frame 1us", "lengthen the frame"),
        ("--band 0:1M --rates 2M --keep-one-in 2.5:9", "--keep-one-in"),
        ("--band 0:1M --rates 200k:260k --real --command adc", "must be told each rate"),
        ("--band 0:1M --rates 200k:260k --real --command adc{divider}", "a clock over its dividers"),
        ("--band 0:1M --rates 200k:260k --command adc{rate}", "give --real"),
        ("--band 0:1M --rates 200k:260k --steps 3 --width 10k", "misses packets"),
        ("--band 433M:434M --device rtlsdr --steps 3", "gain nothing"),
    ],
)
def test_bad_requests_are_refused_by_name(tmp_path, options, words):
    with pytest.raises(BadInputError, match=words):
        ask(tmp_path, options)


def test_packets_are_found_up_to_the_width_that_the_plan_states(tmp_path):
    narrow, wide = (ask(tmp_path, f"{SMALL} --tones 1 --width {width}") for width in ("40k", "400k"))
    assert narrow["widest_signal_hz"] == min(narrow["rates_hz"]) / 2
    assert (narrow["packets"]["recall"], narrow["packets"]["ghost_rate"]) == (1, 0)
    assert "may pass for noise" not in " ".join(narrow["notes"] + wide["notes"])
    assert (wide["full_band"]["pairs"] > 1, wide["packets"]["recall"]) == (True, 1)
    repeating = ask(tmp_path, "--band 0:2.5M --rates 200k,300k,500k --tones 1 --width 400k --scenes 2")
    assert (repeating["full_band"], "may pass for noise" in " ".join(repeating["notes"])) == (None, True)
    with pytest.raises(BadInputError, match="ask for fewer"):
        ask(tmp_path, f"{SMALL} --width 2M")
