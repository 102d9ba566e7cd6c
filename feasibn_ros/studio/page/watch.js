// The Watch view: real robots, as they are now.

import { POLL_PATIENCE, ask, demand } from "./api.js";
import { byId, hint, section, show } from "./dom.js";
import { showRegions } from "./floor.js";
import { Run } from "./run.js";
import { store } from "./store.js";

const POLL = 200; // ms
const run = new Run((verb, details) => demand("command", { verb, ...details }));
let visit = null;

export const watch = {
  get badge() {
    return store.site.has_ros ? "LIVE: REAL ROBOTS" : "";
  },

  async render() {
    const mine = (visit = {});
    showRegions(store.site);
    show(byId("overlay"));
    if (!store.site.has_ros) {
      return show(byId("panel"), section("Real robots", hint("To see and command them, start the studio with --ros.")));
    }
    show(byId("panel"), run.robots, run.sender, run.orders);
    show(byId("bottom"), run.timeline);
    byId("bottom").hidden = false;
    while (mine === visit) {
      const answer = await ask("watch", { since: run.next }, POLL_PATIENCE);
      if (mine !== visit) return;
      if (!answer.status) run.take(answer);
      if (!answer.frames || answer.is_latest) run.showAt(run.end);
      if (!answer.frames || answer.is_latest) await new Promise((resolve) => setTimeout(resolve, POLL));
    }
  },

  leave() {
    visit = null;
  },
};
