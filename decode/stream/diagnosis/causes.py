"""Weighing, over the frames, the mistakes that could be why peaks fit nothing, or fit the wrong tones."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decode.channel import Band
from decode.residues import Diagnosis, Mask, Reason
from decode.statistical.association import LIKELY_ODDS, Association
from decode.statistical.evidence import Evidence
from decode.statistical.search.greedy import SIGNAL_NATS, GreedyFit, greedy_fit, strongest
from decode.stream.diagnosis.frame_lag import FrameLagDetector
from decode.stream.diagnosis.mistakes import orders, stale_pair, swaps
from decode.stream.diagnosis.strays import STRONG_DB

# Limits on work. Hypotheses are tested in the first few frames that need it, and then ever less often.
_FIRST_FRAMES, _MAX_FRAMES_WAITED = 4, 512
_MAX_TRIALS = 24  # mistakes that are tested in one frame
_WIDER_FOLDS = (15, 150, 1500)  # how far beyond each edge of the band to look
_MISTAKE_PRIOR = 1e-3  # the chance that one file of a set has I and Q swapped, and nothing but the tones shows it
_USUAL = {"band": 1.0, "rate_order": 0.5, "swapped_iq": 0.0}  # log priors; a judgement, which only breaks near ties
_SETTLED = 5.0  # nats of evidence against a swap, after which it is tested only if peaks go unexplained
_SIGNIFICANT_NATS = SIGNAL_NATS / 8  # nats; a smaller change in a trial's score can come from the levels alone
# The share of the older evidence that is kept at each trial. It is lower if the tones have not changed, since a steady
# scene would otherwise add the same small advantage for ever.
_KEPT_IF_STEADY, _KEPT_IF_NEW = 0.5, 0.9
_SPOILT_SHARE = 0.25  # a receiver that is described wrongly loses at least this share of its strong peaks
_NOTABLE_DB = 25.0  # most captures have strays further than this under the strongest peak, so those get no message


class Diagnostician:
    """Accumulates the evidence for each possible mistake over the frames.

    Where the rates have a short common period, a mistake may leave no peak unexplained: it can turn each tone into
    another. On such a rig, swaps of I and Q are tested even when all peaks fit, and a tone that depends on a doubtful
    receiver is reported as ambiguous.
    """

    def __init__(self, band_hz: Band) -> None:
        self._band_hz = band_hz
        self.frame_lag = FrameLagDetector()
        self._advantages: dict[Diagnosis, float] = {}  # how much better each mistake has explained the frames, in nats
        self._beyond_hz: float | None = None
        self._last: GreedyFit | None = None
        self._troubled = 0  # how many frames had strong unassociated peaks
        self._unproven = 0  # how many frames had likely tones that a mistake could have made

    @property
    def suspects(self) -> set[Diagnosis]:
        """The mistakes that would explain the frames so far better."""
        return {cause for cause, nats in self._advantages.items() if nats > _SIGNIFICANT_NATS}

    def examine(self, association: Association, strong: Mask, names: Sequence[str], *, separate: bool) -> None:
        """Add one frame's evidence. Only `separate` sources can be swapped, out of order or out of step."""
        evidence = association.evidence
        if not evidence.has_levels:
            return
        if separate:
            credible = association.tones[association.credible]
            self.frame_lag.note(names, evidence, strong & association.unexplained, credible)
        self._troubled += bool(strong.any())
        if strong.any() and _is_due(self._troubled):
            self._try_wider(evidence, strong)
            all_strong = evidence.counts(evidence.clear & (evidence.margin_db > STRONG_DB))
            if separate and (evidence.counts(strong) > _SPOILT_SHARE * all_strong).any():
                self._try_mistakes(evidence, names, with_orders=True)
                return
        if separate and _exposed(association).any():
            swap_advantages = (self._advantages.get(Diagnosis("swapped_iq", (name,)), 0.0) for name in names)
            in_doubt = bool(self.doubts(association))  # keep testing, so that a mended rig is trusted again
            self._unproven += 1
            if (in_doubt or max(swap_advantages) > -_SETTLED) and _is_due(self._unproven):
                self._try_mistakes(evidence, names, with_orders=in_doubt)

    def doubts(self, association: Association) -> list[Diagnosis]:
        """Return the swaps and wrong orders of rates that are too probable for the tones to be called likely.

        A single tone needs the usual odds against the mistake. Several tones would all be wrong at once, so they need
        more.
        """
        count = int(_exposed(association).sum())
        mistakes = {cause: nats for cause, nats in self._advantages.items() if cause.cause != "band" and count}
        best = max([-math.log(_MISTAKE_PRIOR), *mistakes.values()])  # the rig as given, or a likelier mistake
        return [cause for cause, nats in mistakes.items() if nats > best - math.log(LIKELY_ODDS * count**2)]

    def diagnosis(
        self, association: Association, strong: Mask, doubts: Sequence[Diagnosis], names: Sequence[str]
    ) -> Diagnosis | None:
        """Return the probable cause, if this frame has strong unassociated peaks or doubtful receivers."""
        if not strong.any():
            return max(doubts, key=lambda cause: self._advantages[cause], default=None)
        helpful = {
            cause: nats + _USUAL[cause.cause] for cause, nats in self._advantages.items() if cause in self.suspects
        }
        if stale := stale_pair(association.evidence, strong):
            return Diagnosis("stale", tuple(names[index] for index in stale))
        if late := self.frame_lag.late_receiver:
            return Diagnosis("late", (late,))
        if helpful:
            best = max(helpful, key=lambda cause: helpful[cause])
            return replace(best, frequency_hz=self._beyond_hz) if best.cause == "band" else best
        evidence, tones = association.evidence, association.tones
        loose = (tones.mean(strong) == 1) & (tones.hits == len(evidence.channels)) & (tones.mean(evidence.wide) == 0)
        is_scattered = loose & (tones.variance * tones.hits > evidence.bin_hz.max() ** 2)
        if is_scattered.any() and not evidence.clock_sigma.any():
            return Diagnosis("clocks")
        notable = evidence.margin_db > evidence.margin_db[evidence.clear].max() - _NOTABLE_DB
        return Diagnosis("unknown") if (strong & association.unexplained & notable).any() else None

    def _try_mistakes(self, evidence: Evidence, names: Sequence[str], *, with_orders: bool) -> None:
        evidence = strongest(evidence, evidence.clear)
        n_active = int(np.count_nonzero(evidence.counts(evidence.usable)))
        as_given = greedy_fit(evidence, self._band_hz, n_active)
        steady = self._last is not None and not _adds_to(as_given, self._last, evidence.bin_hz.max())
        self._last = as_given
        mistakes = itertools.chain(swaps(evidence, names), orders(evidence, names) if with_orders else ())
        for cause, mended in itertools.islice(mistakes, _MAX_TRIALS):
            other = greedy_fit(mended, self._band_hz, n_active)
            nats = other.log_score - as_given.log_score
            # A tie leaves the evidence of earlier trials as it is.
            is_informative = abs(nats) > _SIGNIFICANT_NATS or cause not in self._advantages
            if is_informative and (nats < 0 or _adds_to(other, as_given, evidence.bin_hz.max())):
                self._add_advantage(cause, nats, _KEPT_IF_STEADY if steady else _KEPT_IF_NEW)

    def _try_wider(self, evidence: Evidence, strong: Mask) -> None:
        n_active = int(np.count_nonzero(evidence.counts(evidence.clear)))
        low_hz, high_hz = self._band_hz
        evidence = strongest(evidence, strong)
        beyond_hz = evidence.rate_hz.min() * np.array(_WIDER_FOLDS)
        best = max(
            (greedy_fit(evidence, (low_hz - hz, high_hz + hz), n_active) for hz in beyond_hz), key=lambda s: s.log_score
        )
        outside_hz = [hz for hz in best.tones.frequency_hz.tolist() if not low_hz <= hz <= high_hz]
        if outside_hz:
            self._beyond_hz = outside_hz[0]
        self._add_advantage(Diagnosis("band"), best.log_score if outside_hz else 0.0, _KEPT_IF_STEADY)

    def _add_advantage(self, cause: Diagnosis, nats: float, kept: float) -> None:
        self._advantages[cause] = kept * self._advantages.get(cause, 0.0) + nats


