"""What is wrong with a rig, in words. A fault makes it unhealthy; a warning does not."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Literal

from msgspec import Struct

from decode import Channel
from decode.channel import Band, overlap_hz, width_hz
from decode.planning.reach import Stretch
from decode.residues import CLIPPING_SHARE
from decode.stream.clocks.reference_tone import ReferenceDetection
from flows.pipeline.results import JsonLine
from flows.rig.available import available_rates, rate_advice
from flows.rig.feasibility import twin_error_hz
from flows.rig.setup import Setup
from flows.runtime.roles.examiner import Examined
from flows.units import counted, format_band, format_frequency

_MAX_LOST_SHARE = 0.05
_RATE_TOLERANCE = 0.01  # counting samples against the host's clock can show a wrong rate, but not a crystal's error
_ANTI_ALIAS_RATIO = 1.5  # a filter up to this many times as wide as the rate counts as an anti-alias filter
_WEAK_DB = 10.0  # the generator's tone is weak in a channel where it is this far under the channels' median
_OBSTACLES = {
    "few_frames": "too few frames came to tell it from noise; lengthen --duration",
    "wide_tolerance": "the clock's tolerance could put it anywhere at this rate; use a lower tone",
    "at_center": "it folds onto the spike at the centre; move it a little",
    "other_signal": "a peak near its place may be another signal; put the tone 10 dB over the rest, or move it",
}


class Finding(Struct, frozen=True):
    """One fault or warning. `code` is for programs, and never changes. `channel` is None for the whole rig."""

    severity: Literal["fault", "warning"]
    code: str
    channel: str | None
    message: str


def sample_findings(setup: Setup, exam: Examined, row: JsonLine) -> Iterator[Finding]:
    """Judge what a channel delivered, given its row of the report."""
    name, stream = row["name"], exam.stream
    step = stream.datatype.step  # 0 for floats
    if row["level_dbfs"] is None:
        yield Finding("fault", "flat", name, "every sample is the same, without even noise; check the ADC and its gain")
    elif step and row["noise_dbfs"] < 20 * math.log10(step / 2):
        text = "its noise is under one step of the ADC, so rounding makes spurs and hides weak tones; raise its gain"
        yield Finding("warning", "low_gain", name, text)
    if row["clipped_share"] > CLIPPING_SHARE:
        text = f"{row['clipped_share']:.1%} of its samples clip, which makes false tones; lower its gain"
        yield Finding("fault", "clipping", name, text)
    if any(measured.overview.not_finite for measured in exam.measurements):
        yield Finding("fault", "not_finite", name, "some samples are NaN or infinite; check the sample type")
    if exam.lost_frames:
        due = exam.frames + exam.lost_frames
        text = f"it lost {exam.lost_frames} of {due} frames"
        if setup.live:
            text += "; the host or its bus may be too slow"
        yield Finding("fault" if exam.lost_frames > _MAX_LOST_SHARE * due else "warning", "drops", name, text)
    if exam.ended and setup.live:
        yield Finding("fault", "ended", name, f"its samples ended after {counted(exam.frames, 'frame')}")
    if exam.counted_hz:
        counted_hz, sigma_hz = exam.counted_hz
        if abs(counted_hz - stream.rate_hz) > _RATE_TOLERANCE * stream.rate_hz + 5 * sigma_hz:
            text = (
                f"it delivers {format_frequency(counted_hz, 4)}, not {format_frequency(stream.rate_hz)}; "
                "the rate or the sample type is wrong, or samples are lost unnoticed"
            )
            yield Finding("fault", "rate", name, text)


def filter_findings(setup: Setup, name: str, channel: Channel, declared_hz: Band | None) -> Iterator[Finding]:
    """Judge a channel's passband against the band. `declared_hz` is what the driver says it is."""
    band_hz, passband_hz = setup.band_hz, channel.passband_hz
    if passband_hz is None:
        if setup.live and width_hz(band_hz) > channel.span_hz:
            text = "its passband is not known, and is taken to hold the band; check that with --tone"
            yield Finding("warning", "passband", name, text)
        return
    if declared_hz and overlap_hz(declared_hz, band_hz) < overlap_hz(passband_hz, band_hz):
        text = f"the rig states a wider passband than its driver's {format_band(declared_hz)}; check it with --tone"
        yield Finding("warning", "passband", name, text)
    share = overlap_hz(passband_hz, band_hz) / width_hz(band_hz)
    lets_in = f"lets in {format_band(passband_hz)}, {100 * share:.3g}% of the band"
    if not share:
        yield Finding("fault", "filter", name, f"its filter defeats the plan: it {lets_in}; tune it to the band")
    elif share < 0.5 and width_hz(passband_hz) <= _ANTI_ALIAS_RATIO * channel.span_hz:
        text = f"its filter defeats the plan: it {lets_in}, and removes the aliases; open it, or use keep_one_in"
        yield Finding("fault", "filter", name, text)
    elif share < 0.9:
        yield Finding("warning", "filter", name, f"its filter {lets_in}; it is no help with the rest")


