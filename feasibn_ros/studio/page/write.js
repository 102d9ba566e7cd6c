// The Write view: an order from a form or a formula, with its meaning, its route and its timetable.

import { ask } from "./api.js";
import { button, byId, checkbox, clock, field, hint, html, row, section, select, show } from "./dom.js";
import { robotMark, route, showRegions } from "./floor.js";
import { store } from "./store.js";

const TYPING = 250; // ms of quiet before a draft is tried
const FORMS = [["visit", "Visit places"], ["patrol", "Patrol for ever"], ["when", "Answer a call"], ["formula", "Formula"]];
const BLANK = {
  name: "", form: "visit", stops: [], any_order: false, stay: "", within: "5 min", every: "10 min",
  when: "call", after: "", priority: "", formula: "",
};

const outcome = html("div", { "aria-live": "polite" });
let draft = JSON.parse(sessionStorage.getItem("draft")) ?? BLANK;
let timer = null;
let inTurn = Promise.resolve();
let latest = null; // the order whose answer is awaited

const places = () => store.site.regions.filter((it) => it.kind === "place" || it.kind === "charger");

export const write = {
  render() {
    showRegions(store.site);
    show(
      byId("panel"),
      section(
        "Order",
        field("Name", html("input", { value: draft.name, placeholder: unusedName(), oninput: typed("name") })),
        field("Kind", select(FORMS, draft.form, (form) => change({ form }))),
        draft.form === "formula" ? formulaBox() : form(),
        text("Priority", "priority", "0"),
      ),
      outcome,
      section("The site's orders", store.site.orders.length ? store.site.orders.map(card) : hint("None yet.")),
    );
    tryDraft();
  },

  onClick(_, target) {
    const name = target.closest("[data-region]")?.dataset.region;
    if (draft.form !== "formula" && places().some((it) => it.name === name)) addStop(name);
  },

  leave() {
    clearTimeout(timer);
    latest = null;
  },
};

function remember(changes) {
  draft = { ...draft, ...changes };
  sessionStorage.setItem("draft", JSON.stringify(draft));
}

function change(changes) {
  remember(changes);
  write.render();
}

function typed(key) {
  return ({ target }) => {
    remember({ [key]: target.value });
    clearTimeout(timer);
    if (key !== "name") timer = setTimeout(tryDraft, TYPING);
  };
}

function addStop(name) {
  change({ stops: [...draft.stops, name] });
}

function text(name, key, placeholder) {
  return field(name, html("input", { value: draft[key], placeholder, oninput: typed(key) }));
}

function formulaBox() {
  const attributes = { "aria-label": "Formula", rows: 3, spellcheck: "false", placeholder: "F[0,60] G[0,5] ward" };
  return html("textarea", { ...attributes, oninput: typed("formula") }, draft.formula);
}

function form() {
  const drop = (index) => change({ stops: draft.stops.filter((_, k) => k !== index) });
  const choices = [["", "or click the map"], ...places().map((it) => [it.name, it.name])];
  return [
    draft.form === "when" && text("When this signal is on", "when"),
    field("Add a stop", select(choices, "", addStop)),
    row(draft.stops.map((it, k) => button(`${k + 1}. ${it} ×`, () => drop(k), { "aria-label": `Remove stop ${k + 1}, ${it}` }))),
    draft.form === "when" && draft.stops.length > 1 && hint("Any one of them answers the call."),
    draft.form === "visit" && draft.after && text("Not before", "after"),
    draft.form === "visit" && field("In any order", checkbox(draft.any_order, (any_order) => change({ any_order }))),
    draft.form !== "when" && text("Stay at each", "stay", "0 s"),
    draft.form === "patrol" ? text("Every", "every") : text("Within", "within"),
    draft.form === "visit" && !draft.any_order && draft.stops.length > 1 && hint("Each leg gets an equal share of that time."),
  ];
}

