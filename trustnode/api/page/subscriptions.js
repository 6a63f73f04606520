// Block lists that others publish.

import { call, changed, query } from "./api.js";
import { card } from "./card.js";
import { $, act, count, cut, h, joined, plain, rows, tell, when } from "./dom.js";
import { noteProgress } from "./start.js";
import { actionButton, say } from "./undo.js";

export const showSubscriptions = card($("#subscriptions"), () => call("GET", "subscriptions"), (all) => {
  rows($("#subscriptions .rows"), all, subscription);
  $("#subscriptions .none").hidden = all.length > 0;
  noteProgress({ subscriptions: all.length > 0 });
});

const size = ({ entries, skipped }) => [count(entries, "entry", "entries"), skipped > 0 && `${count(skipped, "line")} skipped`];

function subscription(one) {
  const { source, name, checked_at: checkedAt, fetched_at: fetchedAt, first_skip: firstSkip, problem, stopped, spared, credit } = one;
  const remove = async () => {
    if (!confirm(`Drop ${source}, with its ${size(one)[0]}?`)) return {}; // no undo: its URL may hold a password
    await call("DELETE", query("subscriptions", { source }));
    return { text: `You no longer subscribe to ${name}.` };
  };
  const age = problem ? fetchedAt && ["copy from ", when(fetchedAt)] : checkedAt && ["checked ", when(checkedAt)];
  return h(
    "li",
    h(
      "div.entry",
      h("strong.grow", { title: source }, cut(name, 48)),
      actionButton("button.link", "Refresh", name, () => subscribe(source)),
      actionButton("button.link", "Remove", name, remove),
    ),
    h("div.faint", joined([...size(one), age])),
    credit && h("div.faint", plain(credit)),
    firstSkip && h("div.faint", `The first skipped is ${firstSkip}.`),
    spared.length > 0 && h("div.faint", `These local networks stay open, though it lists them: ${spared.join(", ")}`),
    stopped && h("p.notice", `It blocks nothing until it is back, since ${stopped}.`),
    problem && h("p.notice", "It could not be refreshed: ", plain(problem)),
  );
}

async function subscribe(source) {
  const one = await call("POST", "subscriptions", { source });
  return { text: `${one.name}: ${one.problem ?? one.stopped ?? size(one).filter(Boolean).join(", ")}.` };
}

/** The form of an offer has no field, and a button that names the list. */
function submit(event) {
  event.preventDefault();
  const form = event.target;
  const source = event.submitter?.value || form.elements.source.value.trim();
  tell(form.querySelector(".outcome"), "Reading the list…");
  act(form, async () => {
    const { text } = await subscribe(source);
    form.reset();
    changed();
    return form.matches(".offer") ? say(text) : text; // an offer is gone once it is taken
  });
}

for (const place of [$("#start-list"), $("#subscriptions .none")]) place.append($("#offer").content.cloneNode(true));
for (const form of document.querySelectorAll("#subscribing, .offer")) form.onsubmit = submit;
