"""`dealias coprime`: from recordings to a line for each frame."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp import CoprimeTone, CoprimeTones, coprime_autocorrelation, coprime_spectrum, coprime_tones
from dsp.coprime.correlation import MAX_FACTOR, MIN_CYCLES, Factors, check_factors, even_cycles, factors_of
from flows.commands.correlations.correlation_plots import SpectrumPlot
from flows.commands.correlations.correlation_text import coprime_formats
from flows.commands.correlations.synchronous_reader import at_least_one, check_alike, portions, times
from flows.errors import BadInputError
from flows.once import Once
from flows.outputs.sinks import writing
from flows.pipeline.results import JsonLine, decimals_for
from flows.units import counted, format_frequency
from radio import Recording

log = logging.getLogger(__name__)

MAX_FRAME_STEPS = 2**22  # in full-rate sample periods T; the spectrum takes about 100 bytes for each
_DEFAULT_FRAME_STEPS = 2**20
_DEFAULT_MIN_CYCLES = 256
_DEFAULT_POINTS = 1024


@dataclass(frozen=True)
class Sampling:
    """Two streams at the rates 1/(P·T) and 1/(Q·T): either two recordings, or two decimations of one.

    `rate_hz` is the full rate 1/T. A cycle is P·Q·T, after which the two streams' sampling instants coincide again.
    """

    recordings: Sequence[Recording]
    factors: Factors
    rate_hz: float
    frame_cycles: int

    @property
    def cycle_s(self) -> Fraction:
        return math.prod(self.factors) / Fraction(self.rate_hz)


def choose_sampling(recordings: Sequence[Recording], keep_one_in: Sequence[int], frame_s: float | None) -> Sampling:
    """Work out P, Q and the frame, or refuse the input."""
    streams = [stream for recording in recordings for stream in recording.streams]
    if len(streams) != (1 if keep_one_in else 2) or len(streams) != len(recordings):
        raise BadInputError(
            f"found {counted(len(streams), 'channel')} in {counted(len(recordings), 'recording')}; "
            "give two one-channel recordings at different rates, or one with --keep-one-in P,Q"
        )
    if keep_one_in:
        factors: Any = tuple(keep_one_in)
        try:
            check_factors(factors)
        except ValueError as error:
            raise BadInputError(f"--keep-one-in: {error}") from None
        rate_hz = streams[0].rate_hz
    else:
        factors = _factors_of(streams[0].rate_hz, streams[1].rate_hz)
        rate_hz = factors[0] * streams[0].rate_hz
    check_alike(recordings)
    steps = math.prod(factors)
    cycle_s, max_cycles = steps / rate_hz, MAX_FRAME_STEPS // steps
    shortest = min(recordings, key=lambda recording: recording.duration_s)
    if (available := math.floor(shortest.duration_s / cycle_s + 1e-6)) < MIN_CYCLES:
        raise BadInputError(
            f"{shortest.path} lasts {shortest.duration_s:.3g} s, and the factors {factors[0]} and {factors[1]} need "
            f"{MIN_CYCLES * cycle_s:.3g} s; record for longer, or use smaller factors"
        )
    if frame_s is None:  # use equal frames, so that the last one is not a short remainder
        usual = min(max(_DEFAULT_FRAME_STEPS // steps, _DEFAULT_MIN_CYCLES), max_cycles)
        cycles = min(even_cycles(available, usual), max_cycles)
    else:
        cycles = round(min(frame_s / cycle_s, available))
        if not MIN_CYCLES <= cycles <= max_cycles:
            raise BadInputError(
                f"--frame: at these rates it must be from {MIN_CYCLES * cycle_s:.3g}s to "
                f"{max_cycles * cycle_s:.3g}s, not {frame_s:g}s"
            )
    return Sampling(recordings, factors, rate_hz, min(cycles, available))


def _factors_of(first_hz: float, second_hz: float) -> Factors:
    if not (factors := factors_of(first_hz, second_hz)):
        raise BadInputError(
            f"the rates {format_frequency(first_hz)} and {format_frequency(second_hz)} are not in the ratio of two "
            f"co-prime numbers from 2 to {MAX_FACTOR}; give the exact rates with --rate, or use `dealias replay`"
        )
    return factors


def run_coprime(sampling: Sampling, show: str, points: int | None, plot: Path | None, outputs: Sequence[str]) -> None:
    """Write a line for each frame, and the plot."""
    most = sampling.frame_cycles * math.prod(sampling.factors) // 2
    lags = (points or min(_DEFAULT_POINTS, most)) if show == "autocorrelation" else 0
    if lags > most:
        raise BadInputError(f"--points: a frame gives at most {most} lags, not {lags}; lower it, or lengthen --frame")
    spectrum_points = (points or _DEFAULT_POINTS) if plot or show == "spectrum" else 0
    spectrum_plot = SpectrumPlot()
    with writing(outputs, coprime_formats(show), [recording.path for recording in sampling.recordings]) as write:
        for line in at_least_one(coprime_lines(sampling, spectrum_points, lags), sampling.recordings[0]):
            if plot:
                spectrum_plot.add(line)
            write({key: value for key, value in line.items() if key != "spectrum" or show == key})
    if plot:
        spectrum_plot.save(plot)


def coprime_lines(sampling: Sampling, spectrum_points: int, lags: int) -> Iterator[JsonLine]:
    """Yield a line for each frame, with a spectrum and an autocorrelation if their sizes are not 0."""
    p, q = sampling.factors
    recordings, rate_hz = sampling.recordings, sampling.rate_hz
    cycle_samples = (p * q,) if len(recordings) == 1 else (q, p)
    sizes = [sampling.frame_cycles * count for count in cycle_samples]
    warnings = _Warnings(sampling)
    for portion in portions(recordings, sizes):
        first, second = (
            portion.channels if len(recordings) == 2 else (portion.channels[0][::p], portion.channels[0][::q])
        )
        cycles = min(len(first) // q, len(second) // p)
        if cycles < MIN_CYCLES or 2 * lags > cycles * p * q:
            warnings.once(
                "short", f"left out samples from {float(portion.start_s):g} s, too few for a frame", logging.INFO
            )
            continue
        if not (np.isfinite(first).all() and np.isfinite(second).all()):
            warnings.once("finite", f"skipped the frame at {float(portion.start_s):g} s: it holds NaN or infinity")
            continue
        found = coprime_tones(first, second, (p, q), rate_hz)
        line = times(recordings[0], portion.start_s, cycles * sampling.cycle_s) | _result_fields(
            found, portion.center_hz
        )
        line |= {"factors": [p, q], "nyquist_rate_hz": rate_hz}
        warnings.about(line)
        if spectrum_points:
            spectrum = coprime_spectrum(first, second, (p, q), rate_hz, spectrum_points)
            line["spectrum"] = {
                "frequency_hz": (spectrum.frequency_hz + portion.center_hz).round(6).tolist(),
                "power": _rounded(spectrum.power),
                "sigma": _rounded(spectrum.sigma),
            }
        if lags:
            values = coprime_autocorrelation(first, second, (p, q), lags)
            line["autocorrelation"] = {
                "lag_s": (np.arange(lags) / rate_hz).tolist(),
                "real": _rounded(values.real),
                "imag": _rounded(values.imag) if np.iscomplexobj(first) else [0.0] * len(values),
            }
        yield line


def _result_fields(found: CoprimeTones, center_hz: float) -> JsonLine:
    return {
        "resolution_hz": float(f"{found.resolution_hz:.4g}"),
        "aligned": found.aligned,
        "biased": bool(found.congruent),
        "congruent": [
            {
                "frequencies_hz": [round(center_hz + tone_hz, 3) for tone_hz in pair.frequencies_hz],
                "ghosts_hz": [round(center_hz + ghost_hz, 3) for ghost_hz in pair.ghosts_hz],
            }
            for pair in found.congruent
        ],
        "unexplained_peaks": found.unexplained_peaks,
        "tones": [_tone_fields(tone, center_hz) for tone in found.tones],
    }


def _tone_fields(tone: CoprimeTone, center_hz: float) -> JsonLine:
    decimals = decimals_for(tone.sigma_hz, 3)
    return {
        "frequency_hz": round(center_hz + tone.frequency_hz, decimals),
        "sigma_hz": round(tone.sigma_hz, decimals),
        "width_hz": float(f"{tone.width_hz:.4g}"),
        "power_dbfs": round(tone.power_dbfs, 1),
        "snr_db": round(tone.snr_db, 1),
        "status": tone.status,
        "alternatives_hz": [round(center_hz + other_hz, decimals) for other_hz in tone.alternatives_hz],
    } | ({"reason": tone.reason} if tone.reason else {})


def _rounded(values: NDArray[Any]) -> list[float]:
    return [float(f"{value:.6g}") + 0.0 for value in values.tolist()]  # adding 0.0 turns -0.0 into 0.0


class _Warnings:
    """Logs each kind of warning once. The output lines carry the same facts for every frame."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling, self._once = sampling, Once()

    def once(self, kind: str, message: str, level: int = logging.WARNING) -> None:
        if self._once.is_due(kind):
            log.log(level, "%s", message)

    def about(self, line: JsonLine) -> None:
        if line["biased"]:
            pair = line["congruent"][0]
            tones, ghosts = (
                " and ".join(format_frequency(hz, 7) for hz in pair[key]) for key in ("frequencies_hz", "ghosts_hz")
            )
            harm = f"the spectrum may show ghosts at {ghosts}" if ghosts else "their powers in the spectrum are wrong"
            self.once(
                "biased",
                f"at {line['start_s']:g} s the correlation is biased (Theorem 3): {tones} differ by a multiple of "
                f"1/(PQT) = {format_frequency(float(1 / self._sampling.cycle_s))}, so {harm}; try other factors",
            )
        if line["aligned"] is False and len(self._sampling.recordings) == 2:
            self.once(
                "aligned",
                "the streams do not show the same signals in the same phase, so the correlation is wrong; it needs "
                "one clock and one starting instant, which `dealias replay` does not",
            )
