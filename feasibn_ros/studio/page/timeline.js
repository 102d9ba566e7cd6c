// A lane for each robot and each order, along the time of the run.

import { clock, show, svg } from "./dom.js";

const LANE = 22; // pixels
const NAMES = 110; // pixels
const SAMPLES = 300; // frames that a robot's lane is drawn from
export const MARKS = { pending: "?", accepted: "◇", met: "✓", refused: "✕", dropped: "✕", missed: "✕", cancelled: "–" };

/** `frame` is the one on the screen, and `frames` are all of the run. */
export function showTimeline(parent, frames, frame) {
  const width = parent.clientWidth;
  const ends = frame.orders.flatMap((it) => [it.eta ?? 0, ...it.windows.map(([, end]) => end)]);
  const start = 60 * Math.floor(frames[0].t / 60);
  const end = start + 60 * Math.ceil((Math.max(frames.at(-1).t, ...ends) - start + 1) / 60);
  const x = (t) => NAMES + (Math.max(t - start, 0) / (end - start)) * (width - NAMES - 24);
  const past = frames.filter((it, k) => k % Math.ceil(frames.length / SAMPLES) === 0 && it.t <= frame.t).concat(frame);
  const lanes = [
    ...frame.robots.map((it, k) => [it.name || "robot", robotLane(past, it.name, frame.plans[k], x)]),
    ...frame.orders.map((it) => [it.name, orderLane(it, frame.t, x)]),
  ];
  const height = LANE * (lanes.length + 1);
  const upright = (t, kind) => svg("line", { class: kind, x1: x(t), x2: x(t), y1: LANE - 4, y2: height });
  const step = [10, 30, 60, 300, 600, 1800, 3600].find((it) => x(start + it) - x(start) > 60) ?? 3 * 3600;
  const ticks = Array.from({ length: (end - start) / step + 1 }, (_, k) => start + k * step);
  show(parent, svg(
    "svg", { width, height, role: "img", "aria-label": "Timeline. The panel lists the same in words." },
    ticks.map((t) => [upright(t, "grid"), svg("text", { x: x(t), y: 13, "text-anchor": "middle" }, clock(t))]),
    lanes.map(([name, marks], k) => svg(
      "g", { transform: `translate(0 ${LANE * (k + 1)})` },
      svg("text", { y: 15 }, name.length > 14 ? `${name.slice(0, 13)}…` : name, svg("title", {}, name)), marks,
    )),
    upright(frame.t, "now"),
  ));
}

function mark(sign, at, words) {
  return svg("text", { class: "mark", x: at, y: 16 }, sign, svg("title", {}, words));
}

function bar(kind, left, right, words) {
  return svg("rect", { class: kind, x: left, width: Math.max(right - left, 2), y: 3, height: LANE - 6 }, svg("title", {}, words));
}

function robotLane(past, name, plan, x) {
  const states = past.map((it) => ({ t: it.t, ...it.robots.find((robot) => robot.name === name) }));
  const spans = [];
  states.forEach(({ t, reason, paused }, k) => {
    const why = paused ? "paused" : reason;
    const until = states[k + 1]?.t ?? t;
    if (why && spans.at(-1)?.why === why && spans.at(-1).until === t) spans.at(-1).until = until;
    else if (why) spans.push({ t, until, why });
  });
  const levels = states.filter((it) => it.battery != null).map((it) => `${x(it.t)},${LANE - 2 - it.battery * (LANE - 4)}`);
  return [
    spans.map((it) => bar("held", x(it.t), x(it.until), it.why)),
    svg("polyline", { class: "battery", points: levels.join(" ") }),
    plan.map((it) => mark("•", x(it.arrives), `${it.stop} at ${clock(it.arrives)}`)),
  ];
}

function orderLane({ windows, submitted, eta, state, open, reason }, now, x) {
  const line = (kind, from, to) => svg("line", { class: kind, x1: x(from), x2: x(to), y1: LANE / 2, y2: LANE / 2 });
  const done = state === "met" ? eta ?? now : open ? now : submitted;
  return [
    windows.map(([start, end, stop]) => bar("window", x(start), x(end), `${stop}: ${clock(start)} to ${clock(end)}`)),
    line("work", submitted, done),
    open && eta !== null && line("work ahead", now, eta),
    mark(MARKS[state], x(open ? eta ?? now : done), reason || state),
  ];
}
