"""`dealias.replay`, `extract` and `read_recording`: files in, frames or samples out."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from flows.commands.extract.extraction import extraction_of, setup_of_files
from flows.commands.library.arguments import as_argument, as_value_errors, band, plain, several
from flows.commands.library.in_process import checked_estimates
from flows.commands.replay import open_files, replay_setup
from flows.pipeline.frame_trial import with_tried_frame
from flows.pipeline.results import Frame
from flows.rig.receivers import Positive
from flows.validation import validate
from radio.files import Layout
from radio.messages import as_keyword

PathLike = str | os.PathLike[str]


class _Times(Struct):
    start_s: float
    duration_s: Positive | None


class _Selection(Struct):
    frequency_hz: float
    width_hz: Positive
    out_rate_hz: Positive | None


def replay(
    paths: PathLike | Iterable[PathLike],
    *,
    band_hz: ArrayLike | None = None,
    frame_s: float | None = None,
    average_s: float | None = None,
    keep_one_in: ArrayLike | None = None,
    rates_hz: ArrayLike | None = None,
    centers_hz: ArrayLike | None = None,
    datatype: str | Sequence[str] | None = None,
    layout: Layout | Sequence[Layout] | None = None,
    column: str | int | Sequence[str | int] | None = None,
    passbands_hz: ArrayLike | None = None,
    clock_ppm: float | None = None,
    reference_hz: float | None = None,
    count: int | None = None,
    max_error_hz: float | None = None,
    false_alarms: float | None = None,
    keep_dc: bool = False,
    lines: bool = False,
    sequential: bool = False,
    start_s: float = 0.0,
    duration_s: float | None = None,
    bursts: bool = False,
) -> Iterator[Frame]:
    """Yield the frames that `dealias replay` prints, as the files are read. `Frame.as_dict` gives the printed line.

    The arguments are the command's options, with their units in their names. Those from `rates_hz` to `passbands_hz`
    take one value, or one for each file. What the command would warn of is logged. With `bursts`, each
    frame's `bursts` holds the transmissions that have ended since the frame before, as `-F bursts` lists them.

    Raises:
        ValueError: At once, if an argument is wrong or a file cannot be opened; later, if a file fails on the way.
    """
    with as_value_errors():
        names, times = _paths(paths), _times(start_s, duration_s)
        per_file = _per_file(rates_hz, centers_hz, datatype, layout, column) | _passbands(passbands_hz)
        rig_keys = {
            "band_hz": band(band_hz),
            "frame_s": frame_s,
            "average_s": average_s,
            "clock_ppm": clock_ppm,
            "reference_hz": reference_hz,
            "count": count,
            "max_error_hz": max_error_hz,
            "false_alarms": false_alarms,
            "keep_dc": keep_dc,
            "lines": lines,
            "sequential": sequential,
        }
        setup = replay_setup(
            names,
            per_file,
            several(keep_one_in),
            times.start_s,
            spelling=as_argument,
            **{key: plain(value) for key, value in rig_keys.items()},
        )
        setup = with_tried_frame(setup)
        if bursts:
            setup = setup.with_bursts()
    return (estimate.frame for estimate in checked_estimates(setup, times.duration_s))


class Waveform(NamedTuple):
    """A recording's samples, with full scale at 1: float32, or complex64 for I/Q."""

    samples: NDArray[Any]
    rate_hz: float
    center_hz: float


def read_recording(
    path: PathLike,
    *,
    rate_hz: float | None = None,
    center_hz: float | None = None,
    datatype: str | None = None,
    layout: Layout | None = None,
    column: str | int | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
) -> Waveform:
    """Return `samples, rate_hz, center_hz` from a file in any format that `replay` reads, with the same arguments.

    The samples have shape (n,), or a row for each of the file's channels or successive captures.

    Raises:
        ValueError: An argument is wrong, the file cannot be read, or a gap or retune lies in the stretch asked for.
    """
    with as_value_errors(as_keyword):
        times = _times(start_s, duration_s)
        per_file = _per_file(rate_hz, center_hz, datatype, layout, column)
        recording, *others = open_files(_paths(path), per_file, guess_captures=True, spelling=as_keyword)
        if others:
            raise ValueError(
                f"{path} holds {1 + len(others)} recordings; name one, or use radio.open_recordings and Recording.read"
            )
        samples = recording.read(times.start_s, times.duration_s)
        with closing(recording.blocks(Fraction(times.start_s))) as blocks:
            stream = next((block.stream for block in blocks), recording.streams[0])
    return Waveform(samples, stream.rate_hz, stream.center_hz)


def extract(
    paths: PathLike | Iterable[PathLike],
    frequency_hz: float,
    width_hz: float,
    *,
    out_rate_hz: float | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
    band_hz: ArrayLike | None = None,
    frame_s: float | None = None,
    keep_one_in: ArrayLike | None = None,
    rates_hz: ArrayLike | None = None,
    centers_hz: ArrayLike | None = None,
    datatype: str | Sequence[str] | None = None,
    layout: Layout | Sequence[Layout] | None = None,
    column: str | int | Sequence[str | int] | None = None,
    passbands_hz: ArrayLike | None = None,
    clock_ppm: float | None = None,
) -> Waveform:
    """Return `samples, rate_hz, center_hz` for one signal of some aliased recordings, as `dealias extract` cuts it.

    The samples are complex64, with `frequency_hz` at 0 Hz, and at the level that a typical receiver had. `width_hz` is
    passed unchanged. The rate is 250 kS/s or what suits the width, unless given. The rest is as for `replay`.

    Raises:
        ValueError: An argument is wrong, or a file cannot be read.
    """
    with as_value_errors():
        names, times = _paths(paths), _times(start_s, duration_s)
        given = {"frequency_hz": frequency_hz, "width_hz": width_hz, "out_rate_hz": out_rate_hz}
        selection = validate({key: plain(value) for key, value in given.items()}, _Selection)
        setup = setup_of_files(
            names,
            _per_file(rates_hz, centers_hz, datatype, layout, column) | _passbands(passbands_hz),
            several(keep_one_in),
            frequency_hz=selection.frequency_hz,
            width_hz=selection.width_hz,
            start_s=times.start_s,
            spelling=as_argument,
            band_hz=band(band_hz),
            frame_s=plain(frame_s),
            clock_ppm=plain(clock_ppm),
        )
        extraction = extraction_of(
            setup,
            selection.frequency_hz,
            selection.width_hz,
            selection.out_rate_hz,
            times.start_s,
            times.duration_s,
            as_argument,
        )
        samples = np.concatenate([np.zeros(0, np.complex64), *extraction])
    return Waveform(samples, extraction.tuning.rate_hz, selection.frequency_hz)


def _passbands(passbands_hz: Any) -> dict[str, list[Any]]:
    """Return the passbands as a value for each file. A single (low, high) pair applies to all the files."""
    passbands = several(passbands_hz)
    is_pair = len(passbands) == 2 and not any(isinstance(edge, list) or ":" in str(edge) for edge in passbands)
    return {"passband_hz": [passbands] if is_pair else passbands}


def _paths(paths: Any) -> list[str]:
    names = several(paths)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError("give a file's path, or a list of paths; for arrays of samples, use find_tones")
    return [str(Path(name).expanduser()) if name.startswith("~/") else name for name in names]


def _times(start_s: Any, duration_s: Any) -> _Times:
    return validate({"start_s": plain(start_s), "duration_s": plain(duration_s)}, _Times)


def _per_file(*values: Any) -> dict[str, list[Any]]:
    return dict(zip(("rate_hz", "center_hz", "datatype", "layout", "column"), map(several, values), strict=True))
