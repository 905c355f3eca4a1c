"""What the burst decoder gives for each block of time."""

from dataclasses import dataclass, field

from decode.bursts.pieces import Burst, Piece
from decode.channel import Channel
from decode.coherent.scheduler import Correlated
from decode.coherent.spectrum import Spectrum
from decode.receiver.calibration import Calibration


@dataclass(frozen=True)
class Survey:
    """The results for one block of time. `Unfolder` finds its pieces, and `Tracker` then adds its bursts.

    Attributes:
        bursts: The transmissions that have ended.
        ongoing: The transmissions that may go on, as measured so far.
        pieces: Every signal that was on in the block, with its cells.
        noise_dbfs: A typical receiver's floor, in one hertz; None if no receiver observed the block.
        complete: False if there were too many signals to examine them all.
        strays: How many steady lines only one receiver had.
        artefacts: How many of the signals that ended were left out as images, products or skirts.
        clicks: How many impulses were blanked, in the receiver that had the most in each frame.
        unresolved_db: How far the noise rose across every receiver's spectrum, with no signal found to explain it.
        plateau_db: How far most of every receiver's floor stands over the rest.
        correlated: The state of the receivers' cross-correlation.
        spectrum: The whole band's cross-power spectrum; None unless it is wanted and the receivers are coherent.
        noises: Each receiver's latest floor, as a power in one hertz.
        gaps_s: The start and the stop of each stretch of the block that no receiver observed.
        unsampled_s: Those of the gaps, since the block before, for which no samples came, as against digital silence.
        ends_bursts: A pause or the end of the run follows, so no burst goes on past this block.
        time, origin_ns: UTC at `start_s`, and where on the frame grid the run's time is 0; for the caller to fill in.
    """

    start_s: float
    stop_s: float
    cell_hz: float
    calibration: dict[str, Calibration]
    channels: tuple[Channel, ...] = ()
    bursts: tuple[Burst, ...] = ()
    ongoing: tuple[Burst, ...] = ()
    pieces: tuple[Piece, ...] = ()
    noise_dbfs: float | None = None
    complete: bool = True
    strays: int = 0
    artefacts: int = 0
    clicks: int = 0
    unresolved_db: float = 0.0
    plateau_db: float = 0.0
    correlated: Correlated = field(default_factory=Correlated)
    spectrum: Spectrum | None = None
    noises: dict[str, float] = field(default_factory=dict)
    gaps_s: tuple[tuple[float, float], ...] = ()
    unsampled_s: tuple[tuple[float, float], ...] = ()
    ends_bursts: bool = False
    time: str | None = None
    origin_ns: int = 0

    @property
    def seen_s(self) -> float:
        """How much of the block some receiver observed."""
        return max(self.stop_s - self.start_s - sum(stop_s - start_s for start_s, stop_s in self.gaps_s), 0)
