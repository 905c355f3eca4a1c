// What the page says of a tone, a burst or a transmitter.

import { hertz, seconds, signed } from "./drawing.js";
import { alias } from "./receivers.js";

const LIST_LAG_S = 2; // how far the list of transmitters may trail the frames
const REASONS = {
  rival: "Another frequency fits the receivers about as well.",
  raster: "The signals lie on a raster that the rates share, so several frequencies fit.",
  spur: "It may have got into the receivers after their mixers, as a power supply's lines do.",
  product: "The receivers may have made it from stronger tones.",
  disagreement: "The receivers disagree about it.",
  outside: "It may be the alias of a signal outside the band.",
  weak: "Unrelated peaks could meet like this by chance.",
  work_limit: "This frame was too crowded to search in full.",
  crowded: "The band was too full to unfold.",
};

export const statusOf = ({ status, reason }) => (reason ? `${status} (${reason})` : status);
export const widthOf = ({ width_hz: hz }) => (hz >= 1 ? hertz(hz, hz / 30) : "");
export const dutyOf = ({ duty }) => `${Number((100 * duty).toPrecision(duty < 0.1 ? 2 : 3))}%`;
const placeOf = (signal) => `${hertz(signal.frequency_hz, 1)}, ${widthOf(signal) ? `${widthOf(signal)} wide` : "a carrier"}`;
const levelsOf = (signal) => `${signed(signal.power_dbfs, 1)} dBFS, SNR ${signed(signal.snr_db, 0)} dB`;

/** A burst's figures, as lines. */
export function burstFigures(burst, withOthers = false) {
  const others = withOthers ? burst.alternatives_hz.map((hz) => `, or ${hertz(hz, 1)}`).join("") : "";
  return [
    placeOf(burst),
    `${seconds(burst.duration_s)}${burst.ongoing ? " so far," : ""} from ${Number(burst.start_s.toFixed(6))} s${burst.time ? ` (${burst.time.slice(11, 23)} UTC)` : ""}`,
    levelsOf(burst),
    statusOf(burst) + others + (burst.interrupted ? "; interrupted by time that was not seen" : ""),
  ];
}

/** A transmitter's figures, as lines. */
export function transmitterFigures(row) {
  return [
    placeOf(row),
    `${row.bursts.toLocaleString("en")} ${row.bursts === 1 ? "burst" : "bursts"} from ${row.first_s.toFixed(3)} to ${row.last_s.toFixed(3)} s, on for ${dutyOf(row)}`,
    levelsOf(row),
    statusOf(row),
  ];
}

/** Whether a burst or a transmitter was on in the frame whose spectra are shown; undefined if that is not known. */
function isOnIn(line, picked) {
  if (!line || picked.ongoing || !("duration_s" in picked || "duty" in picked)) return true;
  const [startS, stopS] = "duty" in picked ? [picked.first_s, picked.last_s + LIST_LAG_S] : [picked.start_s, picked.start_s + picked.duration_s];
  if (stopS <= line.start_s || line.start_s + line.duration_s <= startS) return false;
  return picked.bursts > 1 ? undefined : true;
}

/** Why a selected signal is placed where it is, or why it may not be there. */
export function explain(picked, { channels, line }, name = hertz(picked.frequency_hz, 1)) {
  if (picked.present === false) return `${name} is not in this frame. The marks show where it would fold to.`;
  const seeing = channels.filter((channel) => channel.outline_dbfs.length && alias(channel, picked.frequency_hz));
  const isOn = isOnIn(line, picked);
  const marks = isOn
    ? `${name} folds to the marked place in ${seeing.length === 1 ? "its receiver" : `each of ${seeing.length} receivers`}.`
    : `${name} ${isOn === false ? "is not" : "may not be"} on in the spectra, which are of ${line.start_s.toFixed(1)} s; the marks show where it folds to.`;
  if (picked.status === "proven") return `${marks} Within the stated bounds, no other frequency can.`;
  if (picked.status === "likely") {
    return picked.present ? `${marks} It explains the peaks there far better than any other frequency in the band.` : marks;
  }
  const others = picked.alternatives_hz.map((hz) => hertz(hz, 1)).join(" or ");
  return `${marks} ${REASONS[picked.reason] ?? REASONS.rival}${others ? ` It may instead be at ${others}.` : ""}`;
}