def doubted(association: Association, doubts: Sequence[Diagnosis], names: Sequence[str]) -> Association:
    """Return the association with every tone marked ambiguous that a doubtful receiver could have made."""
    doubtful = np.zeros(len(names), bool)
    for cause in doubts:
        if cause.cause == "swapped_iq":
            doubtful |= np.isin(names, cause.channels)
        elif len(cause.channels) == len(names):
            doubtful |= np.not_equal(names, cause.channels)
    is_affected = _exposed(association) & association.tones.hit[:, doubtful].any(axis=1)
    reasons: list[Reason | None] = [
        "disagreement" if affected else why
        for why, affected in zip(association.reasons, is_affected.tolist(), strict=True)
    ]
    return replace(association, reasons=reasons)


def _exposed(association: Association) -> Mask:
    """Mark the likely tones that a mistake could have made, as the rates repeat within some hundreds of bands."""
    return association.likely & (association.periods < math.log(LIKELY_ODDS)) & (association.tones.hits > 1)


def _adds_to(one: GreedyFit, other: GreedyFit, bin_hz: float) -> bool:
    """Return whether one greedy fit has a tone that the other lacks."""
    return not (np.abs(one.tones.frequency_hz[:, None] - other.tones.frequency_hz) <= bin_hz).any(axis=1).all()


def _is_due(count: int) -> bool:
    """Return whether to test at this count: in the first few frames, at powers of two, and then at a fixed interval."""
    return count <= _FIRST_FRAMES or count.bit_count() == 1 or not count % _MAX_FRAMES_WAITED
