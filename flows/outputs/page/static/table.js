// The table of tones. A tone that has just gone stays for a moment, greyed, so that rows hold still under the pointer.

import { hertz } from "./drawing.js";

const LINGER_S = 3;
const MAX_ROWS = 300;

export const keyOf = (tone) => (tone.track ? `track ${tone.track}` : `near ${Math.round(tone.frequency_hz / 1e3)}`);

export class ToneTable {
  constructor(body, onPick) {
    this.body = body;
    this.onPick = onPick;
    this.entries = new Map();
  }

  /** Show an output line's tones. Returns the latest report of the selected one. */
  update(line, picked) {
    const strongest = [...line.tones].sort((a, b) => b.power_dbfs - a.power_dbfs).slice(0, MAX_ROWS);
    for (const tone of strongest) {
      const row = this.entries.get(keyOf(tone))?.row ?? this.newRow(keyOf(tone));
      this.entries.set(keyOf(tone), { tone, row, seenS: line.start_s });
    }
    const pickedKey = picked && keyOf(picked);
    for (const [key, { tone, row, seenS }] of this.entries) {
      const ageS = Math.abs(line.start_s - seenS);
      if (key !== pickedKey && ageS > (tone.track ? LINGER_S : 0)) {
        row.remove();
        this.entries.delete(key);
        continue;
      }
      const status = ageS ? "absent" : tone.status;
      const frequency = tone.frequency_hz.toLocaleString("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 });
      const cells = [
        tone.track ?? "",
        frequency.replaceAll(",", " "),
        tone.sigma_hz < 10 ? tone.sigma_hz.toPrecision(1) : tone.sigma_hz.toFixed(0),
        tone.width_hz >= 1 ? hertz(tone.width_hz, tone.width_hz / 30) : "",
        tone.power_dbfs.toFixed(1),
        tone.snr_db.toFixed(0),
        (tone.reason && !ageS ? `${status} (${tone.reason})` : status) + (tone.harmonic ? `; harmonic ${tone.harmonic}` : ""),
      ];
      cells.forEach((text, index) => (row.cells[index].textContent = text));
      row.className = status;
      row.setAttribute("aria-selected", key === pickedKey);
    }
    const ordered = [...this.entries.values()].sort((a, b) => b.tone.frequency_hz - a.tone.frequency_hz);
    ordered.forEach(({ row }, index) => this.body.children[index] === row || this.body.insertBefore(row, this.body.children[index]));
    const entry = this.entries.get(pickedKey);
    return picked && { ...(entry?.tone ?? picked), present: entry?.seenS === line.start_s };
  }

  newRow(key) {
    const row = document.createElement("tr");
    row.tabIndex = 0;
    for (let index = 0; index < 7; index++) row.insertCell();
    const pick = () => this.onPick(row.getAttribute("aria-selected") === "true" ? null : this.entries.get(key).tone);
    row.addEventListener("click", pick);
    row.addEventListener("keydown", (event) => event.key === "Enter" && pick());
    return row;
  }
}