def band_findings(
    setup: Setup, stretches: Sequence[Stretch], unfiltered: Sequence[Stretch], rig: JsonLine
) -> Iterator[Finding]:
    """Judge how much of the band the working channels resolve.

    Args:
        stretches: The parts of the band, each marked as resolved or not.
        unfiltered: The parts as they would be if the receivers had no filters.
        rig: The report's figures for the whole rig.
    """
    rates_suffice = all(stretch.resolved for stretch in unfiltered)
    if not rates_suffice:
        reach = f"only {format_band(unfiltered[0].band_hz)}" if unfiltered[0].resolved else "nor any part of it"
        advice = rate_advice(setup.models, setup.band_hz, twin_error_hz(setup), available_rates(setup.rig))
        text = f"the rates cannot resolve the band, {reach}; {advice}"
        yield Finding("fault", "rates", None, text)
        stretches = [stretch for stretch in stretches if not stretch.seen]
    bad = [stretch for stretch in stretches if not stretch.resolved]
    if bad:
        share = sum(width_hz(stretch.band_hz) for stretch in bad) / width_hz(setup.band_hz)
        parts = [f"{'too few see' if part.seen else 'no receiver sees'} {format_band(part.band_hz)}" for part in bad]
        # Receivers on slightly different centres leave slivers at the edges.
        lead = "the filters defeat the plan" if share > 0.1 else "the filters leave a little of the band out"
        text = f"{lead}: {', '.join(parts)}; open them, or narrow the band"
        yield Finding("fault" if share > 0.1 else "warning", "filter", None, text)
    if rates_suffice and rig["resolved_band_hz"] and not rig["likely_tones"] and not rig["proven_tones"]:
        text = "even a lone tone will often be ambiguous; add a receiver, lengthen the frame or narrow the band"
        yield Finding("fault", "capacity", None, text)
    if setup.rig.bounds and rig["proven_tones"] < min(setup.rig.bounds.count, len(setup.channels)):
        text = (
            f"the bounds allow {counted(setup.rig.bounds.count, 'tone')}, but only {rig['proven_tones']} can be proven"
        )
        yield Finding("warning", "bounds", None, text)


def tone_findings(
    tone_hz: float, channels: Mapping[str, Channel], rows: Sequence[JsonLine], seen: Mapping[str, ReferenceDetection]
) -> Iterator[Finding]:
    """Judge whether the generator's tone reached each channel."""
    levels_dbfs = [detection.power_dbfs for detection in seen.values() if detection.power_dbfs is not None]
    if seen and all(detection.status == "missing" for detection in seen.values()):
        text = "no channel shows the tone: the generator is off or too weak, or every filter removes it"
        yield Finding("fault", "tone_missing", None, text)
        return
    for row in (row for row in rows if row["name"] in seen):
        name = row["name"]
        detection = seen[name]
        if detection.obstacle:
            yield Finding(
                "fault", "tone_unclear", name, f"the tone cannot be made out: {_OBSTACLES[detection.obstacle]}"
            )
        elif detection.status == "missing" and channels[name].passes(tone_hz):
            text = "the tone does not fold in, so its filter defeats the plan, or its cable or tuning is wrong"
            yield Finding("fault", "tone_missing", name, text)
        elif detection.power_dbfs is not None and (short_db := median(levels_dbfs) - detection.power_dbfs) > _WEAK_DB:
            text = f"the tone is {short_db:.0f} dB weaker than in the others; check its filter, gain and cable"
            yield Finding("warning", "tone_weak", name, text)
    if levels_dbfs and not any(row["tone_folded"] for row in rows):
        text = "the tone needs no folding to be seen, so it says nothing of the filters; try the edges of the band"
        yield Finding("warning", "tone_unfolded", None, text)


def clock_findings(channels: Mapping[str, Channel], seen: Mapping[str, ReferenceDetection]) -> Iterator[Finding]:
    """Judge each clock's error against the generator.

    An error that all clocks share, which may be the generator's own, only scales the results and so is a warning.
    """
    errors = {
        name: (detection.clock_error_ppm, channels[name].clock_ppm + 5 * detection.clock_sigma_ppm)
        for name, detection in seen.items()
        if detection.clock_error_ppm is not None and detection.clock_sigma_ppm is not None
    }
    outside = [name for name, (error_ppm, tolerance_ppm) in errors.items() if abs(error_ppm) > tolerance_ppm]
    if not outside:
        return
    # If the clocks' tolerance intervals have a point in common, one shared error explains them all.
    highest_low_ppm = max(error_ppm - tolerance_ppm for error_ppm, tolerance_ppm in errors.values())
    lowest_high_ppm = min(error_ppm + tolerance_ppm for error_ppm, tolerance_ppm in errors.values())
    if highest_low_ppm <= lowest_high_ppm:
        common_ppm = median(error_ppm for error_ppm, _ in errors.values())
        text = f"the clocks agree, but run {common_ppm:+.3g} ppm against the generator; reference_hz corrects that"
        yield Finding("warning", "clock", None, text)
        return
    enough_ppm = math.ceil(1.5 * max(abs(error_ppm) for error_ppm, _ in errors.values()))
    for name in outside:
        text = (
            f"its clock is off by {errors[name][0]:+.3g} ppm, and the rig allows {channels[name].clock_ppm:g}; "
            f"set clock_ppm = {enough_ppm}, or share one reference"
        )
        yield Finding("fault", "clock", name, text)
