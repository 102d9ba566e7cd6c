// Panning, zooming and pointing on the map. The SVG's units are metres, with y flipped.

import { byId } from "./dom.js";

const ZOOM = 1.3;
const PAN = 40; // pixels for an arrow key
const SLIP = 5; // pixels that a click may move
export const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

const map = byId("map");
const pointers = new Map();
let centre = [0, 0];
let gesture = null;

export const viewport = {
  pixel: 0.02, // metres
  bounds: null, // that are kept in view until the user pans or zooms
  onClick: () => {}, // takes a point, and the element under it
  onGrab: () => null, // takes an element, and may return {move(offset), drop(offset)}
  onZoom: () => {},

  fit(bounds) {
    const [left, bottom, right, top] = (this.bounds = bounds);
    centre = [(left + right) / 2, (bottom + top) / 2];
    this.pixel = 1.1 * Math.max((right - left) / map.clientWidth, (top - bottom) / map.clientHeight);
    redraw();
  },

  zoom(factor, about = centre) {
    const pixel = Math.min(Math.max(this.pixel / factor, 0.001), 2);
    centre = centre.map((it, k) => about[k] + ((it - about[k]) * pixel) / this.pixel);
    Object.assign(this, { pixel, bounds: null });
    redraw();
  },
};

function pan(right, up) {
  centre = [centre[0] + right * viewport.pixel, centre[1] + up * viewport.pixel];
  viewport.bounds = null;
  redraw();
}

function redraw() {
  const [width, height] = [map.clientWidth * viewport.pixel, map.clientHeight * viewport.pixel];
  map.setAttribute("viewBox", `${centre[0] - width / 2} ${-centre[1] - height / 2} ${width} ${height}`);
  map.style.setProperty("--pixel", viewport.pixel);
  const metres = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200].find((it) => it / viewport.pixel > 50);
  byId("scale").textContent = `${metres} m`;
  byId("scale").style.width = `${metres / viewport.pixel}px`;
  viewport.onZoom();
}

function pointOf({ clientX, clientY }) {
  const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(map.getScreenCTM().inverse());
  return [x, -y];
}

function offsetOf(event) {
  const { clientX, clientY } = gesture.began;
  return [(event.clientX - clientX) * viewport.pixel, (clientY - event.clientY) * viewport.pixel];
}

map.addEventListener("pointerdown", (event) => {
  map.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, event);
  gesture?.grip?.move([0, 0]);
  const isAlone = pointers.size === 1;
  gesture = { began: event, target: event.target, hasMoved: !isAlone, grip: isAlone && viewport.onGrab(event.target) || null };
});

map.addEventListener("pointermove", (event) => {
  const last = pointers.get(event.pointerId);
  if (!last || !gesture) return;
  gesture.hasMoved ||= Math.hypot(...offsetOf(event)) > SLIP * viewport.pixel;
  if (!gesture.hasMoved) return;
  pointers.set(event.pointerId, event);
  const other = [...pointers.values()].find((it) => it !== event);
  const gap = (it) => Math.hypot(it.clientX - other.clientX, it.clientY - other.clientY) || 1;
  if (other) viewport.zoom(gap(event) / gap(last), pointOf(other));
  else if (gesture.grip) gesture.grip.move(offsetOf(event));
  else pan(last.clientX - event.clientX, event.clientY - last.clientY);
});

map.addEventListener("pointerup", (event) => {
  if (gesture && !gesture.hasMoved) viewport.onClick(pointOf(event), gesture.target);
  else gesture?.grip?.drop(offsetOf(event));
  pointers.delete(event.pointerId);
  gesture = null;
});

map.addEventListener("pointercancel", (event) => {
  gesture?.grip?.move([0, 0]);
  pointers.delete(event.pointerId);
  gesture = null;
});

map.addEventListener("wheel", (event) => {
  event.preventDefault();
  viewport.zoom(ZOOM ** -Math.max(Math.min(event.deltaY / 100, 1), -1), pointOf(event));
}, { passive: false });

map.addEventListener("keydown", (event) => {
  if (event.target !== map || event.ctrlKey || event.metaKey) return;
  if (event.key in ARROWS) pan(...ARROWS[event.key].map((it) => it * (event.shiftKey ? PAN / 8 : PAN)));
  else if ("+=-".includes(event.key)) viewport.zoom(event.key === "-" ? 1 / ZOOM : ZOOM);
  else if (event.key === "Enter") viewport.onClick(centre, map);
  else return;
  event.preventDefault();
});

byId("zoom-in").onclick = () => viewport.zoom(ZOOM);
byId("zoom-out").onclick = () => viewport.zoom(1 / ZOOM);
new ResizeObserver(() => (viewport.bounds ? viewport.fit(viewport.bounds) : redraw())).observe(byId("stage"));
