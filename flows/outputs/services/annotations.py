"""SigMF annotations of a replay, in a new metadata file."""

import json
import os
from fractions import Fraction
from pathlib import Path

from flows.errors import BadInputError, RunError
from flows.pipeline.results import JsonLine
from flows.rig.setup import Setup
from flows.units import format_frequency
from radio import Recording


class Annotations:
    """A sink that makes each "end" event an annotation, in true frequency and the first recording's samples."""

    def __init__(self, path: Path, setup: Setup) -> None:
        feed = setup.feeds[0]
        if not isinstance(recording := setup.raw_source(feed), Recording):
            raise BadInputError("-F sigmf annotates recordings, so it goes with `dealias replay`")
        if path.suffix != ".sigmf-meta":
            raise BadInputError(f"-F sigmf:{path}: give a new file whose name ends in .sigmf-meta")
        if path.exists() or not os.access(path.absolute().parent, os.W_OK):
            reason = "it exists, and is never replaced" if path.exists() else "its folder cannot be written to"
            raise BadInputError(f"-F sigmf:{path}: {reason}; name another file")
        self._path, self._recording = path, recording
        self._delay_s, self._bin_hz = feed.delay_s, 1 / float(setup.frame_s)
        self._annotations: list[JsonLine] = []

    def write(self, line: JsonLine) -> None:
        if line["event"] != "end":
            return
        start_s = Fraction(str(line["start_s"])) - self._delay_s
        start, stop = (
            self._recording.sample_at(time_s) for time_s in (start_s, start_s + Fraction(str(line["duration_s"])))
        )
        low_hz, high_hz = line["span_hz"]
        if stop > start:
            self._annotations.append(
                {
                    "core:sample_start": start,
                    "core:sample_count": stop - start,
                    "core:freq_lower_edge": low_hz - self._bin_hz / 2,
                    "core:freq_upper_edge": high_hz + self._bin_hz / 2,
                    "core:label": format_frequency(line["frequency_hz"]),
                    "core:comment": f"track {line['track']}, {line['status']}, {line['power_dbfs']} dBFS",
                    "core:generator": "dealias",
                }
            )

    def close(self) -> None:
        stream = self._recording.streams[0]
        header = {
            "core:version": "1.2.0",
            "core:datatype": stream.datatype.name,
            "core:sample_rate": stream.rate_hz,
            "core:metadata_only": True,
            "core:description": f"Tones that dealias found, at their true frequencies, in {self._recording.path.name}",
        }
        document = {
            "global": header,
            "captures": [{"core:sample_start": 0, "core:frequency": stream.center_hz}],
            "annotations": sorted(self._annotations, key=lambda annotation: annotation["core:sample_start"]),
        }
        try:
            with self._path.open("x") as file:
                json.dump(document, file, indent=1)
        except OSError as error:
            raise RunError(f"cannot write {self._path}: {error.strerror}") from None
