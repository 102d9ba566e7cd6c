// The site as the server last told it. The server holds the work; this only mirrors it.

import { demand } from "./api.js";

export const store = {
  site: null,
  onChange: () => {},

  take(site) {
    if (site) this.site = site;
    this.onChange();
    return Boolean(site);
  },

  /** Edits go one at a time, in the order in which they were made. */
  edit(verb, details = {}) {
    this.pending = this.pending.then(async () => this.take(await demand("edit", { verb, ...details })));
    return this.pending;
  },
  pending: Promise.resolve(),
};
