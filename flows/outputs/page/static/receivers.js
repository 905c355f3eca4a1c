// A card for each receiver: its health, its aliased spectrum, and where the selected tone folds to.

import { colour, hertz, plot } from "./drawing.js";

/** Where a frequency appears in a channel, and after how many folds; null if the passband keeps it out. */
export function alias(channel, hz) {
  const [low, high] = channel.passband_hz ?? [-Infinity, Infinity];
  if (hz < low || hz > high) return null;
  const offset = hz / (1 + 1e-6 * channel.clock_error_ppm) - channel.center_hz;
  const fold = Math.round(offset / channel.rate_hz);
  const offsetHz = offset - fold * channel.rate_hz;
  return { fold, offsetHz: channel.real ? Math.abs(offsetHz) : offsetHz };
}

export function drawReceivers(holder, channels, tones, picked) {
  const template = document.querySelector("#card").content;
  while (holder.children.length > channels.length) holder.lastChild.remove();
  while (holder.children.length < channels.length) holder.append(template.firstElementChild.cloneNode(true));
  // All the cards share one scale of levels, so that an insensitive receiver stands out.
  const levels = channels.flatMap((channel) => channel.outline_dbfs).sort((a, b) => a - b);
  const floor = levels[Math.floor(levels.length / 50)] ?? -100;
  const scale = [10 * Math.floor(floor / 10 - 0.2), 10 * Math.ceil((levels.at(-1) ?? -20) / 10 + 0.6)];
  channels.forEach((channel, index) => drawCard(holder.children[index], channel, tones, picked, scale));
}

function drawCard(card, channel, tones, picked, scale) {
  const say = (part, text) => (card.querySelector(part).textContent = text);
  const fault = !channel.up ? "no frames" : channel.clipping ? "clipping" : channel.level_dbfs === null ? "no signal" : "";
  card.classList.toggle("faulty", Boolean(fault));
  say(".name", channel.name);
  say(".flag", fault);
  say(".tuning", hertz(channel.rate_hz, 1, "S/s") + (channel.center_hz ? ` at ${hertz(channel.center_hz, 1)}` : "") + (channel.real ? ", real" : ""));
  const facts = [
    channel.level_dbfs !== null && `${channel.level_dbfs.toFixed(0)} dBFS`,
    channel.peaks !== null && `${channel.peaks} peaks`,
    channel.clock_error_ppm && `${channel.clock_error_ppm.toFixed(2)} ppm`,
    `${channel.missing_frames} missed`,
    channel.overflows && `${channel.overflows} overflows`,
    Math.abs(channel.skew_s) > 0.025 && `skew ${channel.skew_s.toFixed(2)} s`,
  ];
  say(".facts", facts.filter(Boolean).join(" · "));

  const span = [channel.real ? 0 : -channel.rate_hz / 2, channel.rate_hz / 2];
  const { pen, box, toX, toY } = plot(card.querySelector("canvas"), {
    left: 32,
    x: span,
    y: scale,
    xLabel: hertz,
    yLabel: (dbfs) => String(dbfs).replace("-", "−"),
  });
  const chosen = picked && alias(channel, picked.frequency_hz);
  say(".alias", !picked ? "" : chosen ? `fold ${chosen.fold}: ${hertz(chosen.offsetHz, 1)}` : "outside its passband");
  if (chosen) {
    const width = Math.max((picked.width_hz / (span[1] - span[0])) * box.width, 7);
    pen.fillStyle = colour("pick");
    pen.globalAlpha = 0.3;
    pen.fillRect(toX(chosen.offsetHz) - width / 2, box.top, width, box.height);
    pen.globalAlpha = 1;
    pen.fill(new Path2D(`M${toX(chosen.offsetHz)} ${box.top + 9}l-6 -9h12z`));
  }
  pen.fillStyle = colour("good");
  for (const tone of tones) {
    const place = tone.track && tone.track !== picked?.track && alias(channel, tone.frequency_hz);
    if (place) pen.fillRect(toX(place.offsetHz) - 0.75, box.top, 1.5, 4);
  }
  const points = channel.outline_dbfs.map((dbfs, at, all) => `${box.left + ((at + 0.5) / all.length) * box.width} ${toY(dbfs)}`);
  if (!points.length) return;
  pen.strokeStyle = pen.fillStyle = colour("trace");
  pen.lineJoin = "round";
  pen.stroke(new Path2D(`M${points.join("L")}`));
  pen.globalAlpha = 0.12;
  pen.fill(new Path2D(`M${box.left} ${box.top + box.height}L${points.join("L")}V${box.top + box.height}z`));
}
