"""Counting a run's bursts, and warning of conditions under which bursts are missed or ambiguous."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from decode.bursts.survey import Survey
from decode.channel import width_hz
from decode.coherent.scheduler import Correlated
from decode.receiver.calibration import MAX_DELAY_S
from flows.rig.setup import Setup
from flows.units import counted, format_frequency
from radio.messages import Message, Option

_CROWDED = (
    "the band is too full to unfold, so some bursts are ambiguous; narrow it with a filter, or use faster receivers"
)
_ONLY_POWERS_COMPARED = (
    ", so only their powers are compared; that fails once the signals' widths add up to a third of a rate, "
    "where correlation would go on"
)
_INCOHERENT = Message(
    "the receivers show no coherence (their antennas or times differ, or their clocks need ", Option("clock_ppm"), ")"
)
_WIDE_SIGNAL_HIDDEN = Message(
    "the noise floors are uneven, and ", _INCOHERENT, "; unless a filter does that, a steady wide signal may be missed"
)
_PARTLY_SEARCHED = (
    "the band is too wide to correlate all of its busy time, so only {:.0%} of that is searched, "
    "and short bursts may be missed; narrow it with "
)
_OVERFULL = (
    "the signals' widths add up to {:.1f} times a receiver's rate, so they are unfolded by correlation; "
    "those that are weaker than most may be missed, and SNRs count the others as noise"
)
_BEHIND = "this host cannot unfold bursts as fast as they come, so it skips some time; frames are not affected"
_DELAYS = "the receivers' time stamps differ by {:.3g} ms; bursts are timed by their mean"
_OUTSIDE = "there are bursts from outside the band, one near {}; widen the band, or filter them out"
_DISAGREEMENT = (
    "strong bursts are missing from some receivers; check the antennas, the rates and centres, the clocks' tolerance, "
    f"and that the receivers' times agree to {1e3 * MAX_DELAY_S:g} ms"
)
_RISEN = (
    "something as wide as a receiver raised the noise in all of them by {:.0f} dB near {:.4g} s, and cannot be listed; "
    "either their gain changed, or the band is too full, or it holds a signal wider than half a rate"
)
_NEW_FLOOR = (
    "the noise floor is taken to be {:.0f} dB higher from {:.4g} s on; unless the gain changed, "
    "a signal that fills most of the spectrum is still on, and is no longer listed"
)
_PLATEAU = (
    "most of the spectrum stands {:.0f} dB over the rest, and is taken for the noise floor; "
    "unless that is the receiver's filter, it is a steady signal too wide to list"
)
_RISE_DB = 6.0  # a rise of the noise floor by more than this gets a warning
_PLATEAU_DB = 10.0  # a floor that stands this far over the rest of the spectrum gets a warning
# Searching this share of the busy time needs no warning, as the overlap of the blocks' margins covers about the rest.
_MOSTLY_SEARCHED = 0.8
_HALF_FULL = 0.5
_CROWD = 3  # a full band has this many crowded signals at once; fewer may merely be wide for the receivers
_NOTABLE_DELAY_S = 1e-3  # smaller differences between the receivers' time stamps get no warning
_DISAGREEMENTS, _STRONG_DB = 5, 15.0  # warn once this many bursts of this SNR are missing from some receivers


def why_uncorrelated(setup: Setup) -> str:
    """Return the reason to give if a rig's receivers turn out not to be correlated, or "" if they do not alias."""
    if sum(each.passes(*setup.band_hz) and each.span_hz < width_hz(setup.band_hz) for each in setup.models) < 2:
        return ""
    if setup.rig.sequential:
        return "the captures were taken in turn"
    if setup.correlated:
        return "the receivers' samples do not meet on one host"
    return "every two of the receivers' rates repeat within the band"


