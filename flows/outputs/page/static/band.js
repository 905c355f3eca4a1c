// The recovered band: frequency against time, with zoom.

import { colour, hertz, plot } from "./drawing.js";
import { hatching } from "./palette.js";

const NARROWEST_HZ = 10;
const LEAST_SPAN_S = 10;

export class BandPlot {
  /** `onPick` gets the mark that was clicked, or null. */
  constructor(canvas, onPick) {
    this.canvas = canvas;
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(event.deltaY > 0 ? 1.4 : 1 / 1.4, this.hertzAt(event.offsetY));
    });
    canvas.addEventListener("dblclick", () => this.reset());
    canvas.addEventListener("pointerdown", (event) => {
      this.drag = { y: event.clientY, view: this.view, moved: false };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!this.drag?.view || (!this.drag.moved && Math.abs(event.clientY - this.drag.y) < 4)) return;
      const [low, high] = this.drag.view;
      this.drag.moved = true;
      this.show(low + ((event.clientY - this.drag.y) / this.box.height) * (high - low), high - low);
    });
    canvas.addEventListener("pointerup", (event) => {
      if (this.view && !this.drag?.moved) onPick(this.markAt(event.offsetX, event.offsetY));
      this.drag = null;
    });
  }

  update(state, columns, picked) {
    Object.assign(this, { state, columns, picked });
    this.show(this.view?.[0] ?? -Infinity, this.view ? this.view[1] - this.view[0] : Infinity);
  }

  reset() {
    this.show(-Infinity, Infinity);
  }

  /** Zoom about a frequency. The default is the selected tone, which is then centred. */
  zoom(factor, aboutHz) {
    if (!this.view) return;
    const [low, high] = this.view;
    const span = Math.max((high - low) * factor, NARROWEST_HZ);
    if (aboutHz === undefined) this.show((this.picked?.frequency_hz ?? (low + high) / 2) - span / 2, span);
    else this.show(aboutHz - ((aboutHz - low) / (high - low)) * span, span);
  }

  show(lowHz, spanHz) {
    if (!this.state) return;
    const [least, most] = this.state.band_hz;
    const span = Math.min(spanHz, most - least);
    const low = Math.min(Math.max(lowHz, least), most - span);
    this.view = [low, low + span];
    this.canvas.dataset.view = this.view.join(":");
    this.draw();
  }

  hertzAt(y) {
    return this.view && this.view[1] - ((y - this.box.top) / this.box.height) * (this.view[1] - this.view[0]);
  }

  markAt(x, y) {
    const distance = (spot) => Math.hypot((spot.x - x) / 8, spot.y - y);
    const best = this.spots.reduce((a, b) => (a && distance(a) <= distance(b) ? a : b), null);
    return best && distance(best) < 10 ? best.mark : null;
  }

  draw() {
    const { column_s: columnS, newest, history, replay } = this.state;
    const endS = replay ? newest * columnS : 0; // a replay is drawn against the time in its files
    const shown = Math.min(Math.max(newest - (this.columns[0]?.[0] ?? newest), LEAST_SPAN_S / columnS, 10), history);
    const step = (this.view[1] - this.view[0]) / 30;
    const { pen, box, toX, toY } = plot(this.canvas, {
      left: 14 + 6.4 * Math.max(hertz(this.view[1] - step, step).length, 7),
      x: [endS - shown * columnS, endS],
      y: this.view,
      xLabel: (seconds) => (replay ? `${Number(seconds.toPrecision(7))} s` : seconds ? `−${-Number(seconds.toFixed(3))} s` : "now"),
      yLabel: hertz,
    });
    this.box = box;

    let [weakest, strongest] = [Infinity, -Infinity];
    for (const [, marks] of this.columns) {
      for (const [, , dbfs, track] of marks) if (track) [weakest, strongest] = [Math.min(weakest, dbfs), Math.max(strongest, dbfs)];
    }
    this.levels = weakest > strongest ? [-80, 0] : [10 * Math.floor(weakest / 10), 10 * Math.floor(strongest / 10) + 10];

    const width = box.width / shown;
    pen.fillStyle = hatching(pen);
    for (const [at, [number]] of this.columns.entries()) {
      const lost = (this.columns[at + 1]?.[0] ?? newest) - number - 1;
      pen.fillRect(toX(endS + (number + 1 - newest) * columnS), box.top, lost * width, box.height);
    }
    this.spots = [];
    for (const [number, marks] of this.columns) {
      const x = toX(endS + (number - newest) * columnS);
      for (const [hz, widthHz, dbfs, track] of marks) {
        const y = toY(hz);
        const height = Math.max(y - toY(hz + widthHz), 2.5);
        if (y + height < box.top || y - height > box.top + box.height) continue;
        const share = (dbfs - this.levels[0]) / (this.levels[1] - this.levels[0]);
        const chosen = track && track === this.picked?.track;
        pen.globalAlpha = track ? 1 : 0.55;
        pen.fillStyle = chosen ? colour("pick") : track ? `hsl(${215 - 150 * share} 75% ${52 + 24 * share}%)` : colour("doubt");
        pen.fillRect(Math.floor(x), y - height / 2, track ? Math.ceil(width) + 0.5 : 2.5, height);
        this.spots.push({ x, y, mark: { frequency_hz: hz, width_hz: widthHz, track } });
      }
    }
    if (!this.picked) return;
    pen.globalAlpha = 0.5;
    pen.setLineDash([3, 5]);
    for (const [index, hz] of [this.picked.frequency_hz, ...(this.picked.alternatives_hz ?? [])].entries()) {
      pen.strokeStyle = colour(index ? "doubt" : "pick");
      pen.stroke(new Path2D(`M${box.left} ${toY(hz)}h${box.width}`));
    }
  }
}