/** As the site's file has it. */
function order() {
  const { form, stops, any_order, stay, after, within, every, when, priority, formula } = draft;
  if (form === "formula") return formula.trim() && (priority ? { spec: formula, priority } : formula);
  const keys = {
    visit: { visit: stops, any_order, stay, after, within },
    patrol: { patrol: stops, stay, every },
    when: { when, visit: stops, within },
  }[form];
  return stops.length > 0 && Object.fromEntries(Object.entries({ ...keys, priority }).filter(([, it]) => it));
}

function draftOf(keys) {
  if (typeof keys === "string" || keys.spec) return { form: "formula", formula: keys.spec ?? keys, priority: keys.priority ?? "" };
  const form = keys.patrol ? "patrol" : keys.when ? "when" : "visit";
  return { ...keys, form, stops: [keys.patrol ?? keys.visit].flat(), any_order: /^(true|yes|on|1)$/i.test(keys.any_order) };
}

/** A plan may take seconds, so drafts that are outdated before their turn are never sent. */
function askInTurn(request, asked) {
  return (inTurn = inTurn.then(() => asked === latest && ask(request, asked)));
}

async function tryDraft() {
  const asked = (latest = { order: order() });
  const { robots, radius } = store.site;
  const showRoute = (list) => show(byId("overlay"), list && route(list), robotMark(robots[0], radius, robots[0].name || "start"));
  showRoute(null);
  if (!asked.order) return show(outcome, hint(places().length ? "Say where to go." : "First add a place, under Draw."));
  show(outcome, hint("Planning…"));
  const answer = await askInTurn("draft", asked);
  if (asked !== latest) return;
  showRoute(answer.route);
  show(outcome, answer.error ? fault(answer) : meaning(answer));
  if (!answer.conflict) return;
  const remedy = await askInTurn("mend", asked);
  if (asked === latest) show(outcome, meaning(answer, remedy));
}

function fault({ error, column }) {
  const source = draft.formula.trim();
  const [word] = source.slice(column - 1).match(/^(\w+|.)/s) ?? [" "];
  const marked = [source.slice(0, column - 1), html("mark", {}, word), source.slice(column - 1 + word.length)];
  return [column && draft.form === "formula" ? html("code", {}, marked) : null, html("p", { class: "problem" }, error)];
}

function meaning({ sentence, formula, conflict, timetable }, remedy) {
  return [
    html("p", {}, button("Add to the site", keep, { class: "primary", disabled: Boolean(conflict) })),
    conflict && html("p", { class: "problem" }, html("b", {}, "Impossible: "), conflict),
    remedy?.order && html("p", {}, button(`Mend it: ${remedy.change}`, () => change(draftOf(remedy.order)))),
    remedy && !remedy.order ? hint(remedy.error ?? "Later deadlines alone do not mend it.") : null,
    timetable && table(timetable),
    html("p", {}, sentence),
    html("code", {}, formula),
  ];
}

function table(timetable) {
  const line = (tag, cells) => html("tr", {}, cells.map((it) => html(tag, {}, it)));
  const time = (seconds) => (seconds === null ? "–" : seconds < 0 ? "tight" : clock(seconds));
  const lines = timetable.map((it) => line("td", [it.stop, ...[it.arrives, it.leaves, it.slack].map(time)]));
  return html("table", {}, line("th", ["Stop", "Arrive", "Leave", "To spare"]), lines);
}

async function keep() {
  if (await store.edit("set_order", { name: draft.name.trim() || unusedName(), order: order() })) change(BLANK);
}

function unusedName() {
  let number = 1;
  while (store.site.orders.some((it) => it.name === `order${number}`)) number += 1;
  return `order${number}`;
}

function card({ name, typed: keys, sentence, formula }) {
  const open = () => change({ ...BLANK, ...draftOf(keys), name });
  return html(
    "div", { class: "card" },
    row(
      html("b", {}, name),
      button("Edit", open, { "aria-label": `Edit ${name}` }),
      button("Delete", () => store.edit("delete_order", { name }), { "aria-label": `Delete ${name}` }),
    ),
    html("p", {}, sentence),
    html("code", {}, formula),
  );
}
