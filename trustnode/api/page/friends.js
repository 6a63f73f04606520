// Pins, vouches and names, and whose accusations they bring.

import { call, changed } from "./api.js";
import { card } from "./card.js";
import { $, abridged, act, count, h, names, peerLink, plain, sentence, update } from "./dom.js";
import { actionButton } from "./undo.js";

const AS_MEMBER = ["inviter", "guest", "member"]; // these have a card of their own

const form = $("#befriending");

export async function readNames() {
  const named = await call("GET", "names").catch(() => null);
  if (!named) return;
  names.clear();
  for (const [id, name] of Object.entries(named)) names.set(id, name);
}

const read = () => Promise.all([call("GET", "friends"), call("GET", "pins")]);

export const showFriends = card($("#friends"), read, ([friends, pins]) => {
  const all = friends.filter((one) => urgency(one) || !AS_MEMBER.includes(one.heard_as)).map((one) => ({ ...one, pinned: pins.includes(one.rater) }));
  all.sort((one, other) => urgency(other) - urgency(one));
  if (all.length) abridged($("#friends .body"), all, 6, friend);
  else update($("#friends .body"), h("p.none", friends.length ? "None besides the members." : "None yet. You block whoever your friends catch."));
});

/** Those that need the user come first, since a long list is abridged. */
const urgency = ({ held, silenced, warnings }) => (held ? 2 : Number(Boolean(silenced) || warnings.length > 0));

function friend({ rater, name, pinned, vouched, heard_as, through, accusations, silenced, held, warnings }) {
  const called = name ?? rater.slice(0, 12);
  const undo = () => call("POST", vouched ? "vouches" : "pins", { rater }).then(() => ({ text: `${called} is your friend again.` }));
  const remove = () => call("DELETE", `pins?rater=${rater}`).then(() => ({ text: `${called} is no longer your friend.`, undo }));
  const accept = () => call("POST", "accept", { rater }).then(({ accepted }) => ({ text: `${count(accepted, "ban")} of ${called} let in.` }));
  const kind = heard_as === "friend" ? "indirect" : heard_as;
  const facts = silenced ? plain(silenced) : [count(accusations, "accusation"), through && [", through ", peerLink(through)]];
  return h(
    "li.entry",
    h(
      "div.grow",
      peerLink(rater),
      " ",
      silenced ? h("span.tag.warn", "silenced") : h(pinned ? "span.tag.good" : "span.tag", kind),
      h("div.faint", facts),
      warnings.map((warning) => h("div.warning", plain(sentence(warning)))),
      held > 0 && actionButton("button.small", "Accept", `the held bans of ${called}`, accept),
    ),
    h("button.link", { onclick: () => rename(rater, name), ariaLabel: `Name ${rater}` }, name ? "Rename" : "Name"),
    pinned && actionButton("button.link", "Remove", rater, remove),
  );
}

export function rename(rater, name) {
  form.closest("details").open = true;
  form.elements.rater.value = rater;
  form.elements.name.value = name ?? "";
  form.elements.name.select();
  form.elements.name.focus();
  form.dataset.naming = rater;
}

/** Enter presses the first button, which must not pin a rater that is only being named. */
form.onkeydown = (event) => {
  if (event.key !== "Enter" || !event.target.matches("input") || form.dataset.naming !== form.elements.rater.value) return;
  event.preventDefault();
  form.requestSubmit(form.querySelector("[value=names]"));
};

form.onsubmit = (event) => {
  event.preventDefault();
  const { rater, name } = Object.fromEntries(new FormData(form));
  const path = event.submitter.value;
  act(form, async () => {
    if (name.trim() || path === "names") await call("POST", "names", { rater, name });
    const outcome = path !== "names" && (await call("POST", path, { rater }));
    form.reset();
    delete form.dataset.naming;
    changed();
    return outcome.published === false ? "Saved, and to be published later." : "";
  });
};
