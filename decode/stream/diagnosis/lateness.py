"""Noticing a receiver that is out of step: its strays are tones that the others show in another frame."""

from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from decode.residues import Floats, Mask
from decode.statistical.candidates import Candidates
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.stream.diagnosis.strays import meet

_RECENT_FRAMES = 25  # half a second, which is more than radios' time stamps differ by
_NEAR = 0.05  # of the rate: how far a modulated signal's lines reach
_LEAST_PEAKS, _LEAST_SHARE, _DOMINANCE = 3, 0.25, 4  # of a receiver's strays, and over the next receiver's


class StepWatch:
    """Keeps the recent frames' tones and strays, and counts where one frame's strays meet another's tones."""

    def __init__(self) -> None:
        self._tones: deque[Floats] = deque(maxlen=_RECENT_FRAMES)  # a row of frequencies, and one of gates
        self._strays: deque[tuple[Sequence[str], Evidence, Mask, Floats] | None] = deque(maxlen=_RECENT_FRAMES)
        self._counts: Counter[str] = Counter()
        self._met: Counter[str] = Counter()
        self._receivers = 0

    @property
    def culprit(self) -> str | None:
        """The receiver that is out of step, if there is one."""
        (name, count), *others = self._met.most_common(2) or [("", 0)]
        # Lobes that flicker meet tones in every receiver alike. Of only two receivers, each is out of step.
        alone = not others or self._receivers == 2 or count >= _DOMINANCE * others[0][1]
        return name if alone and count >= max(_LEAST_PEAKS, _LEAST_SHARE * self._counts[name]) else None

    def note(self, names: Sequence[str], evidence: Evidence, strays: Mask, tones: Candidates) -> None:
        """Take a frame."""
        gated_hz = np.array([tones.frequency_hz, GATE_SIGMAS * np.sqrt(tones.variance)])
        for earlier in filter(None, self._strays):
            self._match(*earlier, gated_hz)
        strays, self._receivers = strays.copy(), len(names)
        self._counts.update(names[index] for index in evidence.channel[strays].tolist())
        if self._tones and strays.any():
            self._match(names, evidence, strays, gated_hz[0], np.hstack(self._tones))
        self._tones.append(gated_hz)
        self._strays.append((names, evidence, strays, gated_hz[0]) if strays.any() else None)

    def _match(self, names: Sequence[str], evidence: Evidence, strays: Mask, own_hz: Floats, gated_hz: Floats) -> None:
        """A tone that the strays' own frame has too, or whose peaks it has in several receivers, was never away."""
        if (peak := np.flatnonzero(strays)).size:
            near_hz, own_hz = _NEAR * evidence.rate_hz.min(), np.sort(own_hz)
            gone = own_hz.searchsorted(gated_hz[0] - near_hz) == own_hz.searchsorted(gated_hz[0] + near_hz)
            met = meet(evidence, strays, *gated_hz[:, gone])
            visible = evidence.visible(gated_hz[0, gone]).T
            met &= visible[evidence.channel[peak]] & (visible.sum(axis=0) > 1)
            hit = met.any(axis=0)
            there = meet(evidence, evidence.clear, *gated_hz[:, gone][:, hit])
            showing = (evidence.channel[evidence.clear] == np.arange(len(names))[:, None]) @ there
            alone = met[:, hit][:, showing.sum(axis=0) == 1].any(axis=1)
            self._met.update(names[index] for index in evidence.channel[peak[alone]].tolist())
            strays[peak[met.any(axis=1)]] = False
