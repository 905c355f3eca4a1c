// The waterfall's mouse, touch and keys. docs/page.md lists them.

import { layout } from "./scope.js";

const TAP_PX = 5; // a pointer that moves less than this has tapped, not dragged
const DOUBLE_MS = 500;
const PINCH_PX = 40; // fingers that are closer than this along an axis do not zoom that axis
const WHEEL_PX = 250; // this much scrolling zooms by a factor of two
const PAN_SHARE = 0.2;

/** `on` has `hover(point)`, `tap(point)`, `box(points)`, `step(direction)` and `enter()`. */
export function listen(canvas, view, on) {
  const pointers = new Map();
  let start = null;
  const pointOf = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top, touch: event.pointerType === "touch" };
  };
  const begin = (more) => (start = { points: [...pointers.values()], hz: view.hz, s: view.s, frame: layout(canvas, view), ...more });
  const handle = (type, action) => canvas.addEventListener(type, (event) => view.hz && action(event, pointOf(event)));

  // A live waterfall scrolls between the two clicks of a double click, so only the first click selects.
  let tapped = null;
  const tap = (point, ms) => {
    const isSecond = tapped && ms - tapped.ms < DOUBLE_MS && Math.hypot(point.x - tapped.x, point.y - tapped.y) < TAP_PX;
    tapped = isSecond ? null : { ...point, ms };
    if (!isSecond) on.tap(point);
  };

  // One finger that moves up or down scrolls the page. Two fingers move the waterfall.
  canvas.addEventListener("touchmove", (event) => event.touches.length > 1 && event.preventDefault(), { passive: false });
  handle("wheel", (event, { x, y }) => {
    event.preventDefault();
    const frame = layout(canvas, view);
    const pixels = (event.deltaY || event.deltaX) * (event.deltaMode ? 30 : 1);
    const factor = 2 ** Math.min(Math.max((pixels * (event.ctrlKey ? 3 : 1)) / WHEEL_PX, -1), 1);
    const time = event.shiftKey || (x < frame.fall.left && y > frame.fall.top);
    const about = frame.at(x, y);
    if (y < frame.fall.top) delete about.s;
    view.zoom(time ? 1 : factor, time || event.ctrlKey ? factor : 1, about);
  });
  handle("pointerdown", (event, point) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, point);
    begin({ boxing: event.shiftKey, moved: pointers.size > 1 });
  });
  handle("pointermove", (event, point) => {
    if (!pointers.has(event.pointerId)) return on.hover(point);
    pointers.set(event.pointerId, point);
    start.moved ||= Math.hypot(point.x - start.points[0].x, point.y - start.points[0].y) > TAP_PX;
    if (start.boxing) on.box([start.points[0], point]);
    else if (start.moved) drag(view, start, [...pointers.values()]);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    handle(type, (event, point) => {
      if (!pointers.delete(event.pointerId)) return;
      on.box(null);
      if (type === "pointerup" && !start.moved) tap(point, event.timeStamp);
      else if (type === "pointerup" && start.boxing) zoomToBox(view, layout(canvas, view), start.points[0], point);
      begin({ moved: true });
    });
  }
  handle("pointerleave", () => on.hover(null));
  handle("dblclick", () => on.enter());
  handle("keydown", (event) => {
    const [right, later] = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key] ?? [];
    const arrow = () => (event.shiftKey ? view.zoom(2 ** -right, 2 ** -later) : view.pan(PAN_SHARE * right, PAN_SHARE * later));
    const action = right !== undefined ? arrow : {
      "+": () => view.zoom(1 / 2, 1 / 2),
      "=": () => view.zoom(1 / 2, 1 / 2),
      "-": () => view.zoom(2, 2),
      Home: () => view.reset(),
      " ": () => view.live && view.follow(!view.following),
      n: () => on.step(1),
      p: () => on.step(-1),
      Enter: () => on.enter(),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
}

/** Pan and zoom so that the same points stay under the pointers. After a nearly level drag, a live view still scrolls. */
function drag(view, start, points) {
  const mean = (all, axis) => all.reduce((sum, point) => sum + point[axis], 0) / all.length;
  const gap = (all, axis) => Math.abs(all[0][axis] - all.at(-1)[axis]);
  const moved = (span, axis, key) => {
    const factor = gap(start.points, axis) > PINCH_PX ? gap(start.points, axis) / Math.max(gap(points, axis), 1) : 1;
    const [from, to] = [start.points, points].map((all) => start.frame.at(mean(all, "x"), mean(all, "y"))[key]);
    return span.map((edge) => from + (edge - to) * factor);
  };
  start.timed ||= start.points[0].y > start.frame.fall.top && points.some(({ y }, at) => Math.abs(y - start.points[at].y) > 4 * TAP_PX);
  view.show(moved(start.hz, "x", "hz"), start.timed ? moved(start.s, "y", "s") : null);
}

function zoomToBox(view, frame, ...corners) {
  const [hz, s] = ["hz", "s"].map((key) => corners.map(({ x, y }) => frame.at(x, y)[key]).sort((a, b) => a - b));
  const [wide, tall] = ["x", "y"].map((axis) => Math.abs(corners[0][axis] - corners[1][axis]) > TAP_PX);
  view.show(wide ? hz : null, tall && corners.some(({ y }) => y > frame.fall.top) ? s : null);
}
