"""The doctor's output line, from what the receivers delivered. Its keys are never renamed or removed."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from statistics import fmean, median

import msgspec

from decode import Channel
from decode.channel import width_hz
from decode.planning import capacity
from decode.planning.reach import TWIN_BINS, survey
from decode.stream.clocks.reference_tone import ReferenceDetection
from flows.commands.doctor import findings
from flows.commands.doctor.findings import Finding
from flows.commands.doctor.generator import find_tone
from flows.commands.doctor.host_load import host_findings, host_line, measured_load
from flows.commands.doctor.shared_clock import shared_clock_findings, shared_clock_line
from flows.commands.needs import needs_line
from flows.pipeline.results import JsonLine, decimals_for
from flows.rig.feasibility import twin_error_hz
from flows.rig.setup import Setup
from flows.runtime.processes.processors import Processors
from flows.runtime.roles.examiner import Examined

TONE_KEYS = ("tone_status", "tone_folded", "tone_power_dbfs", "tone_snr_db", "clock_error_ppm", "clock_sigma_ppm")


def make_report(
    setup: Setup,
    examined: Mapping[str, Examined],
    faults: Mapping[str, str],
    processors: Processors,
    tone_hz: float | None = None,
) -> JsonLine:
    """Return the report on a rig, from its channels that delivered frames.

    `faults` gives the cause for each receiver that failed.
    """
    working = {name: exam for name, exam in examined.items() if any(dbfs is not None for dbfs in exam.noise_dbfs)}
    channels = {name: setup.channels[name].model(exam.stream) for name, exam in working.items()}
    detections = find_tone(setup, working, tone_hz) if tone_hz and working else {}
    rows: list[JsonLine] = []
    found: list[Finding] = []
    expected_channels = [(feed, channel) for feed in setup.feeds for channel in feed.channels]
    for feed, expected in expected_channels:
        name = expected.stream.name
        exam = examined.get(name)
        rows.append(_channel_row(setup, name, exam) | _tone_fields(exam, detections.get(name), tone_hz))
        if exam:
            found += findings.sample_findings(setup, exam, rows[-1])
            found += findings.filter_findings(setup, name, expected.model(exam.stream), exam.stream.passband_hz)
        else:
            why = faults.get(feed.name, "no whole frame came; it loses samples all the time, or has none")
            why = " ".join(why.split())
            found.append(Finding("fault", "dead", name, f"the receiver is dead: {why}"))

    rig, rig_findings = _resolvable_band(setup, working, channels)
    found += rig_findings
    if tone_hz:
        found += [
            *findings.tone_findings(tone_hz, channels, rows, detections),
            *findings.clock_findings(channels, detections),
        ]
    shared_clock = shared_clock_line(setup, working, detections)
    if shared_clock and not any((each.code, each.severity) == ("clock", "fault") for each in found):
        found += shared_clock_findings(setup, shared_clock)
    load, tones = measured_load(setup, working) if working else (None, 0)
    if load:
        found += host_findings(setup, load, processors)
    found.sort(key=lambda finding: finding.severity)
    return {
        "healthy": all(finding.severity != "fault" for finding in found),
        "band_hz": list(setup.band_hz),
        "frame_s": float(setup.frame_s),
        **rig,
        "fold_loss_db": max(row["fold_loss_db"] for row in rows),
        "tone_hz": tone_hz,
        "needs": needs_line(setup, tones),
        "host": load and host_line(setup, load, processors),
        "shared_clock": shared_clock,
        "channels": rows,
        "findings": msgspec.to_builtins(found),
    }


def _resolvable_band(
    setup: Setup, working: Mapping[str, Examined], named: Mapping[str, Channel]
) -> tuple[JsonLine, list[Finding]]:
    """Return the band that the working channels resolve and their capacity in tones, with any findings."""
    bins_hz = [exam.measurements[0].overview.bin_hz for exam in working.values()]
    typical_hz = float(f"{TWIN_BINS * max(bins_hz, default=1 / float(setup.frame_s)):.2g}")
    max_error_hz = setup.rig.bounds.max_error_hz if setup.rig.bounds else typical_hz
    rig: JsonLine = {"resolved_band_hz": None, "proven_tones": 0, "max_error_hz": max_error_hz, "likely_tones": 0}
    if not (channels := list(named.values())):
        return rig, []
    without_filters = [replace(channel, passband_hz=None) for channel in channels]
    stretches = survey(channels, setup.band_hz, twin_error_hz(setup))
    unfiltered = survey(without_filters, setup.band_hz, twin_error_hz(setup))
    if band_hz := max((s.band_hz for s in stretches if s.resolved), key=width_hz, default=None):
        rig |= {
            "resolved_band_hz": list(band_hz),
            "proven_tones": capacity.proven_tones(channels, band_hz, max_error_hz),
            "likely_tones": capacity.likely_tones(channels, bins_hz, band_hz),
        }
    return rig, list(findings.band_findings(setup, stretches, unfiltered, rig))


def _channel_row(setup: Setup, name: str, exam: Examined | None) -> JsonLine:
    """Return a channel's row of the report. A dead channel's row has its expected settings and no measurements."""
    expected = setup.channels[name]
    stream, measurements = (exam.stream, exam.measurements) if exam else (expected.stream, [])
    channel = expected.model(stream)
    counted_hz, sigma_hz = exam.counted_hz if exam and exam.counted_hz else (None, None)
    return {
        "name": name,
        "receiver": expected.clock,
        "datatype": stream.datatype.name,
        "rate_hz": stream.rate_hz,
        "counted_rate_hz": _rounded(counted_hz, 2),
        "counted_rate_sigma_hz": _rounded(sigma_hz, 2),
        "center_hz": stream.center_hz,
        "passband_hz": channel.passband_hz and list(channel.passband_hz),
        "fold_loss_db": round(channel.fold_loss_db(setup.band_hz), 1),
        "level_dbfs": _median_db(measured.overview.level_dbfs for measured in measurements),
        "noise_dbfs": _median_db(exam.noise_dbfs if exam else ()),
        "clipped_share": round(fmean(each.overview.clipped for each in measurements), 6) if measurements else None,
        "frames": exam.frames if exam else 0,
        "lost_frames": exam.lost_frames if exam else None,
    }


def _tone_fields(exam: Examined | None, detection: ReferenceDetection | None, tone_hz: float | None) -> JsonLine:
    if not (exam and detection and tone_hz):
        return dict.fromkeys(TONE_KEYS)
    low_hz, high_hz = exam.stream.nyquist_band_hz
    sigma_ppm = detection.clock_sigma_ppm
    decimals = decimals_for(sigma_ppm or 1, 2)
    values = (
        detection.status,
        not low_hz <= tone_hz <= high_hz if detection.status == "found" else None,
        _rounded(detection.power_dbfs, 1),
        _rounded(detection.snr_db, 1),
        _rounded(detection.clock_error_ppm, decimals),
        _rounded(sigma_ppm, decimals),
    )
    return dict(zip(TONE_KEYS, values, strict=True))


def _rounded(value: float | None, decimals: int) -> float | None:
    return None if value is None else round(value, decimals)


def _median_db(levels_db: Iterable[float | None]) -> float | None:
    known_db = [level_db for level_db in levels_db if level_db is not None]
    return round(median(known_db), 1) if known_db else None
