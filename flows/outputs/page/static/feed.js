// Fetching the waterfall's image at the screen's resolution: all of it once, and then only the new rows.

const MOST_PIXELS = 2048; // along each axis; the server's limit
const MOST_BURSTS = 4000;

const bytes = (base64) => {
  const text = atob(base64);
  const all = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) all[at] = text.charCodeAt(at);
  return all;
};

export async function fetchJson(path, query) {
  if (path !== "state" && document.body.matches(".detached")) throw new Error("the run has gone");
  const reply = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(5000) });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

/** Rows lie on a grid that is fixed in time, so that a live waterfall scrolls by whole rows and does not shimmer. */
export function wantedPicture(view, width, height, holdS) {
  const rows = Math.min(Math.max(Math.round(height), 2), MOST_PIXELS);
  const rowS = view.spanS / (rows - 1);
  const first = Math.floor(view.s[0] / rowS);
  const columns = Math.min(Math.max(Math.round(width), 1), MOST_PIXELS);
  return { hz: view.hz, s: [first * rowS, (first + rows) * rowS], rows, columns, rowS, first, holdS };
}

const sameGrid = (a, b) => ["hz", "rows", "columns", "rowS", "holdS"].every((key) => String(a[key]) === String(b[key]));
export const samePicture = (a, b) => Boolean(a) && sameGrid(a, b) && a.first === b.first;

/** Return the wanted image with its `pixels`, `maxHold` and `bursts`, reusing the old image's rows where possible. */
export async function fetchPicture(wanted, old) {
  const { hz, s, rows, columns, holdS } = wanted;
  const scrolled = old && sameGrid(old, wanted) ? wanted.first - old.first : -1;
  const query = { low_hz: hz[0], high_hz: hz[1], start_s: s[0], stop_s: s[1], rows, columns, hold_s: holdS };
  if (scrolled >= 0) query.since_s = scrolled ? Math.min(old.newestS, old.s[1]) : old.newestS;
  const reply = await fetchJson("waterfall", query);

  const pixels = new Uint8Array(rows * columns);
  let maxHold = bytes(reply.max_hold);
  const ended = new Map();
  if (scrolled >= 0) {
    pixels.set(old.pixels.subarray(scrolled * columns));
    maxHold = maxHold.map((pixel, at) => Math.max(pixel, old.maxHold[at]));
    for (const [key, burst] of [...old.ended].slice(-MOST_BURSTS)) if (burst.start_s + burst.duration_s > s[0]) ended.set(key, burst);
  }
  pixels.set(bytes(reply.pixels), reply.first_row * columns);
  for (const burst of reply.bursts) ended.set(`${burst.start_s} ${burst.frequency_hz}`, burst);
  const bursts = [...ended.values(), ...reply.ongoing.map((burst) => ({ ...burst, ongoing: true }))];
  const partial = reply.left_out > 0 || (scrolled >= 0 && (old.partial || old.ended.size > MOST_BURSTS));
  return { ...wanted, pixels, maxHold, measured: reply.measured_db, trusted: reply.trusted_db, ended, bursts, partial, newestS: reply.newest_s };
}
