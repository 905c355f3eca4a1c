"""`dealias extract`: one frequency's samples, to a file or to standard output."""

import logging
import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any, BinaryIO

import numpy as np

from flows.commands.replay import PerFile, replay_setup
from flows.errors import BadInputError, RunError
from flows.outputs.cuts.files import PEAK, metadata, metadata_path, new_file
from flows.pipeline.cuts.copies import MAX_TAIL_SAMPLES, Samples
from flows.pipeline.cuts.making import Wanted, final_filter, usual_rate_hz
from flows.pipeline.cuts.streaming import stream_cuts
from flows.pipeline.measuring import uses_fftw
from flows.pipeline.steps import estimates
from flows.pipeline.surveying import surveys
from flows.rig.setup import Setup
from flows.runtime.daemon.stopping import stop_requests
from flows.units import counted, format_band, format_frequency
from radio import SourceError

log = logging.getLogger(__name__)

_SUFFIXES = ".cf32", ".fc32", ".cfile", ".complex", ".sigmf-data"
# A stream's peak is not known in advance, so its noise is put at this level. rtl_433 then hears what is 10 dB over it.
_STREAM_FLOOR_DBFS = -30.0
# If no band is given, these set one around the frequency that has room for any crystal's error.
_BAND_WIDTHS, _BAND_SHARE = 4.0, 1e-4
_CHUNK_BYTES = 1 << 22


@dataclass
class Extraction:
    """The samples that were asked for, as they are read.

    Attributes:
        floor: A typical receiver's noise within the width, as a power; known once there are samples.
        count: How many samples have been given so far.
        stop: Once this is set, the stretch that is being cut is the last.
    """

    setup: Setup
    wanted: Wanted
    floor: float = 1.0
    count: int = 0
    stop: Event = field(default_factory=Event)
    _shares: dict[str, float] = field(default_factory=dict)
    _missing: int = 0

    def __iter__(self) -> Iterator[Samples]:
        setup, wanted = self.setup, self.wanted
        stop = math.ceil((wanted.start_s + wanted.count / wanted.rate_hz) / setup.frame_s)
        with closing(estimates(setup, stop, fast=uses_fftw())) as frames:
            for cut, survey in stream_cuts(wanted, setup, surveys(setup, frames)):
                self.floor = float(np.median(list(survey.noises.values()) or [1])) * wanted.width_hz
                energy = float(np.vdot(cut.samples, cut.samples).real)
                for name, share in cut.shares.items():
                    self._shares[name] = self._shares.get(name, 0) + share * energy
                self._missing += int(np.count_nonzero(~cut.covered))
                yield cut.samples
                self.count += len(cut.samples)
                if self.stop.is_set():
                    break
        if (missing_s := self._missing / wanted.rate_hz) > setup.frame_s:
            log.warning("no receiver has samples for %.3g s of it, and there are zeros in their place", missing_s)
        if len(setup.channels) > 1 and max(self.shares.values(), default=1) > 0.99:
            log.warning(
                "the receivers have nothing in common at %s, so this is one receiver's alias of it; "
                "check the frequency with -F summary, that they recorded at one time, and that --clock-ppm covers "
                "their clocks' errors",
                format_frequency(wanted.frequency_hz),
            )

    @property
    def is_cut_short(self) -> bool:
        """Whether it was stopped before all that was asked for."""
        return self.stop.is_set() and self.count < self.wanted.count

    @property
    def shares(self) -> dict[str, float]:
        """Each channel's part in the samples so far."""
        return {name: share / sum(self._shares.values()) for name, share in self._shares.items() if share}


