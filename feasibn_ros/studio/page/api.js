// Talking to the studio's server, and telling the user when that fails.

import { button, byId, show } from "./dom.js";

const PATIENCE = 60_000; // ms
export const POLL_PATIENCE = 3000;

/** Resolves to the answer. It has `status` and `error` if the request was refused or never arrived. */
export async function ask(name, body = {}, patience = PATIENCE) {
  try {
    const options = { method: "POST", body: JSON.stringify(body), signal: AbortSignal.timeout(patience) };
    const response = await fetch(`api/${name}`, options);
    setLost(response.status === 403);
    if (response.status === 403 || response.status >= 500) return { status: response.status, error: await response.text() };
    return response.ok ? await response.json() : { status: response.status, ...(await response.json()) };
  } catch {
    setLost(true);
    return { status: -1, error: "The studio did not answer." };
  }
}

/** As `ask`, but a refusal is shown, and resolves to null. */
export async function demand(name, body) {
  const answer = await ask(name, body);
  tell(answer.status ? answer.error : null);
  return answer.status ? null : answer;
}

export function tell(message, ...buttons) {
  byId("notice").hidden = !message;
  show(byId("notice"), message, buttons, button("Close", () => tell(null)));
}

function setLost(isLost) {
  byId("lost").hidden = !isLost;
  document.body.classList.toggle("lost", isLost);
}
