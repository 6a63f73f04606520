// Adding, testing and removing a client. A password is sent once, and wiped when its dialog closes.

import { call, changed, query } from "./api.js";
import { $, act, sentence, tell } from "./dom.js";
import { actionButton, say } from "./undo.js";

export const KINDS = { qbittorrent: "qBittorrent", transmission: "Transmission" };

const USUAL_URLS = { qbittorrent: "http://127.0.0.1:8080", transmission: "http://127.0.0.1:9091" };

const dialog = $("#adding");
const form = $("#adding form");
const outcome = $("#adding .outcome");

/** Takes the reason why no client can be added, or null. */
export function showHindrance(reason) {
  tell($("#cannot-add"), reason && sentence(reason));
  for (const part of form.querySelectorAll(".fields, button[value]")) part.hidden = Boolean(reason);
}

export function clientButtons({ url, cannot_remove: fixed }) {
  const test = async () => ({ text: inWords(await call("POST", "clients/retest", { url })) });
  const remove = async () => {
    if (!confirm(`Stop watching ${url}? Our bans are taken out of it, and its login is forgotten.`)) return {};
    const { warning } = await call("DELETE", query("clients", { url }));
    return { text: warning ?? `${url} is no longer watched.`, failed: Boolean(warning) };
  };
  return [actionButton("button.link", "Test", url, test), !fixed && actionButton("button.link", "Remove", url, remove)];
}

function inWords({ kind, version, limits }) {
  const but = limits.length ? ` But ${limits.join("; ")}.` : "";
  return `It works: ${KINDS[kind]} ${version} answered.${but}`;
}

function typed() {
  const fields = [...form.elements].filter(({ name }) => name);
  const values = Object.fromEntries(fields.map(({ name, type, checked, value }) => [name, type === "checkbox" ? checked : value]));
  return { ...values, url: values.url.trim() };
}

form.onsubmit = (event) => {
  event.preventDefault();
  const path = event.submitter.value;
  outcome.classList.remove("failed");
  tell(outcome, "Calling the client…");
  act(form, async () => {
    const found = await call("POST", path, typed());
    if (path === "clients/test") return inWords(found);
    dialog.close();
    say(`${KINDS[found.kind]} ${found.version} is now watched.`);
    changed();
    return "";
  });
};

form.oninput = ({ target }) => {
  const { kind, url } = form.elements;
  if (target === kind && Object.values(USUAL_URLS).includes(url.value)) url.value = USUAL_URLS[kind.value];
  tell(outcome, ""); // it was about other values
};

for (const button of document.querySelectorAll(".add-client")) button.onclick = () => dialog.showModal();

$("#adding .cancel").onclick = () => dialog.close();

dialog.oncancel = () => !$("#adding .cancel").disabled; // it stays open for the answer to a call

dialog.onclose = () => {
  form.reset();
  tell(outcome, "");
};
