"""Saving each confident transmission, and counting those that were not saved whole."""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from decode.bursts.survey import Survey
from decode.reports.repeats import Repeats, Series
from flows.errors import RunError
from flows.outputs.cuts.decoder import Decoder
from flows.outputs.cuts.files import PEAK, SAMPLE_BYTES, metadata, metadata_path
from flows.outputs.cuts.folder import Folder
from flows.pipeline.cuts.copies import Supplier
from flows.pipeline.cuts.cut_maker import Alignment, cut_spec_for, filter_width_hz, longest_s, make_cut, usual_rate_hz
from flows.pipeline.results import utc_text
from flows.rig.setup import Setup
from flows.units import counted, format_frequency

log = logging.getLogger(__name__)

RESULTS = "whole", "truncated", "late", "no_room", "too_wide"
_MAX_WAITING = 256  # cuts in a live rig's queue
_MAX_LISTED = 20_000  # saved cuts that the page can look up, which is as many as it has bursts
_FINISH_S = 5.0  # how long a live rig goes on cutting after it has been stopped
_METADATA_BYTES = 4096
_WHOLE_SHARE = 0.98  # a cut that covers this share of a series is whole, as the series' edges are not exact
_RESULT_TEXTS = {"late": "came too late", "no_room": "did not fit", "too_wide": "were too wide"}


class SavedCut(NamedTuple):
    """A saved file, with the frequencies and times of its signal."""

    path: Path
    low_hz: float
    high_hz: float
    start_s: float
    stop_s: float


