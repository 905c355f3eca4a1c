"""What the decoders take in and give out: a channel's residue set, and tones."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decode.channel import Channel

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Status = Literal["proven", "likely", "ambiguous"]
Reason = Literal["rival", "raster", "spur", "product", "disagreement", "outside", "weak", "work_limit", "unproven"]
Cause = Literal["rate_order", "swapped_iq", "late", "stale", "band", "clocks", "unknown"]

MAX_CHANNELS = 64  # a set of channels then fits in one machine word
MAX_PEAKS = 20_000  # in one channel
CLIPPING_SHARE = 1e-3  # of the samples; noise alone may touch the limits less often
FAINT_DB = 3.0  # noise gets this far over the threshold of detection in under one frame of a thousand
OCCUPIED_SHARE = 0.95  # of a signal's power lies within its occupied bandwidth
PEAK_COLUMNS = ("residue_hz", "sigma_hz", "width_hz", "power_dbfs", "snr_db", "margin_db", "spur", "group")
_MIRROR_SIGMAS = 6.5  # two images differ by √2 σ, and by 4.6 times that once in 200,000


class MeasuredPeaks(Protocol):
    """A `dsp.Peaks`, which this package does not import. It has an array for each of `PEAK_COLUMNS` too."""

    @property
    def bin_hz(self) -> float: ...


@dataclass(frozen=True)
class ResidueSet:
    """The peaks that one channel shows, in any order. Some may be false, and some tones may have none.

    Only the residues and their σ are needed; the rest is further evidence. A scalar applies to all the peaks.

    Attributes:
        residue_hz: Offsets from the channel's centre, modulo its rate. For real samples, one image of each.
        sigma_hz: Their standard deviations.
        width_hz: 0 for a line.
        power_dbfs: Levels. Channels may differ in gain.
        snr_db: Each peak's power over the noise in one bin.
        margin_db: How far each peak stands over the threshold of detection.
        spur: Marks what the receiver made itself. A spur is no evidence for a tone, but it can hide one.
        group: Peaks known to come from one transmitter share a number; the others have -1.
        bin_hz: The spectrum's resolution; peaks within about two bins merge. By default, those within 3σ do.
        clipped: The share of the samples that met the ADC's limits, which makes peaks of its own.
    """

    channel: Channel
    residue_hz: ArrayLike
    sigma_hz: ArrayLike
    width_hz: ArrayLike = 0.0
    power_dbfs: ArrayLike = np.nan
    snr_db: ArrayLike = np.nan
    margin_db: ArrayLike = 100.0
    spur: ArrayLike = False
    group: ArrayLike = -1
    bin_hz: float = 0.0
    clipped: float = 0.0

    def __post_init__(self) -> None:
        residue_hz = np.asarray(self.residue_hz, float)
        if residue_hz.ndim != 1 or not np.isfinite(residue_hz).all():
            raise ValueError("residues must be a flat list of finite numbers")
        if len(residue_hz) > MAX_PEAKS:
            raise ValueError(f"a channel has {len(residue_hz)} residues; the limit is {MAX_PEAKS}")
        for values in self.sigma_hz, self.width_hz, self.power_dbfs, self.snr_db, self.margin_db, self.spur, self.group:
            if not isinstance(values, float) and np.asarray(values).shape not in ((), residue_hz.shape):
                raise ValueError(f"{np.size(values)} values were given for {len(residue_hz)} residues")
        if not all(0 < sigma_hz < math.inf for sigma_hz in np.asarray(self.sigma_hz, float).ravel().tolist()):
            raise ValueError("sigma_hz must be above 0 and finite")

    @classmethod
    def from_peaks(cls, channel: Channel, peaks: MeasuredPeaks, *, clipped: float = 0.0) -> Self:
        """Take all that `dsp.measure_peaks` found, so that a DC spike or an image stays marked as the receiver's own.

        The channel must have the rate that was given there, and `real=True` if the samples were real.
        """
        if not isinstance(channel, Channel) or not all(hasattr(peaks, key) for key in (*PEAK_COLUMNS, "bin_hz")):
            raise ValueError("from_peaks takes a Channel, and then the Peaks that dsp.measure_peaks returns")
        columns = {key: getattr(peaks, key) for key in PEAK_COLUMNS}
        return cls(channel, **columns, bin_hz=peaks.bin_hz, clipped=clipped)


def mistuned(residues: ResidueSet, tuning_error_hz: float) -> ResidueSet:
    """Return the set with σ widened for a centre that may be off by up to d: for a uniform error, σ² grows by d²/3."""
    return replace(residues, sigma_hz=np.hypot(residues.sigma_hz, tuning_error_hz / 3**0.5))


def one_image(residue_hz: ArrayLike, rate_hz: float, sigma_hz: float) -> list[float]:
    """Fold real residues into [0, m/2], and average each with its mirror image where that is there too.

    >>> one_image([10, 89, 30], rate_hz=100, sigma_hz=1)
    [10.5, 30.0]
    """
    folded_hz = np.asarray(residue_hz, float) % rate_hz
    places = zip(np.minimum(folded_hz, rate_hz - folded_hz).tolist(), (folded_hz > rate_hz / 2).tolist(), strict=True)
    peaks_hz: list[float] = []
    unpaired: list[tuple[float, bool]] = []
    for place_hz, mirrored in sorted(places):
        while unpaired and place_hz - unpaired[0][0] > _MIRROR_SIGMAS * sigma_hz:
            peaks_hz.append(unpaired.pop(0)[0])
        if unpaired and unpaired[0][1] != mirrored:
            peaks_hz.append((unpaired.pop(0)[0] + place_hz) / 2)
        else:
            unpaired.append((place_hz, mirrored))
    return peaks_hz + [place_hz for place_hz, _ in unpaired]


@dataclass(frozen=True)
class Tone:
    """A transmitter at its true frequency.

    Attributes:
        frequency_hz: The carrier, or the centre of a signal with width.
        sigma_hz: Its standard deviation, apart from the clock error that all channels share.
        status: "proven" by the theorems, "likely" (under 1 in 100 is wrong) or "ambiguous".
        alternatives_hz: For an ambiguous tone, the best other readings of its peaks. If there are none, the
            other reading is that the peaks are no tone of the band at all.
        width_hz: The width that holds 95% of the power; 0 for a steady carrier.
        power_dbfs, snr_db: Typical of the channels that see it; None if the peaks had no levels.
        track: Stays the same from frame to frame. None if the tone is ambiguous, or no history is kept.
        error_bound_hz: For a proven tone, the most that the frequency can be off.
        reason: For an ambiguous tone, why; docs/method.md explains each word.
        fundamental_hz, harmonic: For a member of a harmonic series, its fundamental and its own number, from 1.
    """

    frequency_hz: float
    sigma_hz: float
    status: Status
    alternatives_hz: tuple[float, ...] = ()
    width_hz: float = 0.0
    power_dbfs: float | None = None
    snr_db: float | None = None
    track: int | None = None
    error_bound_hz: float | None = None
    reason: Reason | None = None
    fundamental_hz: float | None = None
    harmonic: int | None = None

    def __str__(self) -> str:
        """
        >>> print(Tone(312.5e6, 12.0, "ambiguous", (87.5e6,), power_dbfs=-6.0, reason="rival"))
        312,500,000 Hz ± 12 Hz at -6.0 dBFS: ambiguous (rival), or 87,500,000 Hz
        """
        level = "" if self.power_dbfs is None else f" at {self.power_dbfs:.1f} dBFS"
        reason = f" ({self.reason})" if self.reason else ""
        doubts = reason + "".join(f", or {hz:,.15g} Hz" for hz in self.alternatives_hz)
        series = f"; harmonic {self.harmonic} of {self.fundamental_hz:,.9g} Hz" if self.harmonic else ""
        return f"{self.frequency_hz:,.15g} Hz ± {self.sigma_hz:,.6g} Hz{level}: {self.status}{doubts}{series}"


def amended(tone: Tone, **fields: Any) -> Tone:
    """Return what `dataclasses.replace` does, in a tenth of its time."""
    copy = object.__new__(Tone)
    object.__setattr__(copy, "__dict__", tone.__dict__ | fields)
    return copy


def series_groups(fundamentals_hz: Iterable[float | None]) -> list[list[int]]:
    """Return the indices of each lone tone by itself, and of each harmonic series together, all in their order."""
    groups: dict[object, list[int]] = {}
    for number, fundamental_hz in enumerate(fundamentals_hz):
        groups.setdefault(f"{fundamental_hz:.6g}" if fundamental_hz else number, []).append(number)
    return list(groups.values())


def sources_of(tones: Sequence[Tone]) -> list[list[Tone]]:
    """Return the tones grouped by source: each lone tone by itself, and each harmonic series together."""
    return [[tones[number] for number in group] for group in series_groups(tone.fundamental_hz for tone in tones)]


@dataclass(frozen=True)
class Stray:
    """A strong peak that fits no tone, at an offset from its channel's centre."""

    channel: str
    offset_hz: float
    power_dbfs: float


@dataclass(frozen=True)
class Diagnosis:
    """The probable cause of strong peaks that fit no tone.

    Attributes:
        channels: Depends on the cause. For `late` and `swapped_iq`, the channel at fault. For `stale`, the stale
            channel and then the one whose samples it repeats. For `rate_order`, the channel whose rate each channel
            really has.
        frequency_hz: For `band`, the frequency outside the band that the strongest of the peaks fits.
    """

    cause: Cause
    channels: tuple[str, ...] = ()
    frequency_hz: float | None = None


@dataclass(frozen=True)
class Answer:
    """One frame's tones, in order of frequency.

    Attributes:
        unexplained_peaks: Peaks that belong to no tone here: noise, or signals from outside the band.
        complete: False if the limit on work cut the search short; then every tone is ambiguous.
        within_bounds: Whether the peaks fit the user's bounds on count and error; None if there are no bounds.
        strays: The strongest of the unexplained peaks, if they are far over the noise. From `Decoder` only.
        diagnosis: Why, if there are enough of them to suggest a fault.
    """

    tones: tuple[Tone, ...]
    unexplained_peaks: int
    complete: bool = True
    within_bounds: bool | None = None
    strays: tuple[Stray, ...] = ()
    diagnosis: Diagnosis | None = None
