"""The doctor's output line as JSON, as CSV, and as a page for a person."""

import textwrap
from dataclasses import replace

from decode.planning.capacity import COUNTS
from flows.commands.doctor.doctor_line import TONE_KEYS
from flows.commands.needs import needs_facts
from flows.outputs.text.forms import JSON, Columns, Format, csv_format, printable
from flows.outputs.text.tables import aligned
from flows.pipeline.results import JsonLine, decimals_for
from flows.units import counted, format_band, format_frequency

_WIDTH = 100
_METHODS = {"tone": "the generator's tone", "signals": "signals on the air", "counts": "counted samples"}
_COLUMNS = Columns(
    ("healthy", "band_hz", "resolved_band_hz", "proven_tones", "max_error_hz", "likely_tones", "tone_hz"),
    (
        *("name", "receiver", "datatype", "rate_hz", "counted_rate_hz", "counted_rate_sigma_hz", "center_hz"),
        *("passband_hz", "fold_loss_db", "level_dbfs", "noise_dbfs", "clipped_share", "frames", "lost_frames"),
        *TONE_KEYS,
        "findings",
    ),
    "channels",
)
_CSV = csv_format(_COLUMNS)


def _csv(line: JsonLine) -> str:
    """Return a row for each channel, with the codes of that channel's findings and of the whole rig's."""
    rows = [
        row | {"findings": [f["code"] for f in line["findings"] if f["channel"] in (row["name"], None)]}
        for row in line["channels"]
    ]
    return _CSV.render(line | {"channels": rows})


def _cell(value: float | None, form: str = ".1f") -> str:
    return "-" if value is None else format(value, form)


def _tuning(row: JsonLine) -> list[str]:
    counted = f"{row['counted_rate_hz']:,.0f} ± {row['counted_rate_sigma_hz']:,.0f}" if row["counted_rate_hz"] else "-"
    passband = format_band(row["passband_hz"]) if row["passband_hz"] else "unknown"
    rate = f"{row['rate_hz']:,.3f}".rstrip("0").rstrip(".")
    return [row["name"], row["datatype"], rate, counted, format_frequency(row["center_hz"]), passband]


def _levels(row: JsonLine) -> list[str]:
    lost = f"{row['lost_frames']} of {row['frames'] + row['lost_frames']}" if row["frames"] else "dead"
    levels = [_cell(row[key]) for key in ("level_dbfs", "noise_dbfs", "fold_loss_db")]
    return [row["name"], *levels, _cell(row["clipped_share"], ".2%"), lost]


def _tone(row: JsonLine) -> list[str]:
    status = {True: "folds in", False: "seen directly", None: row["tone_status"] or "-"}[row["tone_folded"]]
    clock = "-"
    if sigma_ppm := row["clock_sigma_ppm"]:
        decimals = decimals_for(sigma_ppm, 2)
        clock = f"{row['clock_error_ppm']:+z.{decimals}f} ± {sigma_ppm:.{decimals}f}"
    return [row["name"], status, _cell(row["tone_power_dbfs"]), _cell(row["tone_snr_db"]), clock]


def _capabilities(line: JsonLine) -> str:
    resolved_hz, error = line["resolved_band_hz"], format_frequency(line["max_error_hz"], 3)
    likely = str(line["likely_tones"])
    if line["likely_tones"] == COUNTS[-1]:
        likely += " or more"
    resolved = format_band(resolved_hz) if resolved_hz else "none"
    facts = {
        "Band": format_band(line["band_hz"]),
        "Resolved": "all of it" if resolved_hz == line["band_hz"] else resolved,
        "Proven tones": f"{line['proven_tones']} at once, guaranteed for residue errors under {error}",
        "Likely tones": f"{likely} at once, by a simulation of random tones at 20 dB SNR",
        "Folding": f"costs up to {line['fold_loss_db']:.1f} dB of SNR",
        **dict(needs_facts(line["needs"])),
        "This host": line["host"] and _host(line["host"]),
        "Shared clock": line["shared_clock"] and _shared_clock(line["shared_clock"]),
    }
    return "".join(
        textwrap.fill(printable(fact), _WIDTH, initial_indent=f"{label:<14}", subsequent_indent=" " * 14) + "\n"
        for label, fact in facts.items()
        if fact
    )


def _host(host: JsonLine) -> str:
    steps = {step: host[f"{step}_cores"] for step in ("capture", "measuring", "decoding", "unfolding")}
    each = ", ".join(f"{step} {cores:.2f}" for step, cores in steps.items() if cores is not None)
    verdict = f"so a run would keep about {host['kept_share']:.0%} of its frames"
    if host["kept_share"] == 1:
        verdict = "so a run would keep every frame"
        if host["cores"] > host["free_processors"]:
            verdict = "but the rig is not live, so a run would wait for it"
    return (
        f"Measured: {host['cores']:.2f} cores ({each}). It may use {host['processors']:g} and gets "
        f"{host['free_processors']:.2f} now, {verdict}."
    )


def _shared_clock(clock: JsonLine) -> str:
    if not clock["method"]:
        return "Could not tell: no signal could be placed in two receivers."
    by = _METHODS[clock["method"]]
    if clock["odd"]:
        errors = ", ".join(f"{name} {error_ppm:+z.2f}" for name, error_ppm in clock["errors_ppm"].items())
        return f"No, by {by}: {errors} ppm."
    agree = f"agree within {clock['within_ppm']:,g} ppm, by {by}"
    if clock["status"] == "shared":
        return f"Yes: the clocks {agree}."
    if clock["unread"]:
        return f"Could not tell for {', '.join(clock['unread'])}. The other clocks {agree}."
    return f"Could not tell: the clocks {agree}, but separate crystals might too."


def _verdict(line: JsonLine) -> str:
    paragraphs = [
        textwrap.fill(
            printable(": ".join(filter(None, (finding["severity"], finding["channel"], finding["message"])))),
            _WIDTH,
            subsequent_indent="    ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        for finding in line["findings"]
    ]
    faults = sum(finding["severity"] == "fault" for finding in line["findings"])
    return "\n".join([*paragraphs, f"Found {counted(faults, 'fault')}.\n" if faults else "No fault found.\n"])


def _page(line: JsonLine) -> str:
    rows = line["channels"]
    parts = [
        aligned(["channel", "type", "rate (Hz)", "counted (Hz)", "centre", "passband"], [*map(_tuning, rows)], (0, 1)),
        aligned(["channel", "level dBFS", "noise dBFS", "folding dB", "clipped", "frames lost"], [*map(_levels, rows)]),
    ]
    if line["tone_hz"]:
        headings = ["channel", f"tone at {format_frequency(line['tone_hz'], 12)}", "dBFS", "SNR dB", "clock (ppm)"]
        parts.append(aligned(headings, [*map(_tone, rows)], (0, 1)))
    return "\n".join([*parts, _capabilities(line), _verdict(line)])


FORMATS = {"json": JSON, "csv": replace(_CSV, render=_csv), "table": Format("", _page)}
