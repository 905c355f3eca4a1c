// The decoder's latest messages, the newest first.

import { fetchJson } from "./feed.js";

export class MessageTable {
  /** `onPick` gets the message whose row was chosen. */
  constructor(place, onPick) {
    Object.assign(this, { place, onPick, count: 0 });
  }

  /** `count` is how many there have been, or null if the run has no decoder. */
  async update(count) {
    this.place.hidden = count === null;
    if (!count || count === this.count || this.fetching) return;
    this.fetching = true;
    const reply = await fetchJson("messages", {}).catch(() => null);
    this.fetching = false;
    if (!reply) return;
    this.count = reply.count;
    const all = reply.count.toLocaleString("en");
    this.place.querySelector("small").textContent = reply.count > reply.messages.length ? `last ${reply.messages.length} of ${all}` : all;
    this.place.querySelector("tbody").replaceChildren(...reply.messages.reverse().map((message) => this.row(message)));
  }

  row(message) {
    const row = document.createElement("tr");
    for (const text of [message.start_s.toFixed(3), (message.frequency_hz / 1e6).toFixed(4), message.text]) row.insertCell().textContent = text;
    row.addEventListener("click", () => this.onPick(message));
    return row;
  }
}
