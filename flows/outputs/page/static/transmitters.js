// The list of transmitters. The server sorts it, and sends only the first few hundred.

import { signed } from "./drawing.js";
import { fetchJson } from "./feed.js";
import { dutyOf, statusOf, widthOf } from "./words.js";

const POLL_MS = 1000;
const SETTLE_MS = 150; // the delay before a fetch, once the waterfall has moved
const RISING = ["frequency_hz", "first_s", "status"]; // the other columns sort the greatest first

const cellsOf = (row) => [
  (row.frequency_hz / 1e6).toFixed(row.width_hz < 1e3 ? 6 : 4).padEnd(Math.trunc(row.frequency_hz / 1e6).toString().length + 7),
  widthOf(row),
  signed(row.power_dbfs, 1),
  signed(row.snr_db, 0),
  row.bursts.toLocaleString("en"),
  dutyOf(row),
  row.last_s.toFixed(1),
  row.status,
];

/** Compute the server's answer locally, from a list that the server sent before. */
function chosenFrom(list, { sort, low_hz: lowHz = -Infinity, high_hz: highHz = Infinity }) {
  const [key, sign] = sort.startsWith("-") ? [sort.slice(1), -1] : [sort, 1];
  const rows = list.transmitters.filter((row) => lowHz - row.width_hz / 2 <= row.frequency_hz && row.frequency_hz <= highHz + row.width_hz / 2);
  rows.sort((a, b) => sign * ((a[key] > b[key]) - (a[key] < b[key])));
  return { count: lowHz === -Infinity ? list.count : rows.length, transmitters: rows };
}

export class TransmitterTable {
  /** `onPick` gets the row that was chosen, or null; `rangeHz` returns the frequencies in the waterfall's view. */
  constructor(section, onPick, rangeHz) {
    this.$ = (selector) => section.querySelector(selector);
    Object.assign(this, { section, onPick, rangeHz, body: this.$("tbody"), sort: "frequency_hz", rows: [], asked: 0 });
    this.headings = [...section.querySelectorAll("th[data-key]")];
    for (const heading of this.headings) {
      const key = heading.dataset.key;
      heading.addEventListener("click", () => {
        const [first, second] = RISING.includes(key) ? [key, `-${key}`] : [`-${key}`, key];
        this.sort = this.sort === first ? second : first;
        this.fetch();
      });
    }
    this.$("#only-in-view").addEventListener("change", () => this.fetch());
  }

  /** Fetch the list again if it may have changed. */
  update(state, picked) {
    this.picked = picked;
    this.mark();
    const newestS = state.waterfall?.newest_s;
    if (newestS === this.newestS || !this.section.clientWidth || performance.now() - this.fetchedMs < POLL_MS) return;
    Object.assign(this, { newestS, fetchedMs: performance.now() });
    this.fetch();
  }

  /** While the list is held, a copy of it is sorted and limited in the browser. */
  hold(held) {
    this.heldList = held ? this.wholeList() : null;
    this.fetch();
  }

  /** Keep the list and its CSV, since the server stops when its run ends. */
  async keepLast() {
    this.lastList = await this.wholeList();
    const csv = await fetch("transmitters.csv").then((reply) => reply.blob()).catch(() => null);
    if (csv) this.$("a").href = URL.createObjectURL(csv);
    this.fetch();
  }

  wholeList() {
    return fetchJson("transmitters", { sort: this.sort }).catch(() => this.lastList ?? null);
  }

  /** The latest row of a selected transmitter. */
  latest(picked) {
    return (picked && "duty" in picked && this.rowOf(picked)) || picked;
  }

  viewMoved() {
    clearTimeout(this.timer);
    if (this.$("#only-in-view").checked) this.timer = setTimeout(() => this.fetch(), SETTLE_MS);
  }

  async fetch() {
    const [asked, hz] = [++this.asked, this.$("#only-in-view").checked && this.rangeHz()];
    this.$("a").textContent = hz ? "CSV of all" : "CSV";
    const query = { sort: this.sort, ...(hz && { low_hz: hz[0], high_hz: hz[1] }) };
    const kept = await (this.heldList ?? (document.body.matches(".detached") && this.lastList));
    const reply = kept ? chosenFrom(kept, query) : await fetchJson("transmitters", query).catch(() => null);
    if (!reply) this.newestS = null;
    if (!reply || asked !== this.asked) return;
    this.rows = reply.transmitters;
    const count = reply.count.toLocaleString("en");
    this.$("#transmitter-count").textContent = reply.count > this.rows.length ? `first ${this.rows.length} of ${count}` : count;
    for (const heading of this.headings) {
      const order = { [heading.dataset.key]: "ascending", [`-${heading.dataset.key}`]: "descending" }[this.sort];
      heading.setAttribute("aria-sort", order ?? "none");
    }
    while (this.body.rows.length > this.rows.length) this.body.lastChild.remove();
    this.rows.forEach((row, index) => {
      const line = this.body.rows[index] ?? this.newLine(index);
      cellsOf(row).forEach((text, at) => line.cells[at].textContent === text || (line.cells[at].textContent = text));
      Object.assign(line, { className: row.status, title: statusOf(row) });
    });
    this.mark();
  }

  /** The row that a signal belongs to. A row's frequency is a mean, and so moves a little. */
  rowOf(picked) {
    const offHz = (row) => Math.abs(row.frequency_hz - picked.frequency_hz);
    const fits = (row) => picked && row.status === picked.status && offHz(row) < Math.max(row.width_hz, picked.width_hz) / 3 + 1e3;
    return this.rows.filter(fits).sort((a, b) => offHz(a) - offHz(b))[0];
  }

  mark() {
    const best = this.rowOf(this.picked);
    this.rows.forEach((row, index) => this.body.rows[index].setAttribute("aria-selected", row === best));
  }

  newLine(index) {
    const line = this.body.insertRow();
    line.tabIndex = index ? -1 : 0; // Tab stops at the first row only, and the arrow keys move from there
    for (const _ of this.headings) line.insertCell();
    line.addEventListener("click", () => this.onPick(this.rows[index]));
    line.addEventListener("keydown", (event) => {
      const next = { ArrowDown: line.nextSibling, ArrowUp: line.previousSibling }[event.key];
      if (next) next.focus();
      else if (event.key === "Enter" || event.key === " ") line.click();
      else return;
      event.preventDefault();
    });
    return line;
  }
}
