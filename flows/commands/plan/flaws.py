"""The receiver impairments that `--flaw` adds to a plan's simulated rigs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np

from flows.rig.receivers import ReceiverContext, SimulatedReceiver
from flows.rig.schema import DEFAULT_FRAME_S, TransmitterTable
from flows.validation import nearest, validate
from radio.datatype import Datatype
from radio.simulator.front_end import FrontEnd

Flaws = Mapping[str, Any]

# Drift is the only flaw that belongs to the transmitters. Without drift, a late receiver would see the same tones as
# the others.
DRIFT = "drift_hz_per_s"
# The noise density is not among the flaws, since --snr sets it.
_KEYS = [*(field.name for field in fields(FrontEnd) if field.name != "noise_dbfs_per_hz"), "datatype", DRIFT]
_SIGNED_KEYS = ("clock_error_ppm", "warm_up_ppm", "tuning_offset_hz")
# With `leakage_db`, this many out-of-band broadcasters are added, this far over the strongest tone.
_INTERFERERS, _INTERFERER_DB = 3, 40.0


def parse_flaws(items: Sequence[str], *, real: bool) -> Flaws:
    """Read "KEY=VALUE" items, and check them as a rig file's keys are checked.

    >>> parse_flaws(["late_s=8ms", "fading_db=20", "swap_iq=true"], real=False)
    {'late_s': 0.008, 'fading_db': 20.0, 'swap_iq': True}
    """
    given: dict[str, Any] = {}
    for item in items:
        key, _, text = (part.strip() for part in item.partition("="))
        if key not in _KEYS:
            raise ValueError(f"unknown key {key!r}; {nearest(key, _KEYS)}")
        if not text:
            raise ValueError(f"{key} has no value; write KEY=VALUE, like fading_db=20 or swap_iq=true")
        given[key] = {"true": True, "false": False}.get(text.lower(), text)
        with suppress(ValueError):
            given[key] = float(text)
    keys = {"rate_hz": 1, "datatype": "f32" if real else "cf32"} | {k: v for k, v in given.items() if k != DRIFT}
    receiver = validate(keys, SimulatedReceiver)
    transmitter = validate({"frequency_hz": 0, DRIFT: given.get(DRIFT)}, TransmitterTable)
    if Datatype.named(receiver.datatype).is_complex == real:
        raise ValueError(f"datatype is {receiver.datatype}; use one like s8 with --real, and one like cs8 without")
    receiver.sources("", ReceiverContext(None, DEFAULT_FRAME_S, (), seed=0, paced=False))  # refuses keys that clash
    return {key: getattr(transmitter if key == DRIFT else receiver, key) for key in given}


def add_flaws(document: dict[str, Any], flaws: Flaws, rng: np.random.Generator) -> None:
    """Add flaws to a simulated rig that already has its transmitters.

    A flaw that would cancel if all the receivers shared it gets a different value in each.
    """
    receivers, tones = document["receiver"], document["transmitter"]
    for key, value in flaws.items():
        tables = tones if key == DRIFT else receivers
        values = [value] * len(tables)
        if key in (*_SIGNED_KEYS, DRIFT):
            values = (value * rng.uniform(-1, 1, len(tables))).round(6).tolist()
        elif key in ("late_s", "gain_db"):  # from 0 in the first receiver to the whole value in the last
            values = np.linspace(value, 0, len(tables))[::-1].round(9).tolist()
        elif key == "swap_iq":  # only in the last receiver
            values[:-1] = [False] * (len(tables) - 1)
        for table, own in zip(tables, values, strict=True):
            table[key] = own
    if "leakage_db" in flaws:
        low_hz, high_hz = document["band_hz"]
        edge_hz = max(receiver.get("passband_hz", (low_hz, high_hz))[1] for receiver in receivers)
        power_dbfs = round(max(tone["power_dbfs"] for tone in tones) + _INTERFERER_DB, 2)
        outside_hz = edge_hz + (high_hz - low_hz) * rng.uniform(0, 0.5, _INTERFERERS)
        tones += [{"frequency_hz": float(f"{hz:.12g}"), "power_dbfs": power_dbfs} for hz in outside_hz]


def shared_error(flaws: Flaws, frame_s: float) -> tuple[float, float]:
    """Return how far the flaws can move a correct report in the first frame: an offset in Hz, plus one in ppm."""
    drift_hz = abs(flaws.get(DRIFT, 0)) * (abs(flaws.get("late_s", 0)) + frame_s)
    return abs(flaws.get("tuning_offset_hz", 0)) + drift_hz, abs(flaws.get("clock_error_ppm", 0))