def extraction_of(
    paths: Sequence[str],
    per_file: PerFile,
    keep_one_in: Sequence[int],
    *,
    frequency_hz: float,
    width_hz: float,
    rate_hz: float | None,
    start_s: float,
    duration_s: float | None,
    **rig_keys: Any,
) -> Extraction:
    """Check a request against the recordings."""
    if rig_keys.get("band_hz") is None and len(paths) > 1:
        reach_hz = max(_BAND_WIDTHS * width_hz, _BAND_SHARE * abs(frequency_hz))
        rig_keys["band_hz"] = (
            max(frequency_hz - reach_hz, 0 if frequency_hz > 0 else -math.inf),
            frequency_hz + reach_hz,
        )
    setup = replay_setup(paths, per_file, keep_one_in, start_s, count=None, max_error_hz=None, **rig_keys).with_bursts()
    passing = [channel for channel in setup.models if channel.passes(frequency_hz)]
    if not passing or not setup.band_hz[0] <= frequency_hz <= setup.band_hz[1]:
        raise BadInputError(
            f"--at is {format_frequency(frequency_hz)}, which no recording holds; their band is "
            f"{format_band(setup.band_hz)}, unless --band and --passband say otherwise"
        )
    band = final_filter(width_hz)
    narrowest_hz = width_hz * band.tail * max(channel.rate_hz for channel in passing) / MAX_TAIL_SAMPLES * 1.01
    widest_hz = min(channel.span_hz for channel in passing)
    if not narrowest_hz <= width_hz <= widest_hz:
        limits = format_band((float(f"{1.1 * narrowest_hz:.2g}"), widest_hz))
        raise BadInputError(f"--width is {format_frequency(width_hz)}; at these rates it can be from {limits}")
    rate_hz = rate_hz or usual_rate_hz(frequency_hz, width_hz)
    if not band.span <= rate_hz <= max(1e4 * width_hz, usual_rate_hz(frequency_hz, width_hz)):
        raise BadInputError(f"--out-rate must be from {format_band((band.span, 1e4 * width_hz))} for this width")
    stop_s = min(setup.duration_s or math.inf, start_s + (duration_s or math.inf))
    count = max(round((stop_s - start_s) * rate_hz), 1)
    return Extraction(setup, Wanted(frequency_hz, width_hz, rate_hz, start_s, count, (start_s, stop_s)))


def run_extract(extraction: Extraction, out: str, gain_db: float | None) -> None:
    """Write complex floats to standard output, or to a new file with its metadata beside it.

    Ctrl-C and SIGTERM end it after the stretch that is being cut, and what there is by then is kept.
    """
    wanted, path = extraction.wanted, Path(out).expanduser()
    if out == "-" and sys.stdout.isatty():
        raise BadInputError(
            "--out - writes raw samples, and this is a terminal; pipe them to a decoder, or name a file"
        )
    if out != "-" and path.suffix not in _SUFFIXES:
        raise BadInputError(f"--out: the samples are complex floats, so end the name in one of {', '.join(_SUFFIXES)}")
    try:
        # Only a pipe can stick. A file must not be interrupted while it is scaled and given its name.
        with stop_requests(may_stick=out == "-") as extraction.stop:
            gain_db = _stream(extraction, gain_db) if out == "-" else _save(extraction, path, gain_db)
    except SourceError as error:
        raise RunError(str(error)) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RunError(f"cannot write to {out}: {error.strerror}") from None
    done_s = extraction.count / wanted.rate_hz
    if extraction.is_cut_short:
        place = "standard output" if out == "-" else path
        log.warning("stopped early: %s has the first %.6g s of %.6g s", place, done_s, wanted.count / wanted.rate_hz)
    log.info(
        "%.6g s of cf32 at %s, with a gain of %.1f dB, from %s",
        *(done_s, format_frequency(wanted.rate_hz).replace("Hz", "S/s"), gain_db),
        counted(len(extraction.shares), "receiver"),
    )


def _stream(extraction: Extraction, gain_db: float | None) -> float:
    with os.fdopen(sys.stdout.fileno(), "wb", closefd=False) as pipe:
        for samples in extraction:
            gain_db = _STREAM_FLOOR_DBFS - 10 * math.log10(extraction.floor) if gain_db is None else gain_db
            pipe.write((samples * 10 ** (gain_db / 20)).astype("<c8").data)
            pipe.flush()
    return gain_db or 0.0


def _save(extraction: Extraction, path: Path, gain_db: float | None) -> float:
    if taken := next((each for each in (path, metadata_path(path)) if os.path.lexists(each)), None):
        raise BadInputError(f"--out: {taken} exists; name another file, or move it away")
    with ExitStack() as exits:
        try:
            file, about = (exits.enter_context(new_file(each)) for each in (path, metadata_path(path)))
        except OSError as error:
            raise BadInputError(f"--out: cannot write {path}: {error.strerror}") from None
        peak = 0.0
        for samples in extraction:
            file.write(samples.astype("<c8").data)
            peak = max(peak, float(np.abs(samples).max()))
        gain_db = 20 * math.log10(PEAK / (peak or PEAK)) if gain_db is None else gain_db
        _scale(file, 10 ** (gain_db / 20))
        wanted, epoch_ns = extraction.wanted, extraction.setup.epoch_ns
        about.write(metadata(path, wanted, epoch_ns, gain_db, extraction.shares, truncated=extraction.is_cut_short))
    return gain_db


def _scale(file: BinaryIO, gain: float) -> None:
    file.seek(0)
    while chunk := file.read(_CHUNK_BYTES):
        file.seek(-len(chunk), os.SEEK_CUR)
        file.write((np.frombuffer(chunk, "<c8") * gain).astype("<c8").data)
