"""Successive cancellation: a block's signals are detected, resolved and described one by one, the strongest first.

Each signal is then marked as explained in every receiver, so that the next is sought among fewer. An ambiguous
detection is deferred until the others are cancelled, as its signal may show more clearly in another receiver.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from decode.bursts.describe.combining import Branch, combiner_of
from decode.bursts.describe.region import Region, piece_of, region_of
from decode.bursts.detect.cfar import Detector
from decode.bursts.detect.extent import LEVEL_STEP
from decode.bursts.detect.spectrogram import HEADROOM, Block, Box, Spectrogram
from decode.bursts.pieces import Doubt, Piece, occupied_band
from decode.bursts.resolve.likelihood import Coherence, Resolution, place_sigma_hz, resolve
from decode.bursts.resolve.template import Template, template_of
from decode.channel import width_hz
from decode.receiver.calibrator import Calibrator
from decode.residues import Floats

_MAX_DETECTIONS = 160  # in a block: a limit on work
_MAX_DEFERRALS = 3  # passes over the block in which an ambiguous detection may be deferred
_SPLATTER = 2 / math.pi**2  # a step in power P puts P/(π·d)² in a cell d bins away, and its neighbours may add to that
# The guard band's density at a signal's edge, over the signal's mean; and its reach from the centre, in signal widths.
_GUARD, _GUARD_WIDTHS = 0.04, 1.25  # set on broadcast FM
_NEGLIGIBLE = 0.3  # of the noise: splatter is cancelled out to this level, which is too low for the CFAR test


@dataclass
class Findings:
    """The signals that were found in a block.

    Attributes:
        strays: How many steady lines were dropped because only one receiver had them.
        complete: False if the limit on work left some detections unexamined.
    """

    pieces: list[Piece] = field(default_factory=list)
    strays: int = 0
    complete: bool = True


def strongest_templates(block: Block, count: int) -> list[Template]:
    """Return the templates of a few different signals, all from the receiver that has the strongest detection."""
    detector = max(map(Detector, block.spectrograms), key=Detector.margin)
    templates: list[Template] = []
    while len(templates) < count and detector.margin():
        template = template_of(detector.take(), block.slice_s)
        detector.set_aside(template.box, template.detection.patch)
        templates.append(template)
    return templates


def find_all(
    block: Block, calibrator: Calibrator, before: list[Piece], boundaries_hz: list[float], coherence: Coherence | None
) -> Findings:
    """Find, describe and cancel every signal that is not yet explained.

    Args:
        before: The last block's pieces.
        boundaries_hz: Frequencies that no signal's region may cross; see `region_of`.
        coherence: Tests by cross-correlation the folds that powers leave in doubt, if the samples allow that.
    """
    findings, examined = Findings(), 0
    known_hz = [piece.band_hz for piece in before if not piece.doubt]
    deferrals = _MAX_DEFERRALS if len(block.spectrograms) > 1 else 0
    while True:
        detectors = [Detector(each) for each in block.spectrograms]
        found_before, deferred = len(findings.pieces), 0
        while (detector := max(detectors, key=Detector.margin)).margin():
            examined += 1
            if examined > _MAX_DETECTIONS:
                findings.complete = False
                return findings
            template = template_of(detector.take(), block.slice_s)
            resolution = resolve(template, block, calibrator.hypotheses(), known_hz, coherence)
            # The last quarter of the work is kept for listing the detections that were deferred.
            may_defer = deferrals and examined < _MAX_DETECTIONS * 3 / 4
            if may_defer and resolution.doubt and resolution.doubt.reason != "outside" and not resolution.is_stray:
                detector.set_aside(template.box, template.detection.patch)
                deferred += 1
                continue
            if not resolution.doubt:
                _calibrate(calibrator, resolution, block)
            piece = _describe_and_cancel(resolution, block, boundaries_hz)
            if resolution.is_stray:
                findings.strays += template.is_steady_line
            elif piece:
                findings.pieces.append(piece)
                if not piece.doubt:
                    known_hz.append(piece.band_hz)
        progress = len(findings.pieces) > found_before
        if not deferred and not progress:
            return findings
        deferrals = max(deferrals - 1, 0) if progress else 0


def _calibrate(calibrator: Calibrator, resolution: Resolution, block: Block) -> None:
    """Refine the clocks and the gains by a likely signal's copies, and update the block to match."""
    copies = [(each, resolution.copies[each.name]) for each in block.spectrograms if each.name in resolution.copies]
    if len(copies) < 2:
        return
    readings_hz = {each.name: copy.place * each.bin_hz + each.channel.center_hz for each, copy in copies}
    sigma_hz = place_sigma_hz(resolution.template)
    calibrator.learn_clocks(resolution.clocks, readings_hz, sigma_hz, block.time_s(0), in_all=not resolution.missing)
    if len(copies) == len(block.spectrograms):
        calibrator.learn_gains({each.name: 10 * math.log10(max(copy.gain, 1e-9) * each.noise) for each, copy in copies})
    for each in block.spectrograms:
        each.calibration = calibrator.calibration[each.name]


