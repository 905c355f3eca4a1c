// The part of the band and of the run that the waterfall shows.

const LIVE_SPAN_S = 20;
const LEAST_REACH_S = 60; // a live view can span this long even if the run is shorter
const LEAST_CELLS = 8; // along each axis, at the deepest zoom

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** `hz` and `s` are [low, high]. While `following`, the top edge keeps to the newest time. */
export class Viewport {
  constructor(onChange) {
    this.onChange = onChange;
    this.hz = this.s = null;
  }

  /** Take the limits from the rig's state. */
  update({ band_hz: bandHz, replay, end_s: endS, waterfall }) {
    Object.assign(this, { bandHz, live: !replay || endS === null, endS, firstS: waterfall.first_s, cellHz: waterfall.cell_hz });
    this.advance(waterfall.newest_s);
    if (!this.hz) this.reset(LIVE_SPAN_S);
  }

  advance(newestS) {
    this.newestS = Math.max(newestS, this.newestS ?? -Infinity);
    if (this.following) this.s = [this.newestS - this.spanS, this.newestS];
  }

  get reachS() {
    return this.live ? [Math.min(this.firstS, this.newestS - LEAST_REACH_S), this.newestS] : [this.firstS, this.endS];
  }

  /** Show the whole band, and all of the run or the last `spanS` of a live one. */
  reset(spanS = Math.max(this.newestS - this.firstS, LIVE_SPAN_S)) {
    this.following = false;
    this.show(this.bandHz, this.live ? [this.newestS - spanS, this.newestS] : this.reachS);
  }

  /** Show these ranges, as nearly as the limits allow. A live view that reaches the newest time then follows it. */
  show(hz, s) {
    this.hz = hz ? fitted(hz, this.bandHz, LEAST_CELLS * this.cellHz) : this.hz;
    if (s) {
      this.s = fitted(s, this.reachS, LEAST_CELLS / this.cellHz);
      this.spanS = this.s[1] - this.s[0];
      this.following = this.live && !this.held && s[1] >= this.newestS;
    }
    this.onChange();
  }

  follow(wanted) {
    if (wanted) return this.show(null, [this.newestS - this.spanS, this.newestS]);
    this.following = false;
    this.onChange();
  }

  /** Zoom about a point. The default is the middle, or the newest time if the view follows that. */
  zoom(hzFactor, sFactor, { hz = middle(this.hz), s = this.following ? this.newestS : middle(this.s) } = {}) {
    const scaled = (span, factor, about, least) =>
      factor === 1 ? null : span.map((edge) => about + (edge - about) * Math.max(factor, least / (span[1] - span[0])));
    this.show(scaled(this.hz, hzFactor, hz, LEAST_CELLS * this.cellHz), scaled(this.s, sFactor, s, LEAST_CELLS / this.cellHz));
  }

  /** Pan by fractions of the view's spans. */
  pan(right, later) {
    const moved = (span, share) => (share ? span.map((edge) => edge + share * (span[1] - span[0])) : null);
    this.show(moved(this.hz, right), moved(this.s, later));
  }
}

export const middle = ([low, high]) => (low + high) / 2;
export const around = (centre, span) => [centre - span / 2, centre + span / 2];

function fitted([low, high], [least, most], narrowest) {
  const span = Math.min(Math.max(high - low, narrowest), most - least);
  const start = clamp((low + high - span) / 2, least, most - span);
  return [start, start + span];
}