@dataclass
class BurstHealth:
    """A sink of surveys that counts their bursts and logs warnings.

    Attributes:
        warn: Logs a warning, given its text and a topic by which repeats are limited.
        uncorrelated: Why the receivers would not be correlated, or nothing if they do not alias.
        bursts: The count of bursts that have ended, by status.
        skipped_s: Time that a live run was too slow to unfold.
        doubted: Whether any signal has been ambiguous, or set aside as a spur.
        clicks: How many impulses were blanked.
        artefacts: How many detections were left out as a receiver's own images or products, or as skirts.
    """

    warn: Callable[[str, str], None]
    uncorrelated: str = ""
    bursts: Counter[str] = field(default_factory=Counter)
    last: Survey | None = None
    skipped_s: float = 0.0
    doubted: bool = False
    clicks: int = 0
    artefacts: int = 0
    _disagreements: int = 0

    def write(self, survey: Survey) -> None:
        if self.last and self.last.noise_dbfs and survey.noise_dbfs:
            step_db = survey.noise_dbfs - self.last.noise_dbfs
            if step_db > _RISE_DB:
                self.warn(_NEW_FLOOR.format(step_db, survey.start_s), "floor")
        self.last = survey
        self.bursts += Counter(burst.status for burst in survey.bursts)
        self.doubted |= bool(survey.strays) or any(piece.doubt for piece in survey.pieces)
        self.clicks += survey.clicks
        self.artefacts += survey.artefacts
        crowded = [each for each in (*survey.bursts, *survey.ongoing) if each.reason == "crowded"]
        is_crowded = not survey.complete or len(crowded) >= _CROWD
        if is_crowded:
            self.warn(_CROWDED, "crowded")
        self._explain_correlation(survey.correlated, powers_fail=is_crowded or survey.unresolved_db > _RISE_DB)
        if survey.unresolved_db > _RISE_DB:
            self.warn(_RISEN.format(survey.unresolved_db, survey.start_s), "floor")
        if survey.plateau_db > _PLATEAU_DB:
            self.warn(_PLATEAU.format(survey.plateau_db), "plateau")
        delays_s = [each.delay_s for each in survey.calibration.values()]
        spread_s = max(delays_s) - min(delays_s)
        if spread_s > max(_NOTABLE_DELAY_S, 2 / survey.cell_hz):
            self.warn(_DELAYS.format(1e3 * spread_s), "delays")
        for burst in survey.bursts:
            if burst.reason == "outside":
                self.warn(_OUTSIDE.format(format_frequency(burst.frequency_hz, 5)), "bursts outside")
            if burst.reason == "disagreement" and burst.snr_db > _STRONG_DB:
                self._disagreements += 1
        if self._disagreements >= _DISAGREEMENTS:
            self._disagreements = 0
            self.warn(_DISAGREEMENT, "bursts missing")

    def _explain_correlation(self, correlated: Correlated, *, powers_fail: bool) -> None:
        """Warn of the limits of cross-correlation. `powers_fail` says that comparing powers left signals unresolved."""
        cause = {None: self.uncorrelated, False: _INCOHERENT, True: ""}[correlated.is_coherent]
        if cause and powers_fail:
            self.warn(Message(cause, _ONLY_POWERS_COMPARED), "by powers")
        if correlated.may_hide:
            self.warn(_WIDE_SIGNAL_HIDDEN, "hidden")
        if correlated.searched < _MOSTLY_SEARCHED:
            self.warn(Message(_PARTLY_SEARCHED.format(correlated.searched), Option("band_hz")), "thinned")
        if correlated.fullness > _HALF_FULL:
            self.warn(_OVERFULL.format(correlated.fullness), "overfull")

    def close(self) -> None:
        pass

    def skip(self, duration_s: float) -> None:
        """Note that some time was not unfolded."""
        self.skipped_s += duration_s
        self.warn(_BEHIND, "bursts behind")

    def summary(self) -> str:
        """Return a line for the end of the log."""
        statuses = ", ".join(f"{count:,} {status}" for status, count in sorted(self.bursts.items(), reverse=True))
        total = counted(self.bursts.total(), "burst")
        skipped = f"; {self.skipped_s:.3g} s were not unfolded" if self.skipped_s else ""
        clicks = f"; {counted(self.clicks, 'click')} blanked" if self.clicks else ""
        left_out = f"; {self.artefacts:,} more taken for images, products or skirts" if self.artefacts else ""
        return (f"{total}: {statuses}" if statuses else total) + skipped + left_out + clicks
