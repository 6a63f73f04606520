// What this node has said, what is said of its address, and the end of its key.

import { call } from "./api.js";
import { $, abridged, accusation, act, count, date, fill, h, names, plain } from "./dom.js";

export async function showRatings() {
  if (!$("#own").open) return;
  try {
    const ratings = (await call("GET", "ratings")).reverse();
    if (ratings.length) abridged($("#ratings"), ratings, 8, rating);
    else fill($("#ratings"), h("p.faint", "None yet."));
  } catch (error) {
    fill($("#ratings"), h("p.failed", error.message));
  }
}

function rating({ subject, context, score, at, cause, lasting, private: kept }) {
  const href = `#${new URLSearchParams({ subject, context })}`;
  const remarks = [date(at, "short"), cause, lasting && "lasting", kept && "private"];
  return h(
    "li.entry",
    h(score < 0.5 ? "span.tag.bad" : "span.tag.good", score.toFixed(2)),
    h("div.grow", h("a", { href }, plain(names.get(subject) ?? subject)), h("div.faint", remarks.filter(Boolean).join(" · "))),
  );
}

$("#own").ontoggle = showRatings;

$("#standing").onsubmit = (event) => {
  event.preventDefault();
  act(event.target, async () => {
    fill($("#accusations"));
    const { subject, accusers, accusations, complete } = await call("POST", "standing", {});
    fill($("#accusations"), accusations.map(accusation));
    const doubt = complete ? "" : " Not all managers could be read.";
    return `${subject} is accused by ${accusers ? count(accusers, "rater") : "nobody"}.${doubt}`;
  });
};

$("#revoke").onsubmit = (event) => {
  event.preventDefault();
  act(event.target, async () => {
    const { published } = await call("POST", "revoke", { id: event.target.elements.peer.value.trim() });
    return published ? "The key is revoked." : "Saved, and to be published later.";
  });
};
