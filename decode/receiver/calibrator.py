"""Keeping the receivers' `Calibration` up to date, with what the tones and the bursts measure.

The clocks use the same model, drift and least-squares fit as for tones. Bursts need no vote, because a burst is matched
between receivers by its pattern in the spectrogram. So other clock errors are just further hypotheses in the burst's
likelihood, and the best hypothesis is kept.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decode.receiver.calibration import Calibration
from decode.receiver.delays import Cells, Signal, lag_scores, pattern_of, peak_of, runner_up
from decode.statistical.candidates import Candidates
from decode.statistical.evidence import GATE_SIGMAS
from decode.statistical.model.scatter import WORST_CRYSTAL
from decode.statistical.priors import PRIOR_OUT_OF_BAND
from decode.stream.clocks.crystal import Clock, fit
from decode.stream.clocks.relock import TCXO

_UNSTATED = TCXO, math.sqrt(TCXO * WORST_CRYSTAL), WORST_CRYSTAL  # the tolerances that are tried, if none is stated
_UNTESTED_PRIOR = 0.1  # the prior of each of those tolerances, until a signal has confirmed the clocks
_JUMP_PRIOR = PRIOR_OUT_OF_BAND  # from then on, a jump of a clock is as rare as an out-of-band signal
_TONES_SIGMA = 0.05e-6  # a lock on tones is at least this good: a frame's bin, at 1 GHz
_FOLLOWED = 0.3  # the loop gain: the share of a measured error in delay or gain that is corrected at once
_NEAR_SLICES = 3  # a delay is tracked within this many slices, and needs a full search beyond
_MATCHED = 0.7  # the least of `lag_scores` that is a match: that of one pattern with a correlation of 0.7
# The score by which a far lag must beat the near lags.
_BETTER = 1.0  # before the delays are known: one fair match
_BETTER_ONCE_TIMED = 3.0  # afterwards: two good matches
_ALIKE = 1.25  # a sender's other packets have scored up to 1.07 times the true copy, so a far lag must do better
_MAX_BLOCKS_WAITED = 16  # a limit on work

Clocks = Mapping[str, Clock]  # by receiver


class Hypothesis(NamedTuple):
    """One hypothesis about the receivers' clocks, and its prior probability."""

    prior: float
    clocks: Clocks


