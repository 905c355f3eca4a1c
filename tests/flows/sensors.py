"""The shipped thermometers, and what rtl_433 makes of them."""

import json
import shutil
import subprocess

from tests.command import ROOT
from tests.needs import need

RIG = ROOT / "hardware_configs/sensors.toml"
READINGS = [(17, 21.5, 45), (42, -3.2, 80), (203, 36.6, 31)]  # as its comments give them
SLOW_THERMOMETER = "[[transmitter]]" + RIG.read_text().split("[[transmitter]]")[1].replace(
    "315 MHz", "7.654 MHz"
).replace("1.6 s", "0.4 s")


def need_rtl_433():
    need(shutil.which("rtl_433"), "Debian's rtl-433")


def reading(message):
    return message["id"], message["temperature_C"], message["humidity"]


def decoded(*arguments, stdin=b""):
    need_rtl_433()
    command = ["rtl_433", "-c", "0", "-F", "json", *map(str, arguments)]
    lines = subprocess.run(command, input=stdin, capture_output=True, timeout=30).stdout.splitlines()
    return [reading(json.loads(line)) for line in lines]
