"""Sub-Nyquist spectrum sensing with slow, deliberately aliased receivers: what a notebook or a script needs.

    tones = dealias.find_tones([a, b, c], rates_hz=[100e6, 95e6, 88e6], band_hz=(0, 900e6))
    frames = dealias.replay(["a.csv", "b.csv", "c.csv"], band_hz=(0, 900e6))
    samples, rate_hz, center_hz = dealias.read_recording("g001_433.92M_250k.cu8")
    samples, rate_hz, center_hz = dealias.extract("capture", frequency_hz=433.92e6, width_hz=50e3)
    answer = dealias.unwrap([slow, fast], moduli=[24, 32], span=(-45, 45), sigma=0.5)

All run in the caller's process. The parts are in the packages `radio`, `dsp` and `decode`.
"""

# ruff: noqa: E402 (the packages are checked before they are imported)
import logging as _logging
from importlib.util import find_spec as _find_spec
from pathlib import Path as _Path

# These names are common, so check that no module of the caller's hides one. Their loggers go under "dealias".
for _name in "radio", "dsp", "decode", "flows":
    _found = getattr(_find_spec(_name), "origin", None)
    if _found and _Path(_found).resolve().parent != _Path(__file__).resolve().with_name(_name):
        raise ImportError(f"{_found} hides dealias's own package `{_name}`; give that file or folder another name")
    _logging.getLogger(_name).parent = _logging.getLogger("dealias")

from decode import Tone
from decode.bursts.pieces import Burst
from decode.unwrapping.arrays import Unwrapped, unwrap
from flows.commands.library.recordings import extract, read_recording, replay
from flows.commands.library.tone_finder import find_tones
from flows.pipeline.results import Frame

__all__ = ["Burst", "Frame", "Tone", "Unwrapped", "extract", "find_tones", "read_recording", "replay", "unwrap"]
