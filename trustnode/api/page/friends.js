// Pins, vouches and names, and whose accusations they bring.

import { call } from "./api.js";
import { $, abridged, act, count, fill, h, names, peerLink, plain } from "./dom.js";
import { showBlocked } from "./subject.js";

const form = $("#befriending");
let drawn;

export async function readNames() {
  const named = await call("GET", "names").catch(() => null);
  if (!named) return;
  names.clear();
  for (const [id, name] of Object.entries(named)) names.set(id, name);
}

export async function showFriends() {
  let friends, pins;
  try {
    [friends, pins] = await Promise.all([call("GET", "friends"), call("GET", "pins")]);
  } catch (error) {
    fill($("#friends"), h("p.failed", error.message));
    drawn = null;
    return;
  }
  if (drawn === (drawn = JSON.stringify([friends, pins]))) return;
  const draw = (one) => friend(one, pins.includes(one.rater));
  if (friends.length) abridged($("#friends"), friends, 8, draw);
  else fill($("#friends"), h("p.faint", "None yet. A pin is private; a vouch also tells your friends."));
}

function friend({ rater, vouched, through, accusations, silenced }, pinned) {
  const onclick = () => change(() => call("DELETE", `pins?rater=${rater}`));
  const kind = !pinned ? "indirect" : vouched ? "vouched" : "pinned";
  const facts = silenced ? plain(silenced) : [count(accusations, "accusation"), through && [", through ", peerLink(through)]];
  return h(
    "li.entry",
    silenced ? h("span.tag.warn", "silenced") : h(pinned ? "span.tag.good" : "span.tag", kind),
    h("div.grow", peerLink(rater), h("div.faint", [facts].flat(2))),
    pinned && h("button.link", { onclick, ariaLabel: `Remove ${rater}` }, "Remove"),
  );
}

function change(work) {
  return act(form, async () => {
    const outcome = await work();
    await readNames();
    await Promise.all([showFriends(), showBlocked()]);
    return outcome?.published === false ? "Saved, and to be published later." : "";
  });
}

form.onsubmit = (event) => {
  event.preventDefault();
  const { rater, name } = Object.fromEntries(new FormData(form));
  const path = event.submitter.value;
  change(async () => {
    if (name.trim() || path === "names") await call("POST", "names", { rater, name });
    const outcome = path !== "names" && (await call("POST", path, { rater }));
    form.reset();
    return outcome;
  });
};
