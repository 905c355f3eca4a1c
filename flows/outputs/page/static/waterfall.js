// The unfolded band: keeps its view, its image, its controls and the selected burst in step.

import { hertz, parseHertz, seconds, signed } from "./drawing.js";
import { fetchJson, fetchPicture, samePicture, wantedPicture } from "./feed.js";
import { listen } from "./gestures.js";
import { UNSEEN, coloured, cssColours, isDoubtful, levelDb, peaks } from "./palette.js";
import { drawScope, layout, outline } from "./scope.js";
import { Viewport, around, middle } from "./viewport.js";
import { burstFigures } from "./words.js";

const POLL_MS = 100; // surveys come this often
const TRACE_S = 0.1;
const REACH_PX = { mouse: 4, touch: 18 }; // how far from a burst a pointer can be and still select it
const LEAST_CELLS = 30; // the least width of a view that shows one signal
const NEAR_CELLS = 500; // the greatest width of the view around a frequency that was typed
const SAME_START_S = 0.02; // the start of an ongoing burst may still be revised by this much
const DEEPEST_DB = -40;
const LEAST_TOP_DB = 20;

export class Waterfall {
  /** `onPick` gets the burst that was chosen, or null; `onMove` is called when the frequencies in view change. */
  constructor(section, onPick, onMove) {
    this.$ = (selector) => section.querySelector(selector);
    Object.assign(this, { onPick, canvas: this.$("canvas"), holdS: 0, outlined: true, picture: null, fetchedMs: 0 });
    this.view = new Viewport(() => {
      this.hovered = null;
      this.draw();
      this.refresh();
      onMove();
    });
    listen(this.canvas, this.view, {
      hover: (point) => ((this.pointer = point), this.draw()),
      tap: (point) => onPick(this.burstAt(point)),
      box: (points) => ((this.dragged = points), this.draw()),
      step: (direction) => this.step(direction),
      enter: () => this.chosen && this.showBurst(this.chosen),
    });
    this.listenToControls();
    new ResizeObserver(() => (this.draw(), this.refresh())).observe(this.canvas);
    setInterval(() => this.refresh(), POLL_MS);
  }

  listenToControls() {
    const { view } = this;
    const on = (selector, type, action) => this.$(selector).addEventListener(type, (event) => view.hz && action(event));
    const inView = (value, [low, high]) => (low <= value && value <= high ? value : undefined);
    const about = () => ({
      hz: inView(this.picked?.frequency_hz, view.hz),
      s: view.following ? undefined : inView(this.chosen?.start_s + this.chosen?.duration_s / 2, view.s),
    });
    on("#narrower", "click", () => view.zoom(1 / 4, 1, about()));
    on("#wider", "click", () => view.zoom(4, 1, about()));
    on("#shorter", "click", () => view.zoom(1, 1 / 4, about()));
    on("#longer", "click", () => view.zoom(1, 4, about()));
    on("#everything", "click", () => view.reset());
    on("#follow", "click", () => view.follow(!view.following));
    on("#clear-hold", "click", () => ((this.holdS = view.newestS), this.refresh()));
    on("#outlines", "click", () => ((this.outlined = !this.outlined), this.draw()));
    on("#auto-levels", "click", () => ((this.fixedDb = this.fixedDb ? null : this.coloursDb), this.recolour()));
    for (const id of ["#low-db", "#high-db"]) {
      on(id, "input", () => {
        const [low, high] = [this.$("#low-db").valueAsNumber, this.$("#high-db").valueAsNumber];
        this.fixedDb = id === "#low-db" ? [low, Math.max(high, low + 5)] : [Math.min(low, high - 5), high];
        this.recolour();
      });
    }
    on("#go-to", "input", ({ target }) => target.setCustomValidity(""));
    on("#go-to", "keydown", ({ key, target }) => {
      if (key !== "Enter") return;
      const [low, high] = view.bandHz;
      // A bare number is in megahertz, as the list shows it, unless that is not in the band.
      const hz = [`${target.value}M`, target.value].map(parseHertz).find((each) => low <= each && each <= high);
      if (hz !== undefined) return this.goTo(hz);
      target.setCustomValidity(`Give a frequency from ${hertz(low, 1)} to ${hertz(high, 1)}, such as ${hertz(middle(view.bandHz), 1)}.`);
      target.reportValidity();
    });
    this.$("#colours").style.background = `linear-gradient(to right, ${cssColours})`;
  }

  update(state, picked) {
    Object.assign(this, { state, picked, chosen: picked && "duration_s" in picked ? picked : null });
    if (!state.waterfall) return;
    const isFirst = !this.view.hz;
    this.view.update(state);
    if (isFirst) this.view.show(this.firstView.hz, this.firstView.s);
    this.draw();
  }

  /** The latest report of a selected burst, which grows while it is on. */
  latest(picked) {
    if (!picked?.ongoing) return picked;
    const reachHz = this.view.cellHz + picked.width_hz / 2;
    const isSame = (burst) => Math.abs(burst.start_s - picked.start_s) < SAME_START_S && Math.abs(burst.frequency_hz - picked.frequency_hz) < reachHz;
    return this.picture?.bursts.find(isSame) ?? picked;
  }

