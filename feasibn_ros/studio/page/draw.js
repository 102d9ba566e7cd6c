// The Draw view: placing, naming, moving and resizing what a site holds.

import { button, byId, checkbox, decimal, field, hint, html, row, section, select, show, svg, toggle } from "./dom.js";
import { KINDS, robotMark, showRegions } from "./floor.js";
import { store } from "./store.js";
import { ARROWS, viewport } from "./viewport.js";

const NUDGE = 0.05; // m for a key
const SMALLEST = 0.1; // m
const HANDLE = 8; // pixels
const TOOLS = { "": "Select", ...KINDS, robot: "Another robot" };

let tool = "";
let selected = {}; // {region: name} or {robot: name}

const regionNamed = (name) => store.site.regions.find((it) => it.name === name);
const robotNamed = (name) => store.site.robots.find((it) => it.name === name);
const shifted = (numbers, offset) => numbers.map((it, k) => it + offset[k % 2]);
const pick = (target) => ({ ...target.closest("[data-region], [data-robot]")?.dataset });

export const draw = {
  render() {
    const { site } = store;
    showRegions(site, ({ name, kind }) => pickable(kind, `${KINDS[kind]} ${name}`, selected.region === name));
    show(byId("overlay"), site.robots.map((it) => robotMark(it, site.radius, it.name || "start", {
      "data-robot": it.name, ...pickable("robot", `Robot ${it.name}`, selected.robot === it.name),
    })));
    byId("map").classList.toggle("armed", Boolean(tool));
    this.onZoom();
    show(
      byId("panel"),
      section(
        "Add",
        row(Object.entries(TOOLS).map(([key, text]) => toggle(text, tool === key, () => { tool = key; draw.render(); }))),
        hint(tool ? `Click the map to put one there${tool === "robot" ? "" : ", and type its name"}.` : "Drag a thing to move it, or its corner to resize."),
      ),
      regionNamed(selected.region) ? regionInspector(regionNamed(selected.region)) : null,
      selected.robot && robotNamed(selected.robot) ? robotInspector(selected.robot) : null,
      section(
        "Robot",
        field("Kind", select(presets(site), site.preset, (preset) => store.edit("set_preset", { preset }))),
        hint(`Its radius is ${site.radius.toFixed(2)} m. Its centre cannot be on the shaded floor along the walls, so a gap that is all shaded is too narrow.`),
      ),
      section(
        "Keys",
        hint("On the map, arrows pan, + and − zoom, and Enter clicks at the cross. Tab goes to each thing: arrows move it, + and − resize it, Enter selects it, and Delete deletes it."),
      ),
    );
  },

  onZoom() {
    const bounds = regionNamed(selected.region)?.bounds;
    const corner = bounds && { cx: bounds[2], cy: -bounds[1], r: HANDLE * viewport.pixel };
    show(byId("handles"), corner && svg("circle", { class: "handle", ...corner }));
  },

  async onClick(at, target) {
    if (!tool) return choose(pick(target));
    const known = store.site.regions.map((it) => it.name);
    if (!(await store.edit("add", { kind: tool, at }))) return;
    choose({ region: store.site.regions.find((it) => !known.includes(it.name))?.name });
    const name = byId("panel").querySelector('[aria-label="Name"]');
    name?.focus();
    name?.select();
  },

  onGrab(target) {
    if (target.matches(".handle")) return resizing(regionNamed(selected.region), target);
    const group = target.closest("[data-region], [data-robot]");
    return group && {
      move: ([right, up]) => group.setAttribute("transform", `translate(${right} ${-up})`),
      drop: (offset) => move((selected = pick(target)), offset),
    };
  },
};

function choose(thing) {
  selected = thing;
  draw.render();
}

function move(thing, offset) {
  if (thing.region) return reshape(thing.region, shifted(regionNamed(thing.region).bounds, offset));
  return store.edit("move_robot", { name: thing.robot, at: shifted(robotNamed(thing.robot).pose.slice(0, 2), offset) });
}

function reshape(name, bounds) {
  return store.edit("reshape", { name, bounds });
}

/** A circle grows about its centre, and anything else from its top left corner. */
function grown({ bounds: [left, bottom, right, top], round }, [across, up]) {
  const more = Math.max((across - up) / 2, (SMALLEST - right + left) / 2);
  if (round) return [left - more, bottom - more, right + more, top + more];
  return [left, Math.min(bottom + up, top - SMALLEST), Math.max(right + across, left + SMALLEST), top];
}

function resizing(region, handle) {
  const outline = byId("regions").querySelector(".selected polygon");
  const [left, bottom, right, top] = region.bounds;
  return {
    move(offset) {
      const [l, b, r, t] = grown(region, offset);
      const scale = `${(r - l) / (right - left)} ${(t - b) / (top - bottom)}`;
      outline.setAttribute("transform", `translate(${l} ${-t}) scale(${scale}) translate(${-left} ${top})`);
      handle.setAttribute("transform", `translate(${r - right} ${bottom - b})`);
    },
    drop: (offset) => reshape(region.name, grown(region, offset)),
  };
}

function pickable(kind, text, isSelected) {
  return { class: `${kind} ${isSelected ? "selected" : ""}`, tabindex: 0, role: "button", "aria-label": text, onkeydown };
}

async function onkeydown(event) {
  const { key } = event;
  if (event.ctrlKey || event.metaKey || !(key in ARROWS || ["Enter", "Delete", "+", "=", "-"].includes(key))) return;
  event.preventDefault();
  const thing = (selected = pick(event.target));
  const step = event.shiftKey && key in ARROWS ? 10 * NUDGE : key === "-" ? -NUDGE : NUDGE;
  await store.pending;
  if (key in ARROWS) move(thing, ARROWS[key].map((it) => it * step));
  else if (key === "Enter") choose(thing);
  else if (key === "Delete") store.edit(thing.region ? "delete" : "delete_robot", { name: thing.region ?? thing.robot });
  else if (thing.region) reshape(thing.region, grown(regionNamed(thing.region), [step, -step]));
}

function regionInspector({ name, kind, speed, exclusive, fits }) {
  async function rename({ target }) {
    const index = store.site.regions.findIndex((it) => it.name === name);
    const isRenamed = await store.edit("rename", { name, to: target.value });
    if (isRenamed && selected.region === name) choose({ region: store.site.regions[index].name });
  }
  const setSpeed = ({ target }) => store.edit("set_speed", { name, speed: decimal(target) });
  return section(
    KINDS[kind],
    field("Name", html("input", { value: name, spellcheck: "false", onchange: rename })),
    kind === "slow" && field("Top speed (m/s)", html("input", { value: speed, inputmode: "decimal", onchange: setSpeed })),
    kind !== "keep_out" && field("One robot at a time", checkbox(exclusive, (on) => store.edit("set_exclusive", { name, on }))),
    !fits && html("p", { class: "problem" }, "The robot has no room here. Move it, or make it larger."),
    kind === "charger" && hint("The battery's endurance and charge time are first guesses, under the key battery in the file."),
    button("Delete", () => store.edit("delete", { name })),
  );
}

function robotInspector(name) {
  return section(name, button("Delete", () => store.edit("delete_robot", { name })));
}

function presets(site) {
  return [...(site.preset ? [] : [["", "as in the file"]]), ...site.presets.map((it) => [it, it])];
}
