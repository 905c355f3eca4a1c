"""The answer to /state: what the page shows of the frames, and the rig's health."""

from typing import Any

from decode.residues import CLIPPING_SHARE
from flows.outputs.page.view import View
from flows.pipeline.results import ChannelState
from flows.runtime.daemon.vitals import Vitals


def page_state(vitals: Vitals, view: View, since: int) -> dict[str, Any]:
    """Return the state of the rig, and the columns from number `since` on."""
    health, shown = vitals.health, view.shown
    outlined = {state.stream.name: state for state in shown.outlined()} if shown else {}
    return {
        "run": vitals.run_id,
        "starting": vitals.is_starting,
        "messages": vitals.decoder and vitals.decoder.messages,
        "band_hz": health.setup.band_hz,
        "frame_s": float(health.setup.frame_s),
        **view.history(since),
        "line": shown and shown.frame.as_dict(),
        "published": health.published,
        "dropped": health.dropped,
        "kept_share": health.kept.share,
        "latency_s": vitals.latency_s,
        "problems": vitals.problems(),
        "replay": not health.setup.live,
        "ended": vitals.ended,
        "unfolds": view.waterfall is not None,
        "waterfall": view.waterfall and view.waterfall.coverage,
        "cuts": vitals.cuts and vitals.cuts.kept,
        "end_s": view.end_s,
        "channels": [_channel(vitals, name, outlined.get(name)) for name in health.channels],
    }


def _channel(vitals: Vitals, name: str, shown: ChannelState | None) -> dict[str, Any]:
    channel = vitals.health.channels[name]
    state = shown or channel.state
    model = vitals.health.setup.channels[name].model(state.stream if state else None)
    return {
        "name": name,
        "rate_hz": model.rate_hz,
        "center_hz": model.center_hz,
        "real": model.real,
        "passband_hz": model.passband_hz,
        "up": state is not None and not channel.reported_absent,
        "level_dbfs": state and state.overview.level_dbfs,
        "clipping": bool(state and state.overview.clipped > CLIPPING_SHARE),
        "peaks": state and state.peaks,
        "missing_frames": channel.missing_frames,
        "overflows": channel.gaps,
        "clock_error_ppm": (state and state.clock_error_ppm) or 0.0,
        "skew_s": vitals.supervisor.skews_s.get(name),
        "outline_dbfs": shown.overview.outline_dbfs if shown else [],
    }
