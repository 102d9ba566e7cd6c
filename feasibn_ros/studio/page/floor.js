// What stands on the map: its image, the regions, and the marks for robots and routes.

import { byId, show, svg } from "./dom.js";

export const KINDS = { place: "Place", keep_out: "Keep-out", slow: "Slow zone", charger: "Charger" };

export const points = (list) => list.map(([x, y]) => `${x},${-y}`).join(" ");
export const route = (list) => svg("polyline", { class: "route", points: points(list) });

export function label(text, [x, y], pixelsDown) {
  return svg("g", { transform: `translate(${x} ${-y})` }, svg("text", { class: "label", y: pixelsDown }, text));
}

export function robotMark({ pose: [x, y, yaw] }, radius, text, attributes = {}) {
  const transform = `translate(${x} ${-y}) rotate(${(-yaw * 180) / Math.PI})`;
  const shapes = svg("g", { transform }, svg("circle", { r: 1 }), svg("path", { d: "M.75 0L-.4 .5V-.5Z" }));
  return svg("g", { class: "robot", ...attributes }, shapes, label(text, [x, y - radius], 18));
}

export function showFloor(site) {
  const wanted = JSON.stringify([site.maps, site.radius]);
  if (byId("floor").dataset.shown === wanted) return;
  byId("floor").dataset.shown = wanted;
  byId("map").style.setProperty("--radius", site.radius);
  show(byId("floor"), site.maps.map(({ name, origin: [x, y, yaw], size: [width, height] }) => svg("image", {
    href: `map.png?${new URLSearchParams({ name, radius: site.radius })}`,
    transform: `translate(${x} ${-y}) rotate(${(-yaw * 180) / Math.PI})`,
    y: -height, width, height, preserveAspectRatio: "none",
  })));
}

/** The largest lie underneath, so that each can be picked. */
export function showRegions(site, attributesOf = () => ({})) {
  const area = ({ bounds: [left, bottom, right, top] }) => (right - left) * (top - bottom);
  show(byId("regions"), [...site.regions].sort((a, b) => area(b) - area(a)).map((region) => {
    const [left, , right, top] = region.bounds;
    return svg(
      "g", { class: region.kind, "data-region": region.name, ...attributesOf(region) },
      svg("polygon", { points: points(region.outline) }), label(caption(region), [(left + right) / 2, top], -5),
    );
  }));
}

export function boundsOf(site) {
  const corners = site.maps.flatMap(({ origin: [x, y, yaw], size: [width, height] }) =>
    [[0, 0], [width, 0], [0, height], [width, height]].map(([u, v]) =>
      [x + u * Math.cos(yaw) - v * Math.sin(yaw), y + u * Math.sin(yaw) + v * Math.cos(yaw)]));
  const starts = site.robots.flatMap(({ pose: [x, y] }) => [[x - 1, y - 1], [x + 1, y + 1]]);
  const all = corners.length ? corners : [...starts, ...site.regions.flatMap((it) => it.outline)];
  const along = (pick, k) => all.reduce((best, it) => pick(best, it[k]), all[0][k]);
  return [along(Math.min, 0), along(Math.min, 1), along(Math.max, 0), along(Math.max, 1)];
}

function caption({ name, kind, speed, exclusive, fits }) {
  const notes = [
    kind === "charger" && "charges", speed && `≤ ${speed} m/s`, exclusive && "for one", !fits && "⚠ no room",
  ].filter(Boolean);
  return notes.length ? `${name} (${notes.join(", ")})` : name;
}