  hold(held) {
    this.resumes = held ? this.view.following : this.resumes;
    this.view.held = held;
    if (this.view.hz && this.resumes) this.view.follow(!held);
  }

  /** Fetch the image if the view has changed or there may be new rows. Only one request is pending at a time. */
  async refresh() {
    const { view } = this;
    if (this.fetching || !view.hz || !this.canvas.clientWidth || document.hidden || document.body.matches(".detached")) return;
    const wanted = () => {
      const { width, height } = layout(this.canvas, view).fall;
      return wantedPicture(view, width, height, this.holdS);
    };
    const growing = !view.held && (!this.state.ended || this.picture?.newestS < view.newestS);
    if (samePicture(this.picture, wanted()) && !(growing && performance.now() - this.fetchedMs > POLL_MS / 2)) return;
    Object.assign(this, { fetching: true, fetchedMs: performance.now() });
    const picture = await fetchPicture(wanted(), this.picture).catch(() => null); // the poll of /state reports a failure
    this.fetching = false;
    if (!picture || picture.newestS === null) return;
    this.picture = picture;
    const stale = !samePicture(picture, wanted());
    if (!view.held) view.advance(picture.newestS);
    this.recolour();
    if (stale) this.refresh();
  }

  recolour() {
    const { picture } = this;
    if (!picture) return;
    const topOf = (pixels) => Math.max(10 * Math.ceil(Math.max(...Array.from(pixels, levelDb)) / 10), LEAST_TOP_DB);
    const inView = peaks(picture);
    const lastRow = Math.floor((Math.min(picture.newestS, picture.s[1]) - TRACE_S - picture.s[0]) / picture.rowS);
    this.trace = this.view.following ? peaks(picture, lastRow) : inView;
    this.coloursDb = this.fixedDb ?? [0, topOf(inView)];
    this.topDb = Math.max(topOf(picture.maxHold), topOf(inView)) + 5;
    this.bottomDb = Math.max(10 * Math.floor(Math.min(0, ...(picture.measured ?? [])) / 10), DEEPEST_DB);
    this.image = coloured(picture, this.coloursDb, [this.view.firstS, picture.newestS]);
    this.draw();
  }

  draw() {
    this.drawing ||= requestAnimationFrame(() => {
      this.drawing = null;
      const { view, canvas, picture } = this;
      if (!view.hz || !canvas.clientWidth) return;
      this.hovered = this.pointer && !this.dragged ? this.burstAt(this.pointer) : null;
      drawScope(canvas, { bottomDb: 0, topDb: LEAST_TOP_DB, coloursDb: [0, LEAST_TOP_DB], ...this });
      const { fall } = layout(canvas, view);
      const shown = samePicture(picture, wantedPicture(view, fall.width, fall.height, this.holdS));
      canvas.dataset.view = JSON.stringify({ hz: view.hz, s: view.s, box: fall, shown });
      this.showControls();
      this.showTip();
    });
  }

  showControls() {
    const { view, picture, coloursDb, state } = this;
    const { floor_dbfs: floorDbfs, detail_from_s: detailS } = state.waterfall;
    const say = (selector, text) => (this.$(selector).textContent = text);
    this.$("#follow").hidden = !view.live;
    for (const [id, pressed] of [["#follow", view.following], ["#outlines", this.outlined], ["#auto-levels", !this.fixedDb]]) {
      this.$(id).setAttribute("aria-pressed", Boolean(pressed));
    }
    const spanHz = view.hz[1] - view.hz[0];
    const notes = [
      `${hertz(spanHz, spanHz / 100)} × ${seconds(view.spanS)}`,
      detailS > Math.max(view.s[0], view.firstS) && `coarser before ${detailS.toFixed(0)} s`,
      picture?.partial && "zoom in to outline every burst",
    ];
    say("#in-view", notes.filter(Boolean).join(" · "));
    for (const id of ["#measured", "#trusted"]) this.$(id).hidden = !picture?.measured;
    say("#trace-name", view.following ? "now" : "peak in view");
    say("#floor", floorDbfs === null ? "" : `floor ${signed(floorDbfs, 0)} dBFS in ${hertz(view.cellHz, view.cellHz / 10)}`);
    if (!coloursDb) return;
    say("#low-text", coloursDb[0]);
    say("#high-text", `${coloursDb[1]} dB over the floor`);
    [this.$("#low-db").value, this.$("#high-db").value] = coloursDb;
  }

