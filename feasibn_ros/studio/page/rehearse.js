// The Rehearse view: a simulated run to play, scrub and meddle with.

import { ask, demand, tell } from "./api.js";
import { button, byId, clock, decimal, heading, hint, html, row, section, select, show, toggle } from "./dom.js";
import { showRegions } from "./floor.js";
import { Run } from "./run.js";
import { store } from "./store.js";

const SPEEDS = [1, 2, 5, 10, 30];
const LEAD = 0.4; // s of playing that are simulated ahead
const POLL = 100; // ms
const TOOLS = {
  obstacle: "Click to drop an obstacle that the map does not have. Click one to lift it.",
  walker: "Click the two ends of a person's walk.",
};

const run = new Run(meddle);
const slider = html("input", { type: "range", "aria-label": "Time", min: 0, step: 0.2, oninput: scrub });
const readout = html("span", {});
const controls = html("span", { class: "row" });
const meddling = html("div", {});
const player = { t: 0, speed: 2, isPlaying: true, run: null, visit: null };
let tool = "";
let walkFrom = null;

export const rehearse = {
  badge: "SIMULATION",

  async render(again = false) {
    const visit = (player.visit = {});
    showRegions(store.site);
    show(byId("overlay"));
    show(byId("panel"), hint("Starting…"));
    const begun = await ask("rehearse", again ? { again } : {});
    if (visit !== player.visit) return;
    byId("bottom").hidden = Boolean(begun.status);
    if (begun.status) return show(byId("panel"), section("It cannot begin", html("p", { class: "problem" }, begun.error)));
    if (begun.run !== player.run) restart(begun.run);
    show(byId("panel"), meddling, run.robots, run.sender, run.orders);
    show(byId("bottom"), row(controls, slider, readout), run.timeline);
    showControls();
    poll(visit);
    animate(visit, performance.now());
  },

  onClick(at) {
    if (tool === "obstacle") meddle("obstacle", { at });
    if (tool === "walker" && walkFrom) meddle("walker", { route: [walkFrom, at] });
    walkFrom = tool === "walker" && !walkFrom ? at : null;
    showControls();
  },

  leave() {
    player.visit = null;
  },
};

function restart(number) {
  run.clear();
  Object.assign(player, { t: 0, run: number });
}

function hold(error) {
  tell(error);
  player.isPlaying = false;
  showControls();
}

function scrub() {
  Object.assign(player, { t: Number(slider.value), isPlaying: false });
  showControls();
}

/** The past cannot be changed, so this acts on the latest moment, and shows that. */
async function meddle(verb, details) {
  if (!(await demand("meddle", { verb, ...details }))) return;
  await fetchFrames(0);
  player.t = run.end;
}

async function fetchFrames(until) {
  const since = run.next;
  const answer = await ask("rehearsal", { since, until });
  if (answer.status > 0 && player.isPlaying) hold(answer.error);
  if (answer.status || since !== run.next) return;
  if (answer.run !== player.run) return restart(answer.run);
  run.take(answer);
  if (since === 0) player.t = run.end > player.t + LEAD * player.speed + 1 ? run.end : player.t; // after a reload
}

async function poll(visit) {
  while (visit === player.visit) {
    const wanted = player.isPlaying ? player.t + LEAD * player.speed : 0;
    await fetchFrames(wanted);
    const isBehind = run.end < wanted && !document.body.classList.contains("lost");
    await new Promise((resolve) => setTimeout(resolve, isBehind ? 0 : POLL));
  }
}

function animate(visit, before) {
  requestAnimationFrame((now) => {
    if (visit !== player.visit) return;
    if (player.isPlaying) player.t = Math.min(player.t + (player.speed * Math.max(now - before, 0)) / 1000, run.end);
    const signals = JSON.stringify(run.shown?.signals);
    if (player.t !== player.drawn || !run.shown || !byId("overlay").firstChild) run.showAt((player.drawn = player.t));
    if (signals !== JSON.stringify(run.shown?.signals)) showControls();
    Object.assign(slider, { max: run.end, value: player.t });
    readout.textContent = `${clock(player.t)} of ${clock(run.end)}`;
    animate(visit, now);
  });
}

function showControls() {
  const set = (changes) => {
    Object.assign(player, changes);
    showControls();
  };
  const speeds = select(SPEEDS.map((it) => [`${it}`, `${it}×`]), `${player.speed}`, (it) => set({ speed: Number(it) }));
  speeds.setAttribute("aria-label", "Speed");
  const play = () => set({ isPlaying: !player.isPlaying });
  show(
    controls,
    button(player.isPlaying ? "Hold" : "Play", play, { class: "primary", "aria-label": "Play or hold" }),
    speeds,
    button("Restart", () => rehearse.render(true)),
  );
  const arm = (name) => () => {
    [tool, walkFrom] = [tool === name ? "" : name, null];
    showControls();
  };
  byId("map").classList.toggle("armed", Boolean(tool));
  show(
    meddling,
    heading("Make it harder"),
    row(toggle("Obstacle", tool === "obstacle", arm("obstacle")), toggle("Person", tool === "walker", arm("walker"))),
    tool && hint(walkFrom ? "Now click the other end." : TOOLS[tool]),
    row(Object.entries(run.shown?.signals ?? {}).map(([name, value]) => signalControl(name, value))),
  );
}

function signalControl(name, value) {
  const set = (to) => meddle("signal", { name, value: to });
  if (store.site.switches.includes(name)) return toggle(`${name}: ${value ? "on" : "off"}`, Boolean(value), () => set(value ? 0 : 1));
  return html("label", {}, name, html("input", { value, inputmode: "decimal", onchange: ({ target }) => set(decimal(target)) }));
}
