// Drawing the spectrum above the waterfall, on one canvas and one axis of frequency. The newest time is at the top.

import { colour, hertz, sharpPen, ticks } from "./drawing.js";
import { CONFIDENT, cssColours, isDoubtful, levelDb } from "./palette.js";

const CHARACTER_PX = 6.4;
const AXIS_PX = 20;
const MARGIN_PX = 2.5; // the gap between a burst and its outline
const LINED_PX = 24; // a wider outline gets a dark lining: it holds 95% of the power, and so runs over the skirts
const MANY_OUTLINES = 150; // with more outlines than this they fade, so that the levels stay visible

/** Where the two plots lie on a canvas, and the maps between pixels and a view. */
export function layout(canvas, view) {
  const left = canvas.clientWidth < 500 ? 54 : 66;
  const width = Math.max(canvas.clientWidth - left - 1, 1);
  const spectrum = { left, width, top: 6, height: Math.round(0.24 * canvas.clientHeight) };
  const top = spectrum.top + spectrum.height + AXIS_PX;
  const fall = { left, width, top, height: Math.max(canvas.clientHeight - top - 1, 1) };
  const [spanHz, spanS] = [view.hz[1] - view.hz[0], view.s[1] - view.s[0]];
  const [lowHz, lastS] = [view.hz[0], view.s[1]];
  return {
    spectrum,
    fall,
    toX: (hz) => left + ((hz - lowHz) / spanHz) * width,
    toY: (s) => top + ((lastS - s) / spanS) * fall.height,
    at: (x, y) => ({ hz: lowHz + ((x - left) / width) * spanHz, s: lastS - ((y - top) / fall.height) * spanS }),
  };
}

/** A burst's outline as [x, y, width, height]. A carrier is drawn one cell wide. */
export function outline(burst, { toX, toY }, cellHz) {
  const halfHz = Math.max(burst.width_hz, cellHz) / 2;
  const [left, right] = [toX(burst.frequency_hz - halfHz), toX(burst.frequency_hz + halfHz)];
  const [top, bottom] = [toY(burst.start_s + burst.duration_s), toY(burst.start_s)];
  // Edges far off the canvas are clamped, as a canvas is slow to dash a line of millions of pixels.
  const near = (value) => Math.round(Math.min(Math.max(value, -100), 5000)) + 0.5;
  const [x, y] = [near(left - MARGIN_PX - 1), near(top - MARGIN_PX - 2)];
  return [x, y, near(right + MARGIN_PX + 1) - x, near(bottom + MARGIN_PX - 1) - y];
}

export function drawScope(canvas, scene) {
  const pen = sharpPen(canvas);
  const frame = layout(canvas, scene.view);
  const toLevel = (db) => frame.spectrum.top + ((scene.topDb - db) / (scene.topDb - scene.bottomDb)) * frame.spectrum.height;
  drawAxes(pen, frame, toLevel, scene);
  for (const [box, draw] of [[frame.spectrum, drawSpectrum], [frame.fall, drawFall]]) {
    pen.save();
    pen.beginPath();
    pen.rect(box.left, box.top, box.width, box.height);
    pen.clip();
    if (scene.picture) draw(pen, frame, scene, toLevel);
    drawMarks(pen, frame, box, scene);
    pen.restore();
  }
}

function levelGradient(pen, toLevel, [lowDb, highDb]) {
  const gradient = pen.createLinearGradient(0, toLevel(lowDb), 0, toLevel(highDb));
  cssColours.forEach((stop, at) => gradient.addColorStop(at / (cssColours.length - 1), stop));
  return gradient;
}

function drawAxes(pen, { spectrum, fall, toX, toY }, toLevel, { view, bottomDb, topDb, coloursDb }) {
  pen.fillStyle = colour("screen");
  for (const box of [spectrum, fall]) pen.fillRect(box.left, box.top, box.width, box.height);
  pen.fillStyle = levelGradient(pen, toLevel, coloursDb); // the axis of levels is the scale of colours too
  pen.fillRect(spectrum.left - 7, spectrum.top, 5, spectrum.height);
  const fill = (name, ...rectangle) => ((pen.fillStyle = colour(name)), pen.fillRect(...rectangle));
  const write = (text, x, y, align) => (Object.assign(pen, { fillStyle: colour("dim"), textAlign: align }), pen.fillText(text, x, y));

  for (const db of ticks(bottomDb, topDb, spectrum.height / 22).values) {
    fill("grid", spectrum.left, Math.round(toLevel(db)), spectrum.width, 1);
    write(`${db} dB`, spectrum.left - 11, toLevel(db) + (db > bottomDb ? 4 : 1), "right");
  }
  const fineHz = (view.hz[1] - view.hz[0]) / 10;
  const labelPx = CHARACTER_PX * Math.max(hertz(view.hz[1] - 1.111 * fineHz, fineHz).length, 7) + 20;
  const across = ticks(...view.hz, fall.width / labelPx);
  for (const hz of across.values) {
    const [x, text] = [Math.round(toX(hz)), hertz(hz, across.step)];
    fill("grid", x, spectrum.top, 1, spectrum.height);
    fill("dim", x, fall.top - 3, 1, 3);
    const half = pen.measureText(text).width / 2;
    if (x + half <= fall.left + fall.width) write(text, x, fall.top - 7, "center");
  }
  const down = ticks(...view.s, fall.height / 45);
  const decimals = Math.max(Math.ceil(-Math.log10(down.step) - 1e-9), 0);
  for (const s of down.values.filter((value) => value >= view.firstS)) {
    const [y, text] = [Math.round(toY(s)), `${s.toFixed(decimals)} s`];
    const room = Math.floor((fall.left - 5) / CHARACTER_PX); // a time that is too long loses its leading digits
    fill("dim", fall.left - 3, y, 3, 1);
    const shown = text.length > room ? `…${text.slice(1 - room)}` : text;
    write(shown, fall.left - 5, Math.min(Math.max(y + 4, fall.top + 6), fall.top + fall.height - 1), "right");
  }
}

