"""`dealias.find_tones`: arrays in, one answer out."""

from collections.abc import Iterable, Sequence
from typing import Any

from msgspec import structs
from numpy.typing import ArrayLike

from decode import Tone
from flows.commands.library.arguments import as_argument, as_value_errors, band, is_several, plain, several
from flows.commands.library.in_process import checked_estimates
from flows.commands.replay import checked_rig, for_each
from flows.outputs.one_answer import frame_remarks
from flows.outputs.text.tables import TONE_HEADINGS, aligned, by_series, tone_cells
from flows.pipeline.results import tone_fields
from flows.pipeline.tone_pool import TonePooler, strongest_first
from flows.rig.receivers import FileReceiver, InMemoryReceiver
from flows.rig.setup_builder import set_up
from radio.files.arrays.in_memory import recording_of


class ToneList(list[Tone]):
    """A list of tones that prints as a table, with any strong peaks that fit none of them."""

    def __init__(self, tones: Iterable[Tone] = (), remarks: Sequence[str] = ()) -> None:
        super().__init__(tones)
        self._remarks = remarks

    def __repr__(self) -> str:
        rows = [tone_cells(line)[1:] for line in by_series(list(map(tone_fields, self)))]
        table = aligned(TONE_HEADINGS[1:], rows, left=[len(TONE_HEADINGS) - 2]) if rows else "no tones\n"
        return (table + "".join(f"({remark})\n" for remark in self._remarks)).rstrip()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:  # IPython would otherwise print it as a plain list
        printer.text(repr(self))


def find_tones(
    arrays: Iterable[ArrayLike],
    rates_hz: ArrayLike,
    band_hz: ArrayLike,
    *,
    centers_hz: ArrayLike = 0.0,
    clock_ppm: float | None = None,
    frame_s: float | None = None,
    keep_dc: bool = False,
    lines: bool = False,
) -> list[Tone]:
    """Return the signals in captures of one scene at several rates, strongest first.

    Rely on a tone only if its `status` is not "ambiguous". Strong peaks that fit no tone are logged as a warning,
    with their probable cause, and shown when the list is printed.

    Args:
        arrays: One for each rate: real, or complex for I/Q. They may differ in length, and for steady signals may have
            been taken in turn. The rows of a 2-D array are successive captures. Full scale is 1, or an integer type's.
        rates_hz: The sample rates, in the arrays' order.
        band_hz: The lowest and highest frequency that a tone can have.
        centers_hz: The frequency that appears at 0 Hz; one value, or one for each array.
        clock_ppm: The clocks' tolerance; 0 if the rates come from one clock. None finds out.
        frame_s: Cut the arrays into frames this long, and pool what those and their average show. By default a
            capture is one frame, and a long one is averaged in parts as well.
        keep_dc: Take a peak at 0 Hz for a signal, and not for the receiver's offset.
        lines: Report each line, and gather no sidebands.

    Raises:
        ValueError: An argument is wrong; the message says which, and what to give.

    >>> import numpy as np
    >>> rates_hz = [100e6, 95e6, 88e6]
    >>> arrays = [np.cos(2 * np.pi * 312.5e6 * np.arange(4096) / rate_hz) for rate_hz in rates_hz]
    >>> tone = find_tones(arrays, rates_hz, band_hz=(0, 900e6))[0]
    >>> round(tone.frequency_hz), tone.status
    (312500000, 'likely')
    """
    with as_value_errors():
        given = list(arrays) if is_several(arrays) else []
        rates = several(rates_hz)
        if not given or not all(map(is_several, given)):
            raise ValueError("arrays must be a list with an array of samples for each rate, like [a, b, c]")
        if len(rates) != len(given):
            raise ValueError(f"there are {len(given)} arrays but {len(rates)} in rates_hz; give a rate for each array")
        centers = for_each("center_hz", several(centers_hz), len(given), "array")
        keys = {
            "band_hz": band(band_hz),
            "clock_ppm": clock_ppm,
            "frame_s": frame_s,
            "keep_dc": keep_dc,
            "lines": lines,
        }
        tunings = [
            {"driver": "file", "path": "", "rate_hz": rate, "center_hz": center}
            for rate, center in zip(rates, centers, strict=True)
        ]
        rig = checked_rig(
            {key: plain(value) for key, value in keys.items()} | {"band_hz": band(band_hz), "receiver": tunings}
        )
        held = [
            InMemoryReceiver(recording=recording_of(samples, f"arrays[{number}]", tuning.rate_hz, tuning.center_hz))
            for number, (samples, tuning) in enumerate(zip(given, rig.receivers, strict=True))
            if isinstance(tuning, FileReceiver)
        ]
        setup = set_up(structs.replace(rig, receivers=tuple(held)), spelling=as_argument).with_pooling()
    pooler = TonePooler(setup)
    for estimate in checked_estimates(setup):
        pooler.add(estimate)
    pool = pooler.pool()
    tones = [*(signal.tone for signal in pool.signals), *pool.averaged]
    return ToneList(strongest_first(tones), frame_remarks(pooler.estimates))
