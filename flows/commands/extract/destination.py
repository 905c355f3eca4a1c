"""Writing an extraction: complex floats or audio, to standard output or to a new file."""

import logging
import math
import os
import sys
import wave
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dsp.cuts.audio import Demodulator, Modulation
from flows.commands.extract.extraction import Extraction
from flows.errors import BadInputError, RunError
from flows.outputs.cuts.files import PEAK, metadata, metadata_path, new_file
from flows.pipeline.cuts.cut_maker import CutSpec, final_filter
from flows.runtime.daemon.stop_signals import stop_requests
from flows.units import counted, format_frequency
from radio import Datatype, SourceError

log = logging.getLogger(__name__)

_SUFFIXES = ".cf32", ".fc32", ".cfile", ".complex", ".sigmf-data"
# A stream's peak is not known in advance, so its noise is put at this level. rtl_433 then hears a 10 dB SNR.
_STREAM_FLOOR_DBFS = -30.0
_CHUNK_BYTES = 1 << 22
_AUDIO_HZ, _AUDIO_RANGE_HZ = 22_050, (4_000, 384_000)  # 22,050 Hz is the only rate that multimon-ng takes
_MAX_WAV_BYTES = 2**32 - 2**24  # a WAV file counts its bytes in 32 bits


@dataclass(frozen=True)
class Audio:
    """How to demodulate, and the rate of the sound."""

    modulation: Modulation
    rate_hz: int

    def factor(self, width_hz: float) -> int:
        """Return the decimation from the signal's rate to the audio rate.

        The signal is sampled at twice its filter's span or more, which leaves room for the wider spectrum of its
        envelope.
        """
        return math.ceil(2 * final_filter(width_hz).span / self.rate_hz)


def audio_of(demod: str, rate_hz: float | None) -> Audio:
    """Check the options for sound."""
    if demod.lower() not in ("am", "fm"):
        raise BadInputError(f"--demod is {demod!r}; give am or fm")
    if not (_AUDIO_RANGE_HZ[0] <= (rate_hz := rate_hz or _AUDIO_HZ) <= _AUDIO_RANGE_HZ[1] and rate_hz % 1 == 0):
        raise BadInputError("with --demod, --out-rate is that of the sound; give a whole number from 4k to 384k")
    return Audio("am" if demod.lower() == "am" else "fm", int(rate_hz))


def run_extract(extraction: Extraction, out: str, gain_db: float | None, audio: Audio | None) -> None:
    """Write the extraction. Ctrl-C and SIGTERM end it after the current stretch, and what was written is kept."""
    path = None if out == "-" else Path(out).expanduser()
    _check_target(path, audio)
    try:
        # Only a write to a pipe can block for ever. A file must not be interrupted while it is scaled and given its
        # name.
        with stop_requests(may_stick=not path) as extraction.stop:
            if audio:
                _write_audio(extraction, audio, path, gain_db or 0.0)
                form = f"16-bit mono {audio.modulation.upper()} audio at {audio.rate_hz} Hz"
            else:
                gain_db = _save(extraction, path, gain_db) if path else _stream(extraction, gain_db)
                rate = format_frequency(extraction.tuning.rate_hz).replace("Hz", "S/s")
                form = f"cf32 at {rate}, with a gain of {gain_db:.1f} dB"
    except SourceError as error:
        raise RunError(str(error)) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RunError(f"cannot write to {out}: {error.strerror}") from None
    done_s, wanted_s = (count / extraction.tuning.rate_hz for count in (extraction.count, extraction.wanted or 0))
    if extraction.is_cut_short:
        log.warning("stopped early: %s has the first %.6g s of %.6g s", path or "standard output", done_s, wanted_s)
    log.info("%.6g s of %s, from %s", done_s, form, counted(len(extraction.shares), "receiver"))


