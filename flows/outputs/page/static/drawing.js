// What every plot needs: formatted numbers, axis ticks, and a canvas at the screen's resolution.

const style = getComputedStyle(document.documentElement);
export const colour = (name) => style.getPropertyValue(`--${name}`);

/** A frequency with its SI prefix, and enough decimals to show a step of `stepHz`. */
export function hertz(hz, stepHz, unit = "Hz") {
  const [prefix, scale] = [["G", 1e9], ["M", 1e6], ["k", 1e3]].find(([, size]) => Math.abs(hz) >= size) ?? ["", 1];
  const decimals = Math.min(Math.max(Math.ceil(-Math.log10(stepHz / scale) - 1e-9), 0), 12);
  return `${Number((hz / scale).toFixed(decimals))} ${prefix}${unit}`.replace("-", "−");
}

/** A frequency as the command line takes it, such as 433.92M or 2.4e6; NaN if it is not one. */
export function parseHertz(text) {
  const [, number, prefix] = /^\s*([-+\d.e]+)\s*([kmg]?)(?:hz)?\s*$/i.exec(text) ?? [];
  return Number(number) * ({ k: 1e3, m: 1e6, g: 1e9 }[prefix?.toLowerCase()] ?? 1);
}

/** A duration to three digits. */
export function seconds(s) {
  const [unit, scale] = [["s", 1], ["ms", 1e-3]].find(([, size]) => s >= 0.9995 * size) ?? ["µs", 1e-6];
  return `${Number((s / scale).toPrecision(3))} ${unit}`;
}

export const signed = (value, decimals) => value.toFixed(decimals).replace("-", "−");

/** Round values from low to high, no more than about `count` of them, and their step. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((size) => size * power >= rough);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
  return { values, step };
}

/** Clear a canvas at the screen's own resolution. */
export function sharpPen(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `10.5px ${colour("mono")}`;
  return pen;
}

/** Clear a canvas, and draw the frame, grid and labels of a plot on it. */
export function plot(canvas, { left, x, y, xLabel, yLabel }) {
  const { clientWidth, clientHeight } = canvas;
  const pen = sharpPen(canvas);
  const box = { left, top: 6, width: Math.max(clientWidth - left - 2, 1), height: Math.max(clientHeight - 24, 1) };
  const toX = (value) => box.left + ((value - x[0]) / (x[1] - x[0])) * box.width;
  const toY = (value) => box.top + ((y[1] - value) / (y[1] - y[0])) * box.height;

  pen.fillStyle = colour("screen");
  pen.fillRect(box.left, box.top, box.width, box.height);
  const across = ticks(...x, box.width / 85);
  const up = ticks(...y, box.height / 20);
  pen.fillStyle = colour("grid");
  for (const value of across.values) pen.fillRect(Math.round(toX(value)), box.top, 1, box.height);
  for (const value of up.values) pen.fillRect(box.left, Math.round(toY(value)), box.width, 1);
  pen.fillStyle = colour("dim");
  pen.textAlign = "right";
  for (const value of up.values) pen.fillText(yLabel(value, up.step), box.left - 6, toY(value) + 4);
  pen.textAlign = "center";
  for (const value of across.values) {
    const text = xLabel(value, across.step);
    const middle = Math.min(toX(value), clientWidth - pen.measureText(text).width / 2);
    pen.fillText(text, middle, box.top + box.height + 13);
  }
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  return { pen, box, toX, toY };
}
