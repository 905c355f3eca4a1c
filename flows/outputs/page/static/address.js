// Keeps the view in the page's URL, so that a reload or a link restores it.

const SETTLE_MS = 200; // browsers limit how often an address may change

const pair = (text) => {
  const values = text?.split(":").map(Number);
  return values?.length === 2 && values.every(Number.isFinite) && values[0] < values[1] ? values : null;
};

/** The frequencies, the times and the tab that the URL names. The times apply only to the run that set them. */
export function addressedView(run) {
  const keys = new URLSearchParams(location.hash.slice(1));
  return { hz: pair(keys.get("hz")), s: keys.get("run") === run ? pair(keys.get("s")) : null, tones: keys.has("tones") };
}

let timer = null;

export function keepInAddress(run, view, tones) {
  clearTimeout(timer);
  timer = setTimeout(() => {
    const keys = [view.hz && `hz=${view.hz.join(":")}`, view.s && !view.following && `s=${view.s.join(":")}&run=${run}`, tones && "tones"];
    history.replaceState(null, "", `#${keys.filter(Boolean).join("&")}`);
  }, SETTLE_MS);
}

/** Reload the page, and forget its view and its run. */
export function startAfresh() {
  clearTimeout(timer);
  history.replaceState(null, "", location.pathname);
  location.reload();
}
