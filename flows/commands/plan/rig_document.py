"""The rig file for a plan: as a document, and as TOML."""

import json
import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from decode.channel import width_hz
from flows.commands.plan.devices import Device
from flows.commands.plan.flaws import add_flaws
from flows.commands.plan.rig_plan import Plan
from flows.errors import BadInputError
from flows.rig.available import DividedClock, rate_text
from flows.rig.schema import VERSION
from radio.devices.captures import filled
from radio.source import Stream

Document = dict[str, Any]

_NOISE_DBFS = -30.0  # the total noise that folds into a channel
_MAX_PACED_RATE_HZ = 20e6  # summed over the receivers; above this the simulator cannot keep to real time


def simulated_rig(plan: Plan, rng: np.random.Generator | None = None) -> Document:
    """Return the plan on simulated receivers. With `rng`, it has a random scene, clock errors and flaws.

    A tone of power P has the SNR P·m·T / (N₀·B) in one bin, or half that in real samples. Here m is the rate, T the
    frame's length, N₀ the noise density and B the passband's width. The request's SNR is met in the average channel.
    """
    request, channels = plan.request, plan.channels.values()
    widest_passband_hz = max(width_hz(channel.passband_hz or request.band_hz) for channel in channels)
    density_db = round(_NOISE_DBFS - 10 * math.log10(widest_passband_hz), 2)
    receivers: list[Document] = [
        {"name": f"rx{number}", "driver": "simulator", **_tuning(plan, streams)}
        | {"datatype": "f32" if request.real else "cf32", "noise_dbfs_per_hz": density_db}
        | ({"passband_hz": list(own_hz)} if (own_hz := streams[0].passband_hz) and own_hz != request.band_hz else {})
        for number, streams in enumerate(plan.receivers, 1)
    ]
    document = _rig(plan, receivers)
    document["simulation"] = {
        "paced": sum(radio.rate_hz for radio in plan.radios) / request.steps <= _MAX_PACED_RATE_HZ
    }
    if rng is None:
        return document
    if request.clock_ppm:
        for receiver in receivers:
            receiver["clock_error_ppm"] = round(rng.uniform(-request.clock_ppm, request.clock_ppm), 4)
    if request.raster_hz:
        slots = request.raster_slots
        tones_hz = request.raster_hz * (slots.start + rng.choice(len(slots), request.tones, replace=False))
    else:
        tones_hz = rng.uniform(*request.band_hz, request.tones)
    bin_noise_dbfs = (
        density_db + fmean(c.fold_loss_db(request.band_hz) for c in channels) - 10 * math.log10(request.frame_s)
    )
    levels_dbfs = (bin_noise_dbfs + rng.uniform(*request.snr_db, request.tones)).round(2)
    document["transmitter"] = [
        {"frequency_hz": float(f"{frequency_hz:.12g}"), "power_dbfs": power_dbfs}
        for frequency_hz, power_dbfs in zip(np.sort(tones_hz).tolist(), levels_dbfs.tolist(), strict=True)
    ]
    add_flaws(document, request.flaws, rng)
    return document


def device_rig(plan: Plan, device: Device) -> Document:
    """Return the plan on real radios. Rates are in whole hertz, from which a driver works out the exact rate."""
    receivers: list[Document] = []
    for number, streams in enumerate(plan.receivers, 1):
        whole = [replace(stream, rate_hz=math.floor(stream.rate_hz)) for stream in streams]
        keys = device.keys(number, streams[0])
        if plan.request.is_stepping:
            keys |= device.stepping or {}
        elif isinstance(command := keys.get("command"), list):
            keys["command"] = list(filled(tuple(command), {"rate": whole[0].rate_hz}))
        receivers.append({"name": f"rx{number}", **keys, **_tuning(plan, whole, tunes=not device.input_hz)})
    return _rig(plan, receivers)


