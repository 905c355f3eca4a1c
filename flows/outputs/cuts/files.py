"""A cut's two files: raw complex floats, and SigMF metadata that names them. Neither is ever seen half written."""

import errno
import json
import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from decode.bursts.pieces import Burst
from flows.pipeline.cuts.cut_maker import CutSpec
from radio.files.sigmf.containers import DATA, META
from radio.files.sigmf.writer import COMMON_KEYS, capture_time

PEAK = 0.7  # 3 dB under full scale, so that a resampler's overshoot does not clip
SAMPLE_BYTES = 8


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Write a file under a hidden name, and give it its real name at the end.

    Raises FileExistsError if the real name is taken.
    """
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("x+b") as file:
            yield file
        try:
            os.link(draft, path)
        except OSError as error:
            if error.errno == errno.EEXIST or os.path.lexists(path):
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path)) from None
            draft.rename(path)  # FAT and some network file systems have no links
    finally:
        draft.unlink(missing_ok=True)


def metadata_path(path: Path) -> Path:
    """Return where the metadata of some samples goes."""
    return path.with_suffix(META)


def metadata(
    path: Path,
    spec: CutSpec,
    epoch_ns: int | None,
    gain_db: float,
    shares: Mapping[str, float],
    bursts: Sequence[Burst] = (),
    *,
    truncated: bool = False,
) -> bytes:
    """Return the SigMF metadata of a cut. `epoch_ns` is the Unix time at which the run's `start_s` is 0."""
    keys = {
        "core:datatype": "cf32_le",
        "core:sample_rate": spec.rate_hz,
        "core:recorder": "dealias",
        **({} if path.suffix == DATA else {"core:dataset": path.name}),
        **COMMON_KEYS,
        "dealias:start_s": round(spec.start_s, 9) + 0.0,  # never -0.0
        "dealias:width_hz": round(spec.width_hz, 3),
        "dealias:gain_db": round(gain_db, 2),
        "dealias:receivers": [{"name": name, "share": round(share, 3)} for name, share in shares.items()],
        "dealias:truncated": truncated,
    }
    capture: dict[str, object] = {"core:sample_start": 0, "core:frequency": spec.frequency_hz}
    if epoch_ns is not None:
        capture["core:datetime"] = capture_time(Fraction(epoch_ns, 10**9) + Fraction(spec.start_s))
    annotations = []
    for burst in bursts:
        first, stop = (
            min(max(round((time_s - spec.start_s) * spec.rate_hz), 0), spec.count)
            for time_s in (burst.start_s, burst.start_s + burst.duration_s)
        )
        annotations.append(
            {
                "core:sample_start": first,
                "core:sample_count": stop - first,
                "core:freq_lower_edge": burst.frequency_hz - burst.width_hz / 2,
                "core:freq_upper_edge": burst.frequency_hz + burst.width_hz / 2,
                "core:label": burst.status,
            }
        )
    return (json.dumps({"global": keys, "captures": [capture], "annotations": annotations}, indent=2) + "\n").encode()
