"""A plan's line as text: a report for a person, and a row a channel for a spreadsheet."""

import textwrap

from decode.coherent.signals.fringe import MIN_PAIRS
from decode.planning.full_band import PACKET_LOOKS
from flows.commands.needs import needs_facts
from flows.outputs.text.forms import JSON, Format, csv_of
from flows.pipeline.results import JsonLine
from flows.units import counted, format_band, format_frequency

_CHANNEL_KEYS = "rates_hz", "centers_hz", "folding_loss_db", "keep_one_in"  # each is a list by channel, or is empty
_PLAN_KEYS = "guaranteed", "error_tolerance_hz", "recall", "recall_interval", "ghost_rate", "ghost_rate_interval"
_CSV_COLUMNS = "channel", "rate_hz", "center_hz", "folding_loss_db", "keep_one_in", "located_offsets_hz", *_PLAN_KEYS
_LABEL_WIDTH, _PAGE_WIDTH = 12, 100


def formats() -> dict[str, Format]:
    """The formats of `dealias plan`."""
    return {"json": JSON, "csv": csv_of(_CSV_COLUMNS, _rows), "table": Format("", _report)}


def _rows(line: JsonLine) -> list[list[object]]:
    rows = []
    for index, name in enumerate(line["channels"]):
        own = [line[key][index] if line[key] else None for key in _CHANNEL_KEYS]
        offsets_hz = [place["offsets_hz"][index] for place in line["located"]]
        cell = [float("nan") if offset_hz is None else offset_hz for offset_hz in offsets_hz]
        rows.append([name, *own, cell, *(line[key] for key in _PLAN_KEYS)])
    return rows


def _report(line: JsonLine) -> str:
    low_db, high_db = line["snr_db"]
    levels = f"{low_db:g}" if low_db == high_db else f"{low_db:g} to {high_db:g}"
    raster = f" on a {format_frequency(line['raster_hz'])} raster" if line["raster_hz"] else ""
    radio = line["device"] or ("real samples" if line["real"] else "complex samples")
    if line["keep_one_in"]:
        radio += f" at {format_frequency(line['source_rate_hz'])}, keeping one in "
        radio += ", ".join(map(str, line["keep_one_in"]))
    clocks = f"clocks within {line['clock_ppm']:g} ppm" if line["clock_ppm"] else "exact clocks"
    frames = f"frames of {1e3 * line['frame_s']:g} ms"
    if line["burst_slice_s"] is None:
        frames = f"stepping through {counted(line['steps'], 'rate')}, {1e3 * line['frame_s']:g} ms at each"
    asked = [
        ("Scene", f"{_tones(line)}{raster} in {format_band(line['band_hz'])}, {levels} dB over the noise in a bin"),
        ("Receivers", f"{radio}; {clocks}; {frames}"),
    ]
    if line["flaws"]:
        asked.append(("Flaws", ", ".join(f"{key}={str(value).lower()}" for key, value in line["flaws"].items())))
    ghosts = f"{_share(line, 'ghost_rate')} of the reports that are not ambiguous"
    answers = [
        ("Recall", f"{_share(line, 'recall')}, from {line['scenes']} simulated scenes"),
        ("Ghosts", ghosts if line["ghost_rate_interval"] != [0, 1] else "Unknown: every report was ambiguous"),
        ("Guarantee", _guarantee(line)),
        ("Bursts", _bursts(line)),
        *needs_facts(line["needs"]),
        *(("Note", note) for note in line["notes"]),
    ]
    return "\n".join([_labelled(asked), _channel_table(line), _labelled(answers)])


def _labelled(items: list[tuple[str, str]]) -> str:
    return "".join(
        textwrap.fill(text, _PAGE_WIDTH, initial_indent=label.ljust(_LABEL_WIDTH), subsequent_indent=" " * _LABEL_WIDTH)
        + "\n"
        for label, text in items
    )


def _channel_table(line: JsonLine) -> str:
    columns = [
        ["channel", *line["channels"]],
        ["rate (Hz)", *_aligned(line["rates_hz"])],
        *([["divider", *map(str, line["dividers"])]] if line["dividers"] and not line["keep_one_in"] else []),
        ["centre (Hz)", *_aligned(line["centers_hz"])],
        ["SNR lost to folding", *(f"{loss_db:.1f} dB" for loss_db in line["folding_loss_db"])],
        *([f"{format_frequency(p['frequency_hz'])} is at (Hz)", *_aligned(p["offsets_hz"])] for p in line["located"]),
    ]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "".join("   ".join(row) + "\n" for row in zip(*padded, strict=True))


def _aligned(values_hz: list[float | None]) -> list[str]:
    decimals = 3 if any(value_hz and value_hz % 1 for value_hz in values_hz) else 0
    return ["filtered out" if value_hz is None else f"{value_hz:,.{decimals}f}" for value_hz in values_hz]


def _tones(line: JsonLine) -> str:
    return counted(line["tone_count"], "tone")


def _share(line: JsonLine, key: str) -> str:
    low, high = line[f"{key}_interval"]
    return f"{line[key]:.2%} (95% interval {low:.2%} to {high:.2%})"


def _full_band(line: JsonLine) -> str:
    pairs, busiest_hz, searched = line["full_band"].values()
    if pairs < MIN_PAIRS:
        by_powers = format_frequency(line["busiest_hz"], 3)
        text = f"Those wider than a receiver are found by correlation. The others should add up to under {by_powers}."
    else:
        text = (
            f"Any width, by correlating {pairs} pairs. Half of the packets of {PACKET_LOOKS} ms × kHz are found "
            f"when signals of their level add up to {format_frequency(busiest_hz, 2)}."
        )
    return f"{text} Only {100 * searched:.2g}% of a busy band's time is searched." if searched < 1 else text


def _bursts(line: JsonLine) -> str:
    if line["burst_slice_s"] is None:
        return "None. A receiver that steps finds only what holds still through all of its rates."
    widest, busiest = (format_frequency(line[key], 3) for key in ("widest_signal_hz", "busiest_hz"))
    by_powers = f"One may be up to {widest} wide; several at once should add up to under {busiest}."
    limits = f"Timed to {1e3 * line['burst_slice_s']:.2g} ms. {_full_band(line) if line['full_band'] else by_powers}"
    if not (packets := line["packets"]):
        return f"{limits} --width simulates them."
    has_ghost_rate = packets["ghost_rate_interval"] != [0, 1]
    wrong = f", and {_share(packets, 'ghost_rate')} of the likely ones are wrong" if has_ghost_rate else ""
    return (
        f"{limits} With {counted(line['tone_count'], 'packet')} of {format_frequency(packets['width_hz'])} at once, "
        f"{_share(packets, 'recall')} are described{wrong}."
    )


def _guarantee(line: JsonLine) -> str:
    needed = format_frequency(line["needed_tolerance_hz"], 3)
    if line["guaranteed"]:
        tolerated = format_frequency(line["error_tolerance_hz"], 3)
        return f"Holds for {_tones(line)} while residues are off by less than {tolerated}; {needed} is needed."
    sentences = [
        "Too long a search for so many receivers."
        if line["error_tolerance_hz"] is None
        else f"None for {_tones(line)} in this band with residues off by up to {needed}."
    ]
    if width_hz := line["dynamic_range_hz"]:
        sentences.append(f"There is one for a band {format_frequency(width_hz, 4)} wide.")
    if tolerated_hz := line["one_tone_tolerance_hz"]:
        sentences.append(f"A lone tone is certain with errors below {format_frequency(tolerated_hz, 3)}.")
    return " ".join(sentences)
