// What Rehearse and Watch share: the frames of a run, drawn on the map, in the panel and on the timeline.

import { button, byId, checkbox, clock, field, heading, hint, html, row, select, show, svg } from "./dom.js";
import { label, points, robotMark, route } from "./floor.js";
import { store } from "./store.js";
import { MARKS, showTimeline } from "./timeline.js";

const KEPT_FRAMES = 18_000;
const URGENT = 10; // the priority
const PERSON = 0.2; // m
const LEGEND = "Pale bar: a stop's window · ◇ expected · ✓ met · ✕ refused or lost · • planned stop · amber: held up · violet: battery";

export class Run {
  /** `act` takes a verb and its details to the robots. */
  constructor(act) {
    this.act = act;
    this.lanes = html("div", { id: "lanes" });
    this.timeline = [this.lanes, hint(LEGEND)];
    this.robots = html("div", {});
    this.orders = html("div", {});
    this.sender = html("div", {});
    this.form = { spec: "", robot: "", urgent: false };
    addEventListener("resize", () => this.shown && showTimeline(this.lanes, this.frames, this.shown));
    this.clear();
  }

  clear() {
    Object.assign(this, { frames: [], next: 0, shown: null });
  }

  take({ frames, next }) {
    for (const changes of frames) this.frames.push({ ...this.frames.at(-1), ...changes });
    this.frames.splice(0, Math.max(this.frames.length - KEPT_FRAMES, 0));
    this.next = next;
  }

  get end() {
    return this.frames.at(-1)?.t ?? 0;
  }

  /** The robots glide from one frame to the next. Returns the frame. */
  showAt(t) {
    const index = Math.max(this.frames.findLastIndex((it) => it.t <= t), 0);
    const [frame, later = frame] = this.frames.slice(index, index + 2);
    if (!frame) return null;
    const share = later.t > frame.t ? Math.max(t - frame.t, 0) / (later.t - frame.t) : 0;
    const glide = (from, to = from) => from.map((it, k) => (k < 2 ? it + share * (to[k] - it) : it));
    const placed = (it, k) => robotMark({ pose: glide(it.pose, later.robots[k]?.pose ?? undefined) }, store.site.radius,
      it.status === "silent" ? `${it.name} (silent)` : it.name, { class: `robot ${it.status}` });
    show(
      byId("overlay"),
      frame.obstacles.map((it) => svg("polygon", { class: "obstacle", points: points(it) })),
      frame.routes.map(route),
      frame.walkers.map((it, k) => person(glide(it, later.walkers[k]))),
      frame.robots.map((it, k) => it.pose && placed(it, k)),
    );
    if (frame !== this.shown) this.list(frame);
    return (this.shown = frame);
  }

  list(frame) {
    showTimeline(this.lanes, this.frames, frame);
    const names = frame.robots.map((it) => it.name);
    if (this.sender.dataset.shown !== senderKey(names)) this.showSender(names);
    const robots = frame.robots.map((it) => this.robotCard(it));
    const orders = [...frame.orders].sort((a, b) => b.open - a.open).map((it) => this.orderCard(it, frame));
    update(this.robots, "Robots", robots, "No robot has been heard yet. Is its controller running, in this ROS domain?");
    update(this.orders, "Orders", orders, "None yet.");
  }

  robotCard({ name, status, reason, paused, battery }) {
    const verb = paused ? "resume" : "pause";
    return {
      key: name,
      title: name || "robot",
      facts: [paused ? "paused" : status, battery !== null && `battery ${Math.round(100 * battery)}%`, reason],
      action: paused ? "Resume" : "Pause",
      onclick: () => this.act(verb, { robot: name }),
      isAProblem: status === "silent" || status === "fault",
    };
  }

  orderCard({ id, name, robot, state, open, eta, next_stop, lapses, reason }, frame) {
    const isStale = open && frame.robots.some((it) => it.name === robot && it.status === "silent");
    const expected = eta !== null && (open ? `done in ${clock(eta - frame.t)}` : state === "met" && `at ${clock(eta)}`);
    const when = isStale ? "when last heard" : expected;
    return {
      key: id,
      title: name,
      facts: [`${MARKS[state]} ${state}`, frame.robots.length > 1 && robot, open && next_stop && `to ${next_stop}`, when,
        lapses && `${lapses} lapses`, reason],
      action: open ? "Cancel" : "",
      onclick: () => this.act("cancel", { id, name, robot }),
      isAProblem: isStale || MARKS[state] === "✕",
    };
  }

  showSender(names) {
    const { form } = this;
    this.sender.dataset.shown = senderKey(names);
    if (!names.includes(form.robot)) form.robot = "";
    const send = () => this.act("send", {
      spec: form.spec, ...(form.robot && { robot: form.robot }), ...(form.urgent && { priority: URGENT }),
    });
    const errands = store.site.regions.filter((it) => it.kind === "place").map((it) => `F[0,10min] ${it.name}`);
    const usual = [...store.site.orders.map((it) => it.name), ...errands].map((value) => html("option", { value }));
    const robots = [["", "the soonest"], ...names.map((it) => [it, it])];
    const oninput = ({ target }) => (form.spec = target.value);
    show(
      this.sender,
      heading("Send an order"),
      field("Name or formula", html("input", { list: "usual", value: form.spec, spellcheck: "false", oninput })),
      html("datalist", { id: "usual" }, usual),
      names.length > 1 && field("To", select(robots, form.robot, (it) => (form.robot = it))),
      field("Urgent", checkbox(form.urgent, (it) => (form.urgent = it))),
      button("Send", send, { class: "primary" }),
    );
  }
}

function senderKey(robots) {
  return JSON.stringify([robots, store.site.orders, store.site.regions.map((it) => it.name)]);
}

function person([x, y]) {
  return svg("g", { class: "walker" }, svg("circle", { cx: x, cy: -y, r: PERSON }), label("person", [x, y - PERSON], 14));
}

/** A button that is being pressed must outlive the frame, so cards are rebuilt only when one comes, goes or changes its button. */
function update(parent, title, cards, ifNone) {
  const layout = JSON.stringify(cards.map((it) => [it.key, it.title, it.action]));
  if (parent.dataset.shown !== layout) {
    parent.dataset.shown = layout;
    const card = ({ title: name, action, onclick }) => html(
      "div", { class: "card" },
      row(html("b", {}, name), action && button(action, onclick, { "aria-label": `${action} ${name}` })), hint(""),
    );
    show(parent, heading(title), cards.length ? cards.map(card) : hint(ifNone));
  }
  parent.querySelectorAll(".card").forEach((element, k) => {
    element.lastChild.textContent = cards[k].facts.filter(Boolean).join(" · ");
    element.classList.toggle("problem", cards[k].isAProblem);
  });
}
