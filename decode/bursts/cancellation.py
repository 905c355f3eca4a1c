"""Successive cancellation: a block's signals are detected, resolved and described one by one, the strongest first.

Each signal is then marked as explained in every receiver, so that the next is sought among fewer. An ambiguous
detection is deferred until the others are cancelled, as its signal may show more clearly in another receiver.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from decode.bursts.describe.combining import Branch, combiner_of, smoothed
from decode.bursts.describe.region import Region, piece_of, region_of
from decode.bursts.detect.cfar import MIN_EXCESS, Detection, Detector
from decode.bursts.detect.extent import LEVEL_STEP
from decode.bursts.detect.spectrogram import HEADROOM, Block
from decode.bursts.pieces import Doubt, Piece, occupied_band
from decode.bursts.resolve.likelihood import Coherence, Resolution, place_sigma_hz, resolve
from decode.bursts.resolve.template import Template, template_of
from decode.channel import width_hz
from decode.receiver.calibrator import Calibrator

_MAX_DETECTIONS, _MAX_DEFERRING = 160, 120  # limits on work in a block; the last few are kept for listing what is left
# The guard band's density at a signal's edge, over the signal's mean; and its reach from the centre, in signal widths.
_GUARD, _GUARD_WIDTHS = 0.04, 1.25  # set on broadcast FM, whose peaks of deviation reach there


def strongest_templates(block: Block, count: int) -> list[Template]:
    """Return the templates of a few different signals, all from the receiver that has the strongest cell."""
    detector = Detector(max(block.spectrograms, key=lambda each: each.power.max()))
    templates: list[Template] = []
    while len(templates) < count and (detection := detector.strongest()):
        templates.append(template_of(detection, block.slice_s))
        detector.set_aside(templates[-1].box, detection.patch)
    return templates


def find_all(
    block: Block, calibrator: Calibrator, before: list[Piece], boundaries_hz: list[float], coherence: Coherence
) -> tuple[list[Piece], int, bool]:
    """Find, describe and cancel every signal that is not yet explained. `before` are the last block's pieces.

    Return the pieces; how many steady lines only one receiver had; and whether that is all, within the limit on work.
    """
    pieces: list[Piece] = []
    strays = examined = 0
    may_defer, has_deferred = len(block.spectrograms) > 1, True
    while has_deferred:
        found_before, has_deferred = len(pieces), False
        for detector, detection in _detections(block):
            if (examined := examined + 1) > _MAX_DETECTIONS:
                return pieces, strays, False
            template = template_of(detection, block.slice_s)
            known_hz = [piece.band_hz for piece in before + pieces if not piece.doubt]
            resolution = resolve(template, block, calibrator.hypotheses(), known_hz, coherence)
            is_open = resolution.doubt and resolution.doubt.reason != "outside" and not resolution.is_stray
            if is_open and may_defer and examined < _MAX_DEFERRING:
                detector.set_aside(template.box, detection.patch)
                has_deferred = True
                continue
            if not resolution.doubt:
                _calibrate(calibrator, resolution, block)
            piece = _describe_and_cancel(resolution, block, boundaries_hz)
            strays += resolution.is_stray and template.is_steady_line
            if piece and not resolution.is_stray:
                pieces.append(piece)
        may_defer = len(pieces) > found_before  # otherwise another pass would only defer the same again
    return pieces, strays, True


def _detections(block: Block) -> Iterator[tuple[Detector, Detection]]:
    """Yield the strongest detection of each receiver in turn."""
    waiting = deque(map(Detector, block.spectrograms))
    while waiting:
        detector = waiting.popleft()
        if detection := detector.strongest():
            yield detector, detection
            waiting.append(detector)


def _calibrate(calibrator: Calibrator, resolution: Resolution, block: Block) -> None:
    """Refine the clocks and the gains by a likely signal's copies, and update the block to match."""
    copies = [(each, place, gain) for each, place, gain in resolution.copies if gain is not None]
    if len(copies) < 2:
        return
    readings_hz = {each.name: place * each.bin_hz + each.channel.center_hz for each, place, _ in copies}
    sigma_hz = place_sigma_hz(resolution.template)
    calibrator.learn_clocks(resolution.clocks, readings_hz, sigma_hz, block.time_s(0), in_all=not resolution.missing)
    if len(copies) == len(block.spectrograms):
        calibrator.learn_gains({each.name: 10 * math.log10(max(gain, 1e-9) * each.noise) for each, _, gain in copies})
    for each in block.spectrograms:
        each.calibration = calibrator.calibration[each.name]


def _describe_and_cancel(resolution: Resolution, block: Block, boundaries_hz: list[float]) -> Piece | None:
    """Cancel a resolved signal, and return its piece, if it has one."""
    combiner = combiner_of(resolution, block.cell_hz)
    if not (region := region_of(resolution, combiner, block, boundaries_hz)):
        return None
    cancel(region, combiner.branches, block)
    if is_under_clipping(resolution.template):
        return None  # a product of clipping can show for a moment, as the clipping begins or ends
    has_vanished = LEVEL_STEP * region.cells.max() < combiner.level  # the receivers share far less than was detected
    doubt = resolution.doubt or (Doubt("disagreement") if has_vanished else None)
    piece = piece_of(region, combiner.noise, block, doubt)
    if width_hz(piece.band_hz) > max(branch.spectrogram.channel.span_hz for branch in combiner.branches):
        piece = replace(piece, doubt=Doubt("crowded"))  # it aliases onto itself, so powers cannot give its band
    return replace(piece, contrast=resolution.template.detection.ratio, is_crowded=resolution.is_crowded)


def is_under_clipping(template: Template) -> bool:
    """Whether most of a template is in slices where clipping could have made it."""
    own, core = template.spectrogram, template.core
    return bool(template.envelope @ (own.cut(own.power, core).max(axis=1) < own.products[core.rows]) > 1 / 2)


def cancel(region: Region, branches: Sequence[Branch], block: Block) -> None:
    """Mark a signal as explained in each receiver that holds it, with its splatter and a guard band."""
    box, cells = region.box, region.cells
    amplitude, (low, high) = np.sqrt(np.maximum(cells.sum(axis=1), 0)), occupied_band(cells.sum(axis=0))
    # A step of amplitude a puts (a/π·d)² in a cell d bins away, and a neighbouring step may add as much again.
    splatter = 2 * np.square(scipy.ndimage.morphological_gradient(amplitude, (3,)) / math.pi)
    reach = math.sqrt(2 * splatter.max() / MIN_EXCESS)  # from here on, splatter is half of the least that is detected
    reach = min(reach, max(branch.spectrogram.bins for branch in branches) / 2)
    margin = math.ceil(max(reach - box.bins / 2, high - low))
    columns = box.widened(0, margin).columns
    apart = np.abs(columns - box.low + (1 - low - high) / 2).astype(np.float32)
    widths = apart / (high - low)
    guard = _GUARD / (high - low) / np.square(np.maximum(2 * widths, 1)) * (widths < _GUARD_WIDTHS)
    power = np.outer(splatter, 1 / (1 + np.square(apart))) + np.outer(np.square(amplitude), guard)
    power[:, margin:-margin] += HEADROOM * smoothed(cells)
    for branch in branches:
        branch.spectrogram.explain(box.rows, branch.places(columns * block.cell_hz), branch.most_gain * power)
