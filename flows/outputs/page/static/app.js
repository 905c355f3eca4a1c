// Polls the rig, and keeps the parts of the page in step. Text from the rig is only ever set as text.

import { addressedView, keepInAddress, startAfresh } from "./address.js";
import { BandPlot } from "./band.js";
import { hertz } from "./drawing.js";
import { fetchJson } from "./feed.js";
import { MessageTable } from "./messages.js";
import { drawReceivers } from "./receivers.js";
import { SavedFiles } from "./saved.js";
import { ToneTable } from "./table.js";
import { TransmitterTable } from "./transmitters.js";
import { Waterfall } from "./waterfall.js";
import { burstFigures, explain, transmitterFigures } from "./words.js";

const POLL_MS = 250;
const $ = (selector) => document.querySelector(selector);
const say = (selector, text) => ($(selector).textContent = text);

const saved = new SavedFiles($("#saved"));
let state = null;
let columns = [];
let picked = null; // a tone in the view of tones; a burst or a transmitter in the waterfall
let wantsTones = false;
let held = false;
let run = null; // the identity of the run that is shown
let finished = false;

function pick(tone) {
  picked = tone;
  render();
}

const band = new BandPlot($("#band canvas"), pick);
const table = new ToneTable($("#tones tbody"), pick);
const waterfall = new Waterfall($("#waterfall"), pick, viewMoved);
const messages = new MessageTable($("#messages"), (message) => waterfall.goTo(message.frequency_hz, message.start_s));
const transmitters = new TransmitterTable($("#transmitters"), pickTransmitter, () => waterfall.view.hz);

function viewMoved() {
  transmitters.viewMoved();
  keepInAddress(run, waterfall.view, wantsTones);
}

function showTab(tones) {
  wantsTones = tones;
  keepInAddress(run, waterfall.view, wantsTones);
  pick(null);
}

function pickTransmitter(row) {
  pick(row);
  waterfall.showTransmitter(row);
  $("#waterfall").scrollIntoView({ block: "nearest" });
}

function renderBursts() {
  picked = waterfall.latest(transmitters.latest(picked));
  waterfall.update(state, picked);
  transmitters.update(state, picked);
  messages.update(state.messages);
  const figures = picked && (waterfall.chosen ? burstFigures : transmitterFigures)(picked).join(" · ");
  const outside = picked?.frequency_hz < state.band_hz[0] || picked?.frequency_hz > state.band_hz[1];
  const why = picked && explain(picked, state, "It") + (outside ? " The waterfall does not reach it." : "");
  const text = picked ? `${figures}. ${why}` : "Select a burst for its figures and its alias in every receiver.";
  if ($("#figures").textContent !== text) say("#figures", text); // a screen reader reads out each change
  $("#figures").className = picked?.status ?? "";
  $("#chosen").classList.toggle("picked", Boolean(picked));
  $("#show-burst").hidden = !waterfall.chosen;
  saved.update(waterfall.chosen ? picked : null, state.cuts);
}

function renderTones() {
  const { line } = state;
  if (line) {
    picked = table.update(line, picked);
    const strays = line.strays ? `, strong ones in ${[...new Set(line.strays.map((stray) => stray.channel))].join(", ")}` : "";
    say("#tone-count", `${line.tones.length} in this frame, and ${line.unexplained_peaks} unexplained peaks${strays}`);
  }
  band.update(state, columns, picked);
  say("#scale-low", band.levels[0]);
  say("#scale-high", `${band.levels[1]} dBFS`);
  say("#why", picked ? explain(picked, state) : "Select a tone to see its alias in every receiver.");
  $("#why").classList.toggle("picked", Boolean(picked));
}

function render() {
  if (!state) return;
  const { line } = state;
  const tones = wantsTones || !state.unfolds;
  document.body.dataset.shows = tones ? "tones" : "bursts";
  $("nav").hidden = !state.unfolds;
  $("#show-tones").setAttribute("aria-pressed", tones);
  $("#show-bursts").setAttribute("aria-pressed", !tones);
  say("#band-text", state.band_hz.map((hz) => hertz(hz, 1)).join(" to "));
  say("#frame-text", `${Number((1e3 * state.frame_s).toPrecision(6))} ms`);
  say("#published", state.published.toLocaleString("en"));
  say("#dropped", state.dropped.toLocaleString("en"));
  say("#latency", state.latency_s === null ? "–" : `${(1e3 * state.latency_s).toFixed(0)} ms`);
  say("#time", line?.time?.slice(11, 19) ?? "–");
  if (line) say("#cards-time", `as each one saw it at ${line.start_s.toFixed(1)} s`);
  if (tones) renderTones();
  else renderBursts();
  drawReceivers($("#cards"), state.channels, line?.tones ?? [], picked);
}

/** `mood` is "well", "waiting", "slow" or "ill". */
function showHealth(text, mood) {
  say("#health", text);
  $("#health").className = mood;
}

function healthOf({ starting, problems, ended, kept_share: kept }) {
  if (starting) return ["Starting", "waiting"];
  if (problems.length) return [problems.join("; "), "ill"];
  if (ended) return ["Finished", "well"];
  return kept < 1 ? [`a host is too slow: ${Math.min(Math.round(100 * kept), 99)}% of frames kept`, "slow"] : ["running", "well"];
}

/** Nothing can be fetched while the server is unreachable, or once it serves another run. */
function detach(detached) {
  document.body.classList.toggle("detached", detached);
  document.body.classList.toggle("lost", detached && !finished && !held);
}

async function poll() {
  const since = columns.length ? columns.at(-1)[0] + 1 : 0;
  const fresh = await fetchJson("state", { since }).catch(() => null);
  const isAnother = Boolean(fresh && run) && fresh.run !== run;
  if (isAnother && !held) return startAfresh();
  setTimeout(poll, POLL_MS);
  detach(!fresh || isAnother);
  if (isAnother) return showHealth("Another run has begun; release Hold to see it", "waiting");
  if (!fresh) return finished || showHealth("no answer from dealias; what is shown is old", "ill");
  if (!run) {
    run = fresh.run;
    waterfall.firstView = addressedView(run);
    wantsTones = waterfall.firstView.tones;
  }
  showHealth(...healthOf(fresh));
  if (fresh.ended && !finished && fresh.unfolds) transmitters.keepLast();
  finished = fresh.ended;
  if (held) return;
  columns = [...columns, ...fresh.columns].filter(([number]) => number >= fresh.newest - fresh.history);
  state = fresh;
  render();
}

$("#hold").addEventListener("click", (event) => {
  event.target.setAttribute("aria-pressed", (held = !held));
  waterfall.hold(held);
  transmitters.hold(held);
});
$("#show-tones").addEventListener("click", () => showTab(true));
$("#show-bursts").addEventListener("click", () => showTab(false));
$("#show-burst").addEventListener("click", () => waterfall.showBurst(picked));
$("#zoom-in").addEventListener("click", () => band.zoom(1 / 4));
$("#zoom-out").addEventListener("click", () => band.zoom(4));
$("#zoom-reset").addEventListener("click", () => band.reset());
addEventListener("keydown", (event) => event.key === "Escape" && pick(null));
addEventListener("resize", render);
poll();
