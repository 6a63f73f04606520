// The allow and deny lists.

import { call } from "./api.js";
import { $, abridged, act, date, fill, h, plain } from "./dom.js";
import { showBlocked } from "./subject.js";

const form = $("#listing");
let drawn;

export async function showLists() {
  let entries;
  try {
    entries = await call("GET", "lists");
  } catch (error) {
    fill($("#lists"), h("p.failed", error.message));
    drawn = null;
    return;
  }
  if (drawn === (drawn = JSON.stringify(entries))) return;
  if (entries.length) abridged($("#lists"), entries, 8, entry);
  else fill($("#lists"), h("p.faint", "Both are empty. They overrule trust, on this node only."));
}

function entry({ list, target, note, expires }) {
  const onclick = () => change("DELETE", `lists?${new URLSearchParams({ target })}`);
  const remarks = [note, expires && `until ${date(expires, "short")}`].filter(Boolean).join(" · ");
  return h(
    "li.entry",
    h(list === "allow" ? "span.tag.good" : "span.tag.bad", list),
    h("div.grow", plain(target), remarks && h("div.faint", plain(remarks))),
    h("button.link", { onclick, ariaLabel: `Remove ${target}` }, "Remove"),
  );
}

function change(method, path, body) {
  return act(form, async () => {
    await call(method, path, body);
    if (body) form.reset();
    await Promise.all([showLists(), showBlocked()]);
  });
}

form.onsubmit = (event) => {
  event.preventDefault();
  const { target, note, seconds } = Object.fromEntries(new FormData(form));
  const expires = seconds ? Date.now() / 1000 + Number(seconds) : null;
  change("POST", "lists", { list: event.submitter.value, target, note, expires });
};
