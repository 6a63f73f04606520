// The allow and deny lists.

import { call, changed, query } from "./api.js";
import { $, act, cut, h, joined, spelled, subjectLink, when } from "./dom.js";
import { table } from "./table.js";
import { actionButton } from "./undo.js";

const form = $("#listing");

export const showLists = table($("#lists"), "lists", {
  size: 5,
  draw: entry,
  none: () => "Both are empty. They overrule trust, on this node only.",
});

export const putEntry = (one) => call("POST", "lists?brief=true", one);

export const removeEntry = (target) => call("DELETE", query("lists", { target, brief: true }));

function entry(one) {
  const { list, target, note, expires } = one;
  const undo = () => putEntry(one).then(() => ({ text: `${spelled(target)} is back on your ${list} list.` }));
  const remove = async () => {
    await removeEntry(target);
    return { text: `${spelled(target)} is off your ${list} list.`, undo };
  };
  const remarks = joined([note && cut(note, 80), expires && ["ends ", when(expires)]]);
  return h(
    "li.entry",
    h(list === "allow" ? "span.tag.good" : "span.tag.bad", list),
    h("div.grow", subjectLink(target), h("div.faint", remarks)),
    actionButton("button.link", "Remove", target, remove),
  );
}

form.onsubmit = (event) => {
  event.preventDefault();
  const { target, note, seconds } = Object.fromEntries(new FormData(form));
  const expires = seconds ? Date.now() / 1000 + Number(seconds) : null;
  act(form, async () => {
    await putEntry({ list: event.submitter.value, target, note, expires });
    form.reset();
    changed();
  });
};