def program_rig(plan: Plan) -> Document:
    """Return the plan on digitisers that are stepped by running the request's command."""
    request, receivers = plan.request, []
    for number, streams in enumerate(plan.receivers, 1):
        keys: Document = {"name": f"rx{number}", "driver": "pipe", "command": list(request.command)}
        keys |= _tuning(plan, streams, tunes=not request.real)
        if isinstance(rates := request.rates, DividedClock):
            keys["clock_hz"] = rates.clock_hz
            keys["rates_hz"] = [rate_text(stream.rate_hz, rates) for stream in streams]
        if request.datatype:
            keys["datatype"] = request.datatype
        elif not request.real:
            keys["layout"] = "iq"
        receivers.append(keys | ({"passband_hz": list(request.passband_hz)} if request.passband_hz else {}))
    return _rig(plan, receivers)


def _tuning(plan: Plan, streams: Sequence[Stream], *, tunes: bool = True) -> Document:
    """The keys that give one receiver its rates, and its centres if it has a tuner."""
    if not plan.request.is_stepping:
        return {"rate_hz": streams[0].rate_hz} | ({"center_hz": streams[0].center_hz} if tunes else {})
    keys: Document = {"rates_hz": [stream.rate_hz for stream in streams], "dwell_s": plan.request.frame_s}
    return keys | ({"centers_hz": [stream.center_hz for stream in streams]} if tunes else {})


def _rig(plan: Plan, receivers: list[Document]) -> Document:
    request = plan.request
    document: Document = {"version": VERSION, "band_hz": list(request.band_hz)}
    if not request.is_stepping:  # a stepping rig works out its frame from the length of its cycle
        document["frame_s"] = request.frame_s
    if request.rates_text and not request.factors:
        document["available_rates"] = request.rates_text
    if request.clock_ppm:
        document["clock_ppm"] = request.clock_ppm
    if request.guarantee:
        document["bounds"] = {"count": request.tones, "max_error_hz": request.max_error_hz}
    if plan.factors:
        receivers[0]["keep_one_in"] = list(plan.factors)
    return document | {"receiver": receivers}


def check_target(path: Path, *, force: bool) -> None:
    """Refuse a file that is there already, before any time is spent on the plan."""
    if not force and (path.exists() or path.is_symlink()):
        raise BadInputError(f"--write: {path} exists; name another file, or add --force to replace it")


def write_rig(plan: Plan, path: Path, *, seed: int, force: bool) -> None:
    """Write the rig for the request's device or command, or else a simulated one with a scene."""
    if device := plan.request.device:
        document = device_rig(plan, device)
        advice = "Put in your own wherever it says EDIT, and set each radio's gain; see docs/hardware.md."
        advice = "\n# ".join([advice, *textwrap.wrap(plan.caveat, 100)])
    elif plan.request.command:
        document = program_rig(plan)
        advice = "The command runs in this file's folder, once for each rate; see docs/hardware.md."
        if plan.request.receivers > 1:
            advice += " Give each receiver the address of its own device."
    else:
        document = simulated_rig(plan, np.random.default_rng(seed))
        advice = "The receivers and transmitters are simulated; see docs/hardware.md to put real ones in their place."
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(f"# Made by `dealias plan`, for `dealias run`.\n# {advice}\n\n{_toml(document)}")
    except OSError as error:
        raise BadInputError(f"--write: cannot write {path}: {error.strerror}") from None


def _toml(document: Document) -> str:
    top, tables = {}, []
    for key, value in document.items():
        if isinstance(value, dict):
            tables.append(f"[{key}]\n{_pairs(value)}")
        elif isinstance(value, list) and isinstance(value[0], dict):
            tables += [f"[[{key}]]\n{_pairs(table)}" for table in value]
        else:
            top[key] = value
    return "\n".join([_pairs(top), *tables])


def _pairs(table: Document) -> str:
    return "".join(f"{key} = {_literal(value)}\n" for key, value in table.items())


def _literal(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, bool | str):
        return json.dumps(value, ensure_ascii=False)
    return f"{int(value) if isinstance(value, float) and value.is_integer() else value:_}"