def _check_target(path: Path | None, audio: Audio | None) -> None:
    if not path and sys.stdout.isatty():
        reader = f"`aplay -f S16_LE -r {audio.rate_hz}`" if audio else "a decoder"
        raise BadInputError(
            f"--out - writes raw samples, and this is a terminal; pipe them to {reader}, or name a file"
        )
    if path and audio and path.suffix.lower() != ".wav":
        raise BadInputError("--out: with --demod it is a sound file, so end the name in .wav")
    if path and not audio and path.suffix not in _SUFFIXES:
        raise BadInputError(
            f"--out: the samples are complex floats, so end the name in one of {', '.join(_SUFFIXES)}; "
            "for sound, give --demod"
        )


@contextmanager
def _opened(*paths: Path) -> Iterator[list[BinaryIO]]:
    """New files, or standard output if there are no paths."""
    if taken := next(filter(os.path.lexists, paths), None):
        raise BadInputError(f"--out: {taken} exists; name another file, or move it away")
    with ExitStack() as exits:
        try:
            files = [exits.enter_context(new_file(path)) for path in paths]
        except OSError as error:
            raise BadInputError(f"--out: cannot write {paths[0]}: {error.strerror}") from None
        yield files or [exits.enter_context(os.fdopen(sys.stdout.fileno(), "wb", closefd=False))]


def _stream(extraction: Extraction, gain_db: float | None) -> float:
    with _opened() as (pipe,):
        for samples in extraction:
            if gain_db is None and extraction.floor:
                gain_db = _STREAM_FLOOR_DBFS - 10 * math.log10(extraction.floor)
            pipe.write((samples * 10 ** ((gain_db or 0) / 20)).astype("<c8").data)
            pipe.flush()
    return gain_db or 0.0


def _save(extraction: Extraction, path: Path, gain_db: float | None) -> float:
    with _opened(path, metadata_path(path)) as (file, metadata_file):
        peak = 0.0
        for samples in extraction:
            file.write(samples.astype("<c8").data)
            peak = max(peak, float(np.abs(samples).max()))
        if gain_db is None:
            gain_db = 20 * math.log10(PEAK / (peak or PEAK))
        _scale(file, 10 ** (gain_db / 20))
        tuning, start_s, epoch_ns = extraction.tuning, extraction.start_s, extraction.setup.epoch_ns
        if extraction.setup.live:  # a live extraction's time starts at its first sample
            start_s, epoch_ns = 0.0, round(1e9 * start_s)
        cut = CutSpec(tuning.frequency_hz, tuning.band.width, tuning.rate_hz, start_s, extraction.count, busy_s=(0, 0))
        metadata_file.write(
            metadata(path, cut, epoch_ns, gain_db, extraction.shares, truncated=extraction.is_cut_short)
        )
    return gain_db


def _scale(file: BinaryIO, gain: float) -> None:
    file.seek(0)
    while chunk := file.read(_CHUNK_BYTES):
        file.seek(-len(chunk), os.SEEK_CUR)
        file.write((np.frombuffer(chunk, "<c8") * gain).astype("<c8").data)


def _write_audio(extraction: Extraction, audio: Audio, path: Path | None, gain_db: float) -> None:
    tuning, s16 = extraction.tuning, Datatype.named("s16")
    demodulator = Demodulator(audio.modulation, tuning.band.width, tuning.rate_hz, audio.factor(tuning.band.width))
    sounds = (s16.from_float(demodulator.process(samples) * 10 ** (gain_db / 20)).tobytes() for samples in extraction)
    paths = [path] if path else []
    with _opened(*paths) as (file,), closing(sounds):
        if not path:
            for sound in sounds:
                file.write(sound)
                file.flush()
            return
        with wave.open(file, "wb") as wav:
            wav.setparams((1, s16.sample_bytes, audio.rate_hz, 0, "NONE", ""))
            for sound in sounds:
                wav.writeframesraw(sound)
                if file.tell() > _MAX_WAV_BYTES:
                    log.warning("%s is as long as a WAV file can be", path)
                    extraction.stop.set()
