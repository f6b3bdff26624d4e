// Zooming and moving the plan, by buttons, keys, a drag or two fingers. The wheel still scrolls the page.
import { el } from "../dom.js";

const MOST_ZOOM = 32;
const LEAST_ZOOM = 1 / 16; // for events far outside the field
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
export const WHOLE = { zoom: 1, east: 0, north: 0 };

// Changes `look` in place, and returns the buttons.
export function movable(plan, look, scale, redraw) {
  const change = (values) => {
    Object.assign(look, values);
    plan.classList.toggle("zoomed", look.zoom > 1);
    redraw();
  };
  const zoom = (by) => change({ zoom: Math.max(LEAST_ZOOM, Math.min(MOST_ZOOM, look.zoom * by)) });
  const move = (right, up) => change({ east: look.east + right / scale(), north: look.north + up / scale() });
  const keys = { "+": () => zoom(2), "=": () => zoom(2), "-": () => zoom(0.5), 0: () => change(WHOLE) };
  plan.classList.toggle("zoomed", look.zoom > 1);
  plan.onkeydown = (event) => {
    const action = keys[event.key] ?? (ARROWS[event.key] && (() => move(...ARROWS[event.key].map((each) => 60 * each))));
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  };

  const pointers = new Map();
  const apart = () => [...pointers.values()].reduce((a, b) => Math.hypot(a.x - b.x, a.y - b.y));
  let dragging = false;
  plan.onpointerdown = (event) => {
    if (event.isPrimary) pointers.clear();
    if (!event.button) pointers.set(event.pointerId, event);
    dragging = false;
  };
  plan.onpointermove = (event) => {
    const last = pointers.get(event.pointerId);
    if (!last || !event.buttons || (!dragging && Math.hypot(event.x - last.x, event.y - last.y) < 5)) return;
    dragging = true;
    plan.setPointerCapture(event.pointerId); // so the drag's end is no click on a link
    const before = pointers.size === 2 && apart();
    pointers.set(event.pointerId, event);
    if (before) zoom(apart() / before);
    else if (event.pointerType !== "touch" || look.zoom > 1) move(last.x - event.x, event.y - last.y);
  };
  plan.onpointerup = plan.onpointercancel = (event) => pointers.delete(event.pointerId);
  plan.ondragstart = () => false;

  const button = (text, name, key) => el("button", { ariaLabel: name, title: name, onclick: keys[key] }, text);
  return el(".zoom", button("+", "Zoom in", "+"), button("−", "Zoom out", "-"), button("Fit", "Show the whole field", 0));
}