class CutSaver:
    """A sink of surveys that saves cuts. A live rig makes them in a thread, so as not to delay frames or bursts.

    Attributes:
        counts: How many cuts have had each of `RESULTS`.
    """

    def __init__(
        self,
        setup: Setup,
        folder: Folder,
        supplier: Supplier,
        warn: Callable[[str, str], None],
        decoder: Decoder | None = None,
    ) -> None:
        self._setup, self._folder, self._supplier, self._warn = setup, folder, supplier, warn
        self._decoder = decoder
        self.counts: Counter[str] = Counter()
        self._repeats = Repeats(self._longest_s, filter_width_hz(setup, 0) / 4)
        self._saved: deque[SavedCut] = deque(maxlen=_MAX_LISTED)
        self._last: Survey | None = None
        self._pool = ThreadPoolExecutor(1) if setup.live else None
        self._counting = threading.Lock()
        self._waiting: deque[Future[None]] = deque()
        self._give_up_s = math.inf

    def write(self, survey: Survey) -> None:
        self._last = survey
        for series in self._repeats.add(survey.bursts, survey.ongoing, survey.stop_s):
            self._start(series, survey)
        if self._decoder:
            self._decoder.collect()

    def close(self) -> None:
        self._give_up_s = time.monotonic() + _FINISH_S if self._pool else math.inf
        if self._last:
            for series in self._repeats.finish():
                self._start(series, self._last)
        if self._pool:
            self._pool.shutdown()
        self._collect()

    @property
    def kept(self) -> int | None:
        """How many cuts have been saved, or None if they are made only for the decoder."""
        return self.counts["whole"] + self.counts["truncated"] if self._folder.keeps else None

    def holding(self, frequency_hz: float, time_s: float) -> Path | None:
        """Return the latest file that covers a frequency at a time."""
        for each in reversed(tuple(self._saved)):
            if each.low_hz <= frequency_hz <= each.high_hz and each.start_s <= time_s <= each.stop_s:
                return each.path
        return None

    def named(self, name: str) -> Path | None:
        """Return the file of this name, if this run wrote it."""
        path = self._folder.path / name
        saved = (each.path for each in reversed(tuple(self._saved)))
        return next((own for each in saved for own in (each, metadata_path(each)) if own == path), None)

    def summary(self) -> str:
        """Return a line for the end of the log."""
        saved = counted(self.counts["whole"] + self.counts["truncated"], "cut")
        saved += f" saved in {self._folder.path}" if self._folder.keeps else " made"
        if self.counts["truncated"]:
            saved += f", {self.counts['truncated']:,} of them truncated"
        lost = [f"{self.counts[result]:,} {text}" for result, text in _RESULT_TEXTS.items() if self.counts[result]]
        return "; ".join([saved, *lost])

    def _longest_s(self, width_hz: float) -> float:
        rate_hz = usual_rate_hz(max(map(abs, self._setup.band_hz)), filter_width_hz(self._setup, width_hz))
        return min(self._setup.rig.cuts.longest_s, longest_s(self._setup, rate_hz))

    def _start(self, series: Series, survey: Survey) -> None:
        self._collect()
        if not self._pool:
            self._save(series, survey)
        elif len(self._waiting) < _MAX_WAITING:
            self._waiting.append(self._pool.submit(self._save, series, replace(survey, pieces=(), ongoing=())))
        else:
            self._late()

    def _collect(self) -> None:
        """Remove the finished cuts from the queue, and raise in this thread any error that they had."""
        while self._waiting and self._waiting[0].done():
            self._waiting.popleft().result()

    def _save(self, series: Series, survey: Survey) -> None:
        try:
            self._cut(series, survey)
        except OSError as error:
            trouble = f"cannot save a cut in {self._folder.path}: {error.strerror}"
            if not self._pool:
                raise RunError(trouble) from None
            self._count("no_room", f"{trouble}; cuts are lost until that is mended")

    def _cut(self, series: Series, survey: Survey) -> None:
        setup, spec = self._setup, cut_spec_for(series, self._setup)
        if series.main.width_hz > max(channel.span_hz for channel in setup.models):
            return self._count(
                "too_wide", "signals that are wider than the receivers fold over themselves, and are not cut"
            )
        if not self._folder.has_room(SAMPLE_BYTES * spec.count + _METADATA_BYTES):
            limit = f"{self._folder.path} has reached its limit of {setup.rig.cuts.folder_mb:g} MB"
            return self._count("no_room", f"{limit}; move some cuts away, or raise --cut-space, or folder_mb in a rig")
        is_in_time = time.monotonic() < self._give_up_s
        cut = make_cut(spec, Alignment.of(survey), setup, self._supplier) if is_in_time else None
        first, stop = (round((time_s - spec.start_s) * spec.rate_hz) for time_s in (series.start_s, series.stop_s))
        share = cut.covered[first : stop + 1].mean() if cut else 0.0
        if not cut or not share:
            return self._late()

        # At a run's start or end, the margin has no samples.
        first, last = np.flatnonzero(cut.covered)[[0, -1]].tolist()
        spec = replace(spec, start_s=spec.start_s + first / spec.rate_hz, count=last + 1 - first)
        gain = PEAK / (float(np.abs(cut.samples).max()) or 1)  # a silent cut has no peak to scale by
        truncated = series.truncated or bool(share < _WHOLE_SHARE) or any(each.interrupted for each in series.bursts)
        epoch_ns = None if setup.epoch_ns is None else setup.epoch_ns + survey.origin_ns
        gain_db = 20 * math.log10(gain)
        path = self._folder.save(
            spec.frequency_hz,
            spec.rate_hz,
            (cut.samples[first : last + 1] * gain).astype("<c8").data,
            lambda path: metadata(path, spec, epoch_ns, gain_db, cut.shares, series.bursts, truncated=truncated),
        )
        edges_hz = spec.frequency_hz - spec.width_hz / 2, spec.frequency_hz + spec.width_hz / 2
        if self._folder.keeps:
            self._saved.append(SavedCut(path, *edges_hz, series.start_s, series.stop_s))
        if self._decoder:
            start_s = round(spec.start_s, 6) + 0.0  # never -0.0
            when = None if epoch_ns is None else utc_text(epoch_ns + round(1e9 * start_s), 1)
            about = {"start_s": start_s, "time": when, "frequency_hz": spec.frequency_hz}
            self._decoder.decode(path, about, spec.count / spec.rate_hz, partial(self._folder.release, path))
        too_long = (
            f"the signal at {format_frequency(spec.frequency_hz, 6)} lasts over {series.stop_s - series.start_s:.3g} "
            "s, so only its beginning is saved; see --cut-length, or longest_s in a rig, and `dealias extract`"
        )
        return self._count("truncated" if truncated else "whole", too_long if series.truncated else "")

    def _late(self) -> None:
        self._count("late", "some cuts come too late for the samples that the captures keep, or no capture answers")

    def _count(self, result: str, warning: str) -> None:
        with self._counting:
            self.counts[result] += 1
        if warning:
            self._warn(warning, f"cuts {result}")