class Calibrator:
    """The calibration of a rig's receivers.

    Args:
        clocks: For each receiver, the name of its crystal and the tolerance of that in ppm, or None if unknown.
        drifts: Whether a clock's error also makes its delay grow, as in a recording whose time is a count of samples.
        in_step: Whether the receivers sampled at the same time, and not in turn.
    """

    def __init__(self, clocks: Mapping[str, tuple[str, float | None]], *, drifts: bool, in_step: bool) -> None:
        self._crystal = {name: crystal for name, (crystal, _) in clocks.items()}
        self._stated = {crystal: None if ppm is None else 1e-6 * ppm for crystal, ppm in clocks.values()}
        self._clocks = {crystal: Clock(tolerance or 0.0) for crystal, tolerance in self._stated.items()}
        self._tones_clocks: dict[str, Clock] = {}
        self._common = 0.0  # the clocks' mean error; no burst can measure it, so a wrong match must not move it
        self._delays_s = dict.fromkeys(self._clocks, 0.0)
        self._gains_db: dict[str, float] = {}
        self.drifts = drifts
        self._has_delays = in_step and len(self._clocks) > 1
        self._clocks_confirmed = self._delays_known = False
        self._blocks_to_wait, self._wait = 0, 1
        self._time_s: float | None = None

    @property
    def calibration(self) -> dict[str, Calibration]:
        """The present calibration of each receiver, by name."""
        return {
            name: Calibration(self._clocks[crystal], self._delays_s[crystal], self._gains_db.get(name))
            for name, crystal in self._crystal.items()
        }

    def advance(self, time_s: float) -> None:
        """Move on to a later time. Only differences of delay can be measured, so the mean delay is held at 0."""
        elapsed_s = 0.0 if self._time_s is None else time_s - self._time_s
        if self.drifts:
            for crystal, clock in self._clocks.items():
                self._delays_s[crystal] += clock.error * elapsed_s
        mean_s = float(np.mean([self._delays_s[crystal] for crystal in self._crystal.values()]))
        self._delays_s = {crystal: delay_s - mean_s for crystal, delay_s in self._delays_s.items()}
        self._time_s = time_s

    def take_from_tones(self, errors_ppm: Mapping[str, float], gains_db: Mapping[str, float], time_s: float) -> None:
        """Take the clock errors and gains that the tone decoder has measured, by receiver.

        Its clock errors are more precise than those from bursts, and may have an absolute scale. If they disagree with
        clocks that a burst has confirmed, they are kept as a second hypothesis until another burst decides.
        """
        self._gains_db |= gains_db
        errors = {self._crystal[name]: math.log1p(1e-6 * ppm) for name, ppm in errors_ppm.items()}
        self._tones_clocks = {}
        if not errors:
            return
        common = float(np.mean([error - self._clocks[crystal].error for crystal, error in errors.items()]))
        ours = {crystal: replace(clock, error=clock.error + common) for crystal, clock in self._clocks.items()}
        theirs = {
            crystal: Clock(self._stated[crystal] or max(TCXO, 2 * abs(error)), error, _TONES_SIGMA, time_s)
            for crystal, error in errors.items()
        }
        agree = all(abs(errors[k] - ours[k].error) <= GATE_SIGMAS * ours[k].sigma_at(time_s) + 1e-12 for k in errors)
        if agree or not self._clocks_confirmed:
            self._clocks = ours | theirs
        else:
            self._clocks = ours
            self._tones_clocks = ours | theirs
        self._common = float(np.mean(list(errors.values())))

    def take_from_correlation(self, timings: Mapping[str, tuple[float, float]], time_s: float) -> None:
        """Take some receivers' clock errors and delays from cross-correlation. These are precise, but only relative."""
        errors = {self._crystal[name]: error for name, (error, _) in timings.items()}
        delays_s = {self._crystal[name]: delay_s for name, (_, delay_s) in timings.items()}
        common = float(np.mean([self._clocks[crystal].error - error for crystal, error in errors.items()]))
        common_s = float(np.mean([self._delays_s[crystal] - delay_s for crystal, delay_s in delays_s.items()]))
        for crystal, error in errors.items():
            tolerance = self._stated[crystal] or max(TCXO, 2 * abs(error))
            self._clocks[crystal] = Clock(tolerance, common + error, _TONES_SIGMA, time_s)
            self._delays_s[crystal] = common_s + delays_s[crystal]
        if len(errors) == len(self._clocks):
            self._clocks_confirmed = self._delays_known = True
            self._blocks_to_wait = _MAX_BLOCKS_WAITED

    @property
    def tolerance(self) -> float:
        """The most that a clock can be off from the others' mean."""
        stated = [WORST_CRYSTAL if each is None else each for each in self._stated.values()]
        return max(stated) if len(stated) > 1 else 0.0

    def hypotheses(self) -> list[Hypothesis]:
        """Return the hypotheses about the clocks: the present estimates, those from tones, and unknown errors."""
        weighted = [(1.0, self._clocks)]
        if self._tones_clocks:
            weighted.append((1.0, self._tones_clocks))
        if len(self._clocks) > 1:
            unstated = None in self._stated.values()
            for guess in _UNSTATED if unstated and not self._clocks_confirmed else _UNSTATED[-1:]:
                free = {k: Clock(guess if most is None else most, self._common) for k, most in self._stated.items()}
                weighted.append((_JUMP_PRIOR if self._clocks_confirmed else _UNTESTED_PRIOR, free))
        total = sum(prior for prior, _ in weighted)
        return [
            Hypothesis(prior / total, {name: clocks[crystal] for name, crystal in self._crystal.items()})
            for prior, clocks in weighted
        ]

    def learn_clocks(
        self, clocks: Clocks, readings_hz: Mapping[str, float], sigma_hz: float, time_s: float, *, in_all: bool
    ) -> None:
        """Adopt the `clocks` that best fit a likely signal, and refine them from its frequency in each receiver.

        Args:
            readings_hz: The signal's frequency by each receiver's own, uncorrected clock.
            in_all: Whether every receiver shows the signal, so that it confirms every clock.
        """
        self._clocks_confirmed |= in_all
        corrected_hz = np.array([[hz * math.exp(clocks[name].error) for name, hz in readings_hz.items()]])
        if np.abs(corrected_hz).min() <= sigma_hz:  # at 0 Hz a clock's error moves nothing
            return
        by_crystal = {self._crystal[name]: clock for name, clock in clocks.items()}
        owners = [list(by_crystal).index(self._crystal[name]) for name in readings_hz]
        sigmas_hz = np.full(corrected_hz.shape, sigma_hz)
        signal = Candidates(np.zeros(corrected_hz.shape, np.intp), corrected_hz, sigmas_hz**-2)
        fitted = fit(signal, sigmas_hz, owners, list(by_crystal.values()), np.ones(len(by_crystal), bool), time_s)
        self._clocks = dict(zip(by_crystal, fitted, strict=True))

    def learn_gains(self, levels_db: Mapping[str, float]) -> None:
        """Update the gains from one signal's level in every receiver."""
        mean_db = sum(levels_db.values()) / len(levels_db)
        for name, level_db in levels_db.items():
            before_db = self._gains_db.get(name, level_db - mean_db)
            self._gains_db[name] = before_db + _FOLLOWED * (level_db - mean_db - before_db)

    @property
    def has_delays(self) -> bool:
        """Whether the receivers can differ in time at all."""
        return self._has_delays

    def align(
        self,
        block: Sequence[Cells],
        signals: Callable[[], Sequence[Signal]],
        longer: Callable[[], Sequence[Cells]],
        slice_s: float,
    ) -> bool:
        """Measure the delays, if that is due. Returns whether they have moved so far that the block must be made again.

        Args:
            signals: A function that returns a few signals of one receiver.
            longer: A function that returns the block, extended at each end by the greatest delay to search for.
        """
        self._blocks_to_wait -= 1
        if self._blocks_to_wait > 0 or not self._has_delays or len(block) < 2:
            return False
        found = signals()
        if not (patterns := [pattern for signal in found if (pattern := pattern_of(signal))]):
            return False
        own = self._crystal[found[0].spectrogram.name]
        # Skip receivers whose passbands do not overlap. They have no signal in common, however alike two senders are.
        heard_hz = found[0].spectrogram.channel.passband_hz or (-math.inf, math.inf)
        overlapping = (each for each in block if each.channel.overlaps(heard_hz))
        others = {self._crystal[each.name]: each for each in overlapping if self._crystal[each.name] != own}
        near = {crystal: lag_scores(patterns, each, 0, _NEAR_SLICES) for crystal, each in others.items()}
        share = _FOLLOWED if self._delays_known else 1.0
        lags = {crystal: share * peak_of(scores) for crystal, scores in near.items() if scores.max() > _MATCHED}
        if not self._delays_known or len(lags) < len(others):
            better = _BETTER_ONCE_TIMED if self._delays_known else _BETTER
            by_name = {each.name: each for each in longer()}
            for crystal, each in others.items():
                reach = (len(by_name[each.name].power) - len(each.power)) // 2
                far = lag_scores(patterns, by_name[each.name], reach, reach)
                if far.max() > max(_ALIKE * near[crystal].max(), runner_up(far)) + better:
                    lags[crystal] = peak_of(far)
        for crystal, lag in lags.items():
            self._delays_s[crystal] += lag * slice_s
        self.advance(self._time_s or 0.0)

        # Back off exponentially while no delay changes, whether all are right or some receiver cannot be timed.
        moved = max(map(abs, lags.values()), default=0.0)
        self._delays_known |= len(lags) == len(others) and moved < 1
        self._wait = 1 if moved > 1 / 2 else min(2 * self._wait, _MAX_BLOCKS_WAITED)
        self._blocks_to_wait = self._wait // 2
        return moved > 1 / 4
