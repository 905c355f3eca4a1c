"""The decoder for a running rig. It takes one frame's residue sets, and returns that frame's tones at once."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from decode.channel import Band, check_band
from decode.residues import Answer, ResidueSet
from decode.statistical.association import Association, associate
from decode.statistical.estimates import fuse
from decode.statistical.evidence import Evidence
from decode.statistical.model.levels import gains_db
from decode.statistical.priors import LearntPriors
from decode.statistical.series.overtones import with_overtones_doubted
from decode.stream.clocks.keeper import ClockKeeper
from decode.stream.diagnosis.causes import Diagnostician, doubted
from decode.stream.diagnosis.strays import strays_of, strong_unassociated
from decode.stream.prepared_frame import PreparedFrame
from decode.stream.proof import Bounds, prove
from decode.stream.recheck import Rechecker
from decode.stream.signals import merge_signals
from decode.stream.tracks import Tracker
from decode.stream.unaliased import with_unaliased


class Decoder:
    """Decodes each frame from its own peaks. History only calibrates the receivers and numbers the tracks.

    Args:
        band_hz: Where tones are reported.
        reference_hz: A carrier that is known to be on the air, and fixes the absolute scale. Channels that have no
            tolerance at all are then taken for one clock, within 100 ppm.
        bounds: The user's limits on the tone count and the residue error. Frames within them can be proven.
        shared_clocks: Maps channels that run from one crystal to a name for it. Any other channel has its own.
        unstated_clocks: Names the clocks whose tolerance nobody knows. They are taken to agree, until estimating their
            errors explains far more peaks.
        calibration: Each clock's error in ppm, and when it was measured, from an earlier run. A recent calibration is
            used as it is. Of an old one only the mean error is trusted, as the absolute scale.
        track_hold_s: How long a tone may be absent and keep its number.
        first_track: The number of the first track.
        lines: Report every line by itself, instead of gathering a transmitter's sidebands into one report.

    >>> from decode import Channel
    >>> channels = {"a": Channel(2_048_317), "b": Channel(2_201_009), "c": Channel(2_400_077)}
    >>> sets = {name: ResidueSet(c, [c.fold(868.3e6)], sigma_hz=5) for name, c in channels.items()}
    >>> (tone,) = Decoder((0, 1e9)).decode(sets, time_s=0).tones
    >>> round(tone.frequency_hz), tone.status, tone.track
    (868300000, 'likely', 1)
    """

    def __init__(
        self,
        band_hz: Band,
        *,
        reference_hz: float | None = None,
        bounds: Bounds | None = None,
        shared_clocks: Mapping[str, str] | None = None,
        unstated_clocks: Collection[str] = (),
        calibration: Mapping[str, tuple[float, float]] | None = None,
        track_hold_s: float = 5.0,
        first_track: int = 1,
        lines: bool = False,
    ) -> None:
        check_band(band_hz)
        if reference_hz is not None and not (reference_hz and band_hz[0] <= reference_hz <= band_hz[1]):
            raise ValueError(f"the reference carrier at {reference_hz:.12g} Hz must be in the band, and not at 0")
        self._band_hz, self._bounds, self._lines = band_hz, bounds, lines
        self._shared_clocks = dict(shared_clocks or {})
        self._clocks = ClockKeeper(band_hz, reference_hz, self._shared_clocks, unstated_clocks, calibration or {})
        self._diagnostician, self._rechecker = Diagnostician(band_hz), Rechecker(band_hz)
        self._priors = LearntPriors.none(0)
        self._gains_db: dict[str, float] = {}
        self._tracker = Tracker(track_hold_s, first_track)

    @property
    def clock_errors_ppm(self) -> dict[str, float | None]:
        """How fast each clock that has a tolerance runs, or None while that is not known."""
        return self._clocks.errors_ppm

    @property
    def gains_db(self) -> dict[str, float]:
        """How much louder each channel is than the others; empty until the tones have shown a difference."""
        return self._gains_db if any(self._gains_db.values()) else {}

    def decode(self, residue_sets: Mapping[str, ResidueSet], time_s: float) -> Answer:
        """Decode one frame from the channels that delivered it, which keep their names from frame to frame."""
        self._clocks.begin({name: residues.channel for name, residues in residue_sets.items()}, time_s)
        if not residue_sets:
            return Answer((), 0)
        names, sets = list(residue_sets), list(residue_sets.values())
        priors = replace(self._priors, gain_db=np.array([self._gains_db.get(name, 0.0) for name in names]))

        # Associate the peaks with tones. The last frame's association is reused if it still fits.
        peaks = Evidence.of(sets)
        rechecked = self._rechecker.check(names, peaks, self._clocks.corrected)
        prepared, association = rechecked or self._search(peaks, priors)
        measured = prepared.evidence
        strong = strong_unassociated(association)
        separate = len({self._shared_clocks.get(name, name) for name in names}) > 1
        self._diagnostician.examine(association, strong, names, separate=separate)
        if doubts := self._diagnostician.doubts(association):
            association = doubted(association, doubts, names)
        readings, scatter = fuse(association, self._clocks.follow(measured, association))

        # Learn the priors and the gains for later frames.
        self._priors = priors.after(scatter, association.spread, association.out_of_band)
        if measured.has_levels:
            gain_db = gains_db(measured, readings, association.likely, priors.gain_db)
            self._gains_db.update(zip(names, gain_db.tolist(), strict=True))

        lines, explained = with_unaliased(prepared.lines(association, readings), sets, association, self._band_hz)
        bin_hz = float(measured.bin_hz.max())
        strong = strong & ~explained
        tones = lines if self._lines else merge_signals(lines, _alternating(association), bin_hz)
        if prepared.spectra:
            tones = with_overtones_doubted(tones, prepared.spectra, association.evidence)
        answer = Answer(
            tuple(tones),
            int((association.unexplained & ~explained).sum()),
            association.complete,
            strays=strays_of(association, strong, names),
            diagnosis=self._diagnostician.diagnosis(association, strong, doubts, names),
        )
        if not rechecked:
            self._rechecker.remember(names, prepared, association, answer)
        if self._bounds:
            answer = prove(answer, lines, measured, self._band_hz, self._bounds)
        by_frequency = tuple(sorted(answer.tones, key=lambda tone: tone.frequency_hz))
        self._tracker.label(by_frequency, time_s, bin_hz)
        return replace(answer, tones=by_frequency)

    def _search(self, peaks: Evidence, priors: LearntPriors) -> tuple[PreparedFrame, Association]:
        """Make a new data association. A stated count is a count of lines, so no series is then merged into one."""
        prepared = PreparedFrame.of(peaks, self._band_hz, with_series=not self._bounds)
        weigh = partial(associate, band_hz=self._band_hz, priors=priors)
        return prepared.associated(partial(self._clocks.associate, associate=weigh))


def _alternating(association: Association) -> Iterator[tuple[int, int]]:
    """The pairs of likely tones whose peaks take turns in at least half of the channels that see both."""
    tones = association.tones
    group = association.evidence.group[tones.peak]
    members = defaultdict(list)
    for row, channel in zip(*np.nonzero((group >= 0) & association.likely[:, None]), strict=True):
        members[channel, group[row, channel]].append(int(row))
    for a, b in sorted({pair for rows in members.values() for pair in itertools.combinations(rows, 2)}):
        alternating = ((group[a] == group[b]) & (group[a] >= 0)).sum()
        seeing_both = (tones.hit[a] & tones.hit[b]).sum()
        if 2 * alternating >= seeing_both:
            yield a, b
