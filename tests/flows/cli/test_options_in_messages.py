"""One mistake, as the command line, Python and a rig file each put it."""

import inspect
import logging

import pytest
import typer

import dealias
from flows.cli import app
from flows.errors import BadInputError
from flows.flags import as_flag
from flows.rig.load import load_setup
from radio.messages import Option
from tests.command import refusal

AWKWARD_NAME = "--rate {0} %s, or x in a rig.cu8"


@pytest.fixture
def recording(tmp_path):
    (path := tmp_path / AWKWARD_NAME).write_bytes(bytes(range(256)) * 40)
    return path


def test_the_command_line_names_a_flag(recording):
    assert refusal("replay", recording).endswith(
        f"{AWKWARD_NAME}: the sample rate is not stated; give --rate, such as --rate 2.4M"
    )


@pytest.mark.parametrize(("function", "name"), [(dealias.replay, "rates_hz"), (dealias.read_recording, "rate_hz")])
def test_python_names_the_functions_own_argument_and_leaves_the_files_name_alone(recording, function, name):
    with pytest.raises(ValueError, match="not stated") as raised:
        function(recording)
    assert str(raised.value) == f"{recording}: the sample rate is not stated; give {name}, such as {name}=2400000"


def test_pythons_log_names_the_argument(recording, caplog):
    caplog.set_level(logging.INFO, "flows")
    dealias.replay(recording, rates_hz=1e5)
    assert "100 kS/s (rates_hz)" in caplog.text


def test_a_rig_file_is_told_its_key(recording):
    (rig := recording.with_name("rig.toml")).write_text(f'[[receiver]]\ndriver = "file"\npath = "{AWKWARD_NAME}"\n')
    with pytest.raises(BadInputError) as raised:
        load_setup(rig)
    advice = "give rate_hz, such as rate_hz = 2400000"
    assert str(raised.value) == f"{rig}: {recording}: the sample rate is not stated; {advice}"


@pytest.mark.parametrize("name", ["replay", "extract"])
def test_each_argument_in_python_is_spelt_as_a_flag_that_the_command_has(name):
    flags = {flag for parameter in typer.main.get_command(app).commands[name].params for flag in parameter.opts}
    arguments = set(inspect.signature(getattr(dealias, name)).parameters) - {"paths", "bursts"}
    keys = {argument.replace("s_hz", "_hz") for argument in arguments}
    assert {as_flag(Option(key)) for key in keys} <= flags