def _describe_and_cancel(resolution: Resolution, block: Block, boundaries_hz: list[float]) -> Piece | None:
    """Return a resolved signal's piece, if it has one. In either case, cancel enough that it is not detected again."""
    template, own = resolution.template, resolution.template.spectrogram
    combiner = combiner_of(resolution, block)
    region = region_of(resolution, combiner, block, boundaries_hz)
    if region:
        cancel(region, combiner.branches, block)
    # The patch may also cover earlier and later packets, so it is cut to the template's time.
    first, stop, low, high = template.detection.patch
    patch = Box(max(first, template.core.first), min(stop, template.core.stop), low, high)
    remaining_ratio = own.cut(own.power, patch) / (own.noise_in(patch) + own.cut(own.explained, patch))
    # If over half of the detection's excess is still there, mark the whole patch as explained.
    if 2 * (remaining_ratio.mean() - 1) > template.detection.ratio - 1:
        own.explain(patch, own.cut(own.power, patch))
    if not region or is_under_clipping(region, own):
        return None  # a product of clipping can show for a moment, as the clipping begins or ends
    # If the receivers share far less power than the template has, the fold has matched it to something else.
    vanished = LEVEL_STEP * _shared_level(region, template.core) * combiner.noise < template.level * own.noise
    doubt = resolution.doubt or (Doubt("disagreement") if vanished else None)
    piece = piece_of(region, combiner.noise, block, doubt)
    if width_hz(piece.band_hz) > max(branch.spectrogram.channel.span_hz for branch in combiner.branches):
        piece = replace(piece, doubt=Doubt("crowded"))  # it aliases onto itself, so powers cannot give its band
    return replace(piece, clips=bool(own.clipped[region.box.rows].any()), contrast=template.detection.ratio)


def _shared_level(region: Region, core: Box) -> float:
    """Return the highest mean level that a region's power could give to a template's core."""
    return float(min(region.cells.max(), region.cells.sum() / (core.slices * core.bins)))


def is_under_clipping(region: Region, own: Spectrogram) -> bool:
    """Whether over three quarters of a region's power is in slices where clipping could have made it."""
    peaks = np.maximum(region.cells.max(axis=1), 0)
    return bool(peaks[peaks < own.products[region.box.rows]].sum() > 3 / 4 * peaks.sum())


def cancel(region: Region, branches: Sequence[Branch], block: Block) -> None:
    """Mark a signal as explained in each receiver that holds it, with its splatter and a guard band."""
    box, cells = region.box, region.cells
    envelope, columns = np.maximum(cells.sum(axis=1), 0), cells.shape[1]
    low, high = occupied_band(cells.sum(axis=0))
    keying = splatter(envelope)
    reach = max(math.sqrt(keying.max() / _NEGLIGIBLE), _GUARD_WIDTHS * (high - low))
    reach = min(reach, max(branch.spectrogram.bins for branch in branches) / 2)
    first = min(math.floor((low + high) / 2 - reach), 0)
    stop = max(math.ceil((low + high) / 2 + reach), columns)
    from_center = np.abs(np.arange(first, stop, dtype=np.float32) + np.float32((1 - low - high) / 2))

    splatter_power = np.outer(keying, 1 / (1 + np.square(from_center)))
    guard_power = np.outer(envelope, guard_band(from_center, high - low))
    power = splatter_power + guard_power
    smoothed = scipy.ndimage.uniform_filter(cells, 3, mode="nearest")
    power[:, -first : columns - first] += HEADROOM * np.maximum(smoothed, 0)
    frequency_hz = np.arange(box.low + first, box.low + stop) * block.cell_hz
    for branch in branches:
        _explain(branch.spectrogram, box, branch.places(frequency_hz), np.float32(branch.most_gain) * power)


def splatter(envelope: Floats) -> Floats:
    """Return the keying splatter in each slice of an envelope: the power in a cell d bins away, times d²."""
    highest = scipy.ndimage.maximum_filter1d(envelope, 3)
    lowest = scipy.ndimage.minimum_filter1d(envelope, 3)
    return np.asarray(np.float32(_SPLATTER) * np.square(np.sqrt(highest) - np.sqrt(lowest)))


def guard_band(from_center: Floats, width: float) -> Floats:
    """Return the share of a signal's power to allow for in bins at some distances from its centre.

    The signal's peaks of deviation reach those bins only briefly. A neighbouring signal there stays on, so it is still
    detected at half of the level that is allowed for.
    """
    falling = np.square(np.float32(width / 2) / np.maximum(from_center, np.float32(width / 2)))
    return np.asarray(np.float32(_GUARD / width) * falling * (from_center < _GUARD_WIDTHS * width))


def _explain(spectrogram: Spectrogram, box: Box, places: Floats, power: Floats) -> None:
    """Add columns of power, which lie at evenly rising places, to the nearest bins of a receiver's `explained`."""
    for low in range(round(places[0]), round(places[-1]) + 1, spectrogram.bins):
        bins = Box(box.first, box.stop, low, min(low + spectrogram.bins, round(places[-1]) + 1))
        nearest = np.rint(np.interp(bins.columns, places, np.arange(len(places)))).astype(np.intp)
        spectrogram.explain(bins, power.take(nearest, axis=1))
