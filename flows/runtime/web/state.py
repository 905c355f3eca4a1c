"""The answer to /state: what the page shows of the frames, and the rig's health."""

from typing import Any

from decode.residues import CLIPPING_SHARE
from flows.outputs.page.view import View
from flows.pipeline.results import ChannelState
from flows.runtime.daemon.run_status import RunStatus


def page_state(status: RunStatus, view: View, since: int) -> dict[str, Any]:
    """Return the state of the rig, and the columns from number `since` on."""
    health, shown = status.health, view.shown
    outlined = {state.stream.name: state for state in shown.outlined()} if shown else {}
    return {
        "run": status.run_id,
        "starting": status.is_starting,
        "messages": status.decoder and status.decoder.messages,
        "band_hz": health.setup.band_hz,
        "frame_s": float(health.setup.frame_s),
        **view.history(since),
        "line": shown and shown.frame.as_dict(),
        "published": health.published,
        "dropped": health.dropped,
        "kept_share": health.kept.share,
        "latency_s": status.latency_s,
        "problems": status.problems(),
        "replay": not health.setup.live,
        "ended": status.ended,
        "unfolds": view.waterfall is not None,
        "waterfall": view.waterfall and view.waterfall.coverage,
        "cuts": status.cuts and status.cuts.kept,
        "end_s": view.end_s,
        "channels": [_channel(status, name, outlined.get(name)) for name in health.channels],
    }


def _channel(status: RunStatus, name: str, shown: ChannelState | None) -> dict[str, Any]:
    channel = status.health.channels[name]
    state = shown or channel.state
    model = status.health.setup.channels[name].model(state.stream if state else None)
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
        "skew_s": status.supervisor.skews_s.get(name),
        "outline_dbfs": shown.overview.outline_dbfs if shown else [],
    }