function drawSpectrum(pen, { spectrum, toX }, { picture, trace, coloursDb }, toLevel) {
  const left = toX(picture.hz[0]);
  const step = (toX(picture.hz[1]) - left) / picture.columns;
  const path = (pixels, wanted) => {
    const line = new Path2D(`M${left} ${toLevel(0)}`);
    pixels.forEach((pixel, at) => line.lineTo(left + (at + 0.5) * step, toLevel(wanted(pixel) ? levelDb(pixel) : 0) - 0.5));
    line.lineTo(left + pixels.length * step, toLevel(0));
    return line;
  };
  const isConfident = (pixel) => pixel >= CONFIDENT;
  pen.lineJoin = "round";
  pen.fillStyle = pen.strokeStyle = colour("grey");
  pen.fill(path(trace, isDoubtful));
  pen.setLineDash([2, 2]);
  pen.stroke(path(picture.maxHold, isDoubtful));
  pen.setLineDash([]);
  pen.strokeStyle = colour("held");
  pen.stroke(path(picture.maxHold, isConfident));
  const now = path(trace, isConfident);
  Object.assign(pen, { fillStyle: levelGradient(pen, toLevel, coloursDb), strokeStyle: colour("trace"), globalAlpha: 0.55 });
  pen.fill(now);
  pen.globalAlpha = 1;
  pen.stroke(now);
  for (const [levels, name, dashes] of picture.measured ? [[picture.trusted, "dim", [1, 3]], [picture.measured, "good", []]] : []) {
    pen.beginPath();
    levels.forEach((db, at) => pen.lineTo(left + (at + 0.5) * step, toLevel(db)));
    pen.strokeStyle = colour(name);
    pen.setLineDash(dashes);
    pen.stroke();
  }
}

function drawFall(pen, frame, { picture, image, view, outlined, hovered, chosen }) {
  // Until the image of a new view arrives, the old image is stretched to fit that view.
  const [x, y] = [frame.toX(picture.hz[0]), frame.toY(picture.s[1])];
  pen.imageSmoothingEnabled = false;
  pen.drawImage(image, x, Math.round(y), frame.toX(picture.hz[1]) - x, frame.toY(picture.s[0]) - y);

  const bursts = outlined ? picture.bursts : [];
  const fading = Math.min(Math.max(MANY_OUTLINES / bursts.length, 0.35), 1);
  pen.strokeStyle = colour("screen"); // a dark lining, as a light outline is lost on a strong signal
  for (const [left, top, width, height] of bursts.map((burst) => outline(burst, frame, view.cellHz))) {
    if (width > LINED_PX) pen.strokeRect(left + 1, top + 1, width - 2, height - 2);
  }
  for (const doubted of [false, true]) {
    Object.assign(pen, { strokeStyle: colour(doubted ? "doubt" : "text"), globalAlpha: doubted ? 0.9 : 0.6 * fading });
    pen.setLineDash(doubted ? [3, 2] : []);
    for (const burst of bursts) if ((burst.status === "ambiguous") === doubted) pen.strokeRect(...outline(burst, frame, view.cellHz));
  }
  for (const burst of [hovered, chosen].filter(Boolean)) {
    Object.assign(pen, { strokeStyle: colour(burst === chosen ? "pick" : "text"), globalAlpha: 1, lineWidth: 2 });
    pen.setLineDash(burst.status === "ambiguous" ? [4, 3] : []);
    pen.strokeRect(...outline(burst, frame, view.cellHz));
  }
}

/** Mark the selected frequency and its alternatives, the pointer's frequency, and the box that is being dragged. */
function drawMarks(pen, { spectrum, toX }, box, { picked, pointer, dragged }) {
  const line = (x, name) => ((pen.strokeStyle = colour(name)), pen.stroke(new Path2D(`M${Math.round(x) + 0.5} ${box.top}v${box.height}`)));
  Object.assign(pen, { lineWidth: 1, globalAlpha: 0.7 });
  pen.setLineDash([2, 5]);
  for (const hz of picked?.alternatives_hz ?? []) line(toX(hz), "doubt");
  pen.setLineDash([]);
  if (box === spectrum && pointer) line(pointer.x, "dim");
  if (box === spectrum && picked) {
    const width = Math.max(toX(picked.frequency_hz + picked.width_hz) - toX(picked.frequency_hz), 7);
    Object.assign(pen, { fillStyle: colour("pick"), globalAlpha: 0.16 });
    pen.fillRect(toX(picked.frequency_hz) - width / 2, box.top, width, box.height);
    pen.globalAlpha = 1;
    pen.fill(new Path2D(`M${toX(picked.frequency_hz)} ${box.top + 9}l-6 -9h12z`));
  }
  if (dragged) {
    Object.assign(pen, { strokeStyle: colour("pick"), globalAlpha: 1 });
    pen.strokeRect(dragged[0].x, dragged[0].y, dragged[1].x - dragged[0].x, dragged[1].y - dragged[0].y);
  }
}
