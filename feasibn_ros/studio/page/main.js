// The frame round the four views: switching between them, undo, and saving.

import { ask, tell } from "./api.js";
import { button, byId, show } from "./dom.js";
import { draw } from "./draw.js";
import { boundsOf, showFloor } from "./floor.js";
import { rehearse } from "./rehearse.js";
import { store } from "./store.js";
import { viewport } from "./viewport.js";
import { watch } from "./watch.js";
import { write } from "./write.js";

const VIEWS = { draw, write, rehearse, watch };
const CONFLICT = 409;
const RETRY = 2000; // ms
let view = null;

function open(name) {
  view?.leave?.();
  view = VIEWS[name];
  sessionStorage.setItem("view", name);
  for (const it in VIEWS) byId(`view-${it}`).setAttribute("aria-pressed", it === name);
  byId("bottom").hidden = true;
  byId("badge").hidden = !(byId("badge").textContent = view.badge ?? "");
  byId("map").classList.remove("armed");
  document.body.classList.toggle("live", view === watch && store.site.has_ros);
  show(byId("handles"));
  tell(null);
  render();
}

function render() {
  showFile();
  showFloor(store.site);
  view.render();
}

function showFile() {
  const { site } = store;
  byId("undo").disabled = !site.can_undo;
  byId("redo").disabled = !site.can_redo;
  byId("save").textContent = site.saved ? "Saved" : "Save";
  byId("save").classList.toggle("primary", !site.saved);
  if (byId("file").defaultValue !== site.file) byId("file").value = byId("file").defaultValue = site.file;
}

async function save(overwrite) {
  document.activeElement.blur(); // A name that is being typed counts.
  await store.pending;
  const answer = await ask("save", { name: byId("file").value, overwrite });
  const choices = [button("Overwrite it", () => save(true)), button("Load it", () => store.edit("reload"))];
  tell(answer.error, answer.status === CONFLICT && choices);
  if (answer.status) return;
  store.site = answer;
  showFile();
}

function onShortcut(event) {
  const isTyping = event.target.matches("input, textarea");
  const key = event.key.toLowerCase();
  if (!(event.ctrlKey || event.metaKey) || !(key === "s" || (!isTyping && "zy".includes(key)))) return;
  event.preventDefault();
  if (key === "s") save(false);
  else store.edit(key === "y" || event.shiftKey ? "redo" : "undo");
}

while (!store.site) {
  const answer = await ask("site");
  if (answer.status) await new Promise((resolve) => setTimeout(resolve, RETRY));
  else store.site = answer;
}
store.onChange = render;
viewport.onClick = (at, target) => view.onClick?.(at, target);
viewport.onGrab = (target) => view.onGrab?.(target);
viewport.onZoom = () => view.onZoom?.();
for (const name in VIEWS) byId(`view-${name}`).onclick = () => open(name);
byId("undo").onclick = () => store.edit("undo");
byId("redo").onclick = () => store.edit("redo");
byId("save").onclick = () => save(false);
byId("zoom-fit").onclick = () => viewport.fit(boundsOf(store.site));
document.addEventListener("keydown", onShortcut);
setInterval(() => ask("ping"), RETRY);
open(sessionStorage.getItem("view") ?? store.site.first_view);
viewport.fit(boundsOf(store.site));