  showTip() {
    const point = this.dragged?.[1] ?? this.pointer;
    const frame = layout(this.canvas, this.view);
    const tip = this.$("#tip");
    tip.hidden = !point || point.x < frame.fall.left || !this.picture;
    if (tip.hidden) return;
    const [here, next] = [frame.at(point.x, point.y), frame.at(point.x + 1, point.y + 1)];
    const stepHz = next.hz - here.hz;
    if (this.dragged) {
      const from = frame.at(this.dragged[0].x, this.dragged[0].y);
      tip.textContent = `${hertz(Math.abs(here.hz - from.hz), stepHz)} × ${seconds(Math.abs(here.s - from.s))}`;
    } else {
      const lines = [this.readout(here, stepHz, point.y > frame.fall.top), ...(this.hovered ? burstFigures(this.hovered, true) : [])];
      tip.textContent = lines.join("\n");
    }
    tip.className = this.hovered?.status ?? "";
    const beside = (at, size, room) => Math.max(at + 16 + size > room ? at - 12 - size : at + 16, 0);
    tip.style.left = `${beside(point.x, tip.offsetWidth, this.canvas.clientWidth)}px`;
    tip.style.top = `${beside(point.y, tip.offsetHeight, this.canvas.clientHeight)}px`;
  }

  readout({ hz, s }, stepHz, inWaterfall) {
    const { picture } = this;
    const column = Math.floor(((hz - picture.hz[0]) / (picture.hz[1] - picture.hz[0])) * picture.columns);
    const row = Math.floor((s - picture.s[0]) / picture.rowS);
    const pixel = inWaterfall ? picture.pixels[row * picture.columns + column] : picture.maxHold[column];
    const dbfs = signed(this.state.waterfall.floor_dbfs + levelDb(pixel), 0);
    const level = (pixel ?? UNSEEN) === UNSEEN ? "not seen" : levelDb(pixel) ? `${levelDb(pixel)} dB (${dbfs} dBFS)` : "floor";
    const time = inWaterfall ? `${s.toFixed(Math.max(Math.ceil(-Math.log10(picture.rowS)), 0))} s` : "max hold";
    return [hertz(hz, stepHz), time, level + (isDoubtful(pixel) ? ", ambiguous" : "")].join(" · ");
  }

  /** The smallest burst at a point, or else the nearest within reach. */
  burstAt({ x, y, touch }) {
    const frame = layout(this.canvas, this.view);
    let best = { burst: null, distance: REACH_PX[touch ? "touch" : "mouse"], area: Infinity };
    for (const burst of y > frame.fall.top && x > frame.fall.left ? (this.picture?.bursts ?? []) : []) {
      const [left, top, width, height] = outline(burst, frame, this.view.cellHz);
      const distance = Math.hypot(Math.max(left - x, x - left - width, 0), Math.max(top - y, y - top - height, 0));
      if (distance < best.distance || (distance === best.distance && width * height < best.area)) best = { burst, distance, area: width * height };
    }
    return best.burst;
  }

  /** Choose the next or the previous burst in view, in order of their starts. */
  step(direction) {
    const order = (a, b) => direction * (a.start_s - b.start_s || a.frequency_hz - b.frequency_hz);
    const bursts = [...(this.picture?.bursts ?? [])].sort(order);
    this.onPick(bursts.find((burst) => !this.chosen || order(burst, this.chosen) > 0) ?? bursts[0] ?? null);
  }

  spanOf({ frequency_hz: hz, width_hz: widthHz }, widths) {
    return around(hz, Math.max(widths * widthHz, LEAST_CELLS * this.view.cellHz));
  }

  /** Show a frequency, with its latest burst or its first after `fromS`. The times move only if no such burst is in view. */
  async goTo(hz, fromS) {
    const { view } = this;
    view.show(around(hz, Math.min(view.hz[1] - view.hz[0], NEAR_CELLS * view.cellHz)), null);
    const [low, high] = around(hz, LEAST_CELLS * view.cellHz);
    const query = { low_hz: low, high_hz: high, start_s: fromS ?? view.firstS, rows: 1, columns: 1 };
    const reply = await fetchJson("waterfall", query).catch(() => null);
    const bursts = reply ? [...reply.bursts, ...reply.ongoing].sort((a, b) => a.start_s - b.start_s) : [];
    const wanted = fromS === undefined ? bursts : bursts.slice(0, 1);
    if (!wanted.length || wanted.some((burst) => burst.start_s < view.s[1] && view.s[0] < burst.start_s + burst.duration_s)) return;
    const burst = wanted.at(-1);
    view.show(null, around(burst.start_s + burst.duration_s / 2, Math.max(view.spanS, 1.5 * burst.duration_s)));
  }

  showBurst(burst) {
    const spanS = Math.max(1.5 * burst.duration_s, (LEAST_CELLS / 2) / this.view.cellHz);
    this.view.show(this.spanOf(burst, 3), around(burst.start_s + burst.duration_s / 2, spanS));
  }

  /** Show a transmitter's frequencies, and its time on the air unless a live view already includes that. */
  showTransmitter(row) {
    if (!this.view.hz) return;
    const inSight = this.view.following && row.bursts > 1 && row.last_s > middle(this.view.s);
    const spanS = Math.max(1.3 * (row.last_s - row.first_s), (LEAST_CELLS / 2) / this.view.cellHz);
    this.view.show(this.spanOf(row, 6), inSight ? null : around((row.first_s + row.last_s) / 2, spanS));
  }
}
