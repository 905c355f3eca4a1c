"""Detecting a receiver that is out of step: its strays match tones that the others show in another frame."""

from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from decode.residues import Floats, Mask
from decode.statistical.candidates import Candidates
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.stream.diagnosis.strays import near_alias

_RECENT_FRAMES = 25  # half a second, which is more than radios' time stamps differ by
_NEAR = 0.05  # of the rate: how far a modulated signal's lines reach
# A receiver is out of step if this many of its strays, and this share of them, match the tones of other frames.
_MIN_PEAKS, _MIN_SHARE = 3, 0.25
_DOMINANCE = 4  # it must also have this many times the matches of any other receiver


class FrameLagDetector:
    """Keeps the recent frames' tones and strays, and counts the strays that match a tone of another frame."""

    def __init__(self) -> None:
        self._tones: deque[Floats] = deque(maxlen=_RECENT_FRAMES)  # a row of frequencies, and one of gates
        self._strays: deque[tuple[Sequence[str], Evidence, Mask, Floats] | None] = deque(maxlen=_RECENT_FRAMES)
        self._counts: Counter[str] = Counter()  # each receiver's strays
        self._met: Counter[str] = Counter()  # those of its strays that matched a tone of another frame
        self._receivers = 0

    @property
    def late_receiver(self) -> str | None:
        """The receiver that is out of step, if there is one."""
        (name, count), *others = self._met.most_common(2) or [("", 0)]
        # Flickering lobes match in every receiver alike, so one receiver must stand out. With only two receivers that
        # test is skipped, since each is out of step with the other.
        alone = not others or self._receivers == 2 or count >= _DOMINANCE * others[0][1]
        return name if alone and count >= max(_MIN_PEAKS, _MIN_SHARE * self._counts[name]) else None

    def note(self, names: Sequence[str], evidence: Evidence, strays: Mask, tones: Candidates) -> None:
        """Match one more frame's tones with the earlier strays, and its strays with the earlier tones."""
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
        """Count the strays of one frame that match the tones of another, and clear the matched ones from `strays`.

        A tone does not count if the strays' own frame has it too (`own_hz`), or has its peaks in several receivers.
        Such a tone was on the air in both frames.
        """
        if (peak := np.flatnonzero(strays)).size:
            near_hz = _NEAR * evidence.rate_hz.min()
            own_hz = np.sort(own_hz)
            # Equal positions mean that the strays' own frame has no tone near this one.
            gone = own_hz.searchsorted(gated_hz[0] - near_hz) == own_hz.searchsorted(gated_hz[0] + near_hz)
            # A wide peak covers many aliases by chance, so it must match by its centre.
            excess_hz = np.maximum(evidence.reach_hz - GATE_SIGMAS * evidence.sigma_hz, 0) * evidence.wide
            met = near_alias(evidence, strays, gated_hz[0, gone], gated_hz[1, gone] - excess_hz[peak, None])
            visible = evidence.visible(gated_hz[0, gone]).T
            met &= visible[evidence.channel[peak]] & (visible.sum(axis=0) > 1)
            hit = met.any(axis=0)
            there = near_alias(evidence, evidence.clear, *gated_hz[:, gone][:, hit])
            showing = (evidence.channel[evidence.clear] == np.arange(len(names))[:, None]) @ there
            alone = met[:, hit][:, showing.sum(axis=0) == 1].any(axis=1)
            self._met.update(names[index] for index in evidence.channel[peak[alone]].tolist())
            strays[peak[met.any(axis=1)]] = False
