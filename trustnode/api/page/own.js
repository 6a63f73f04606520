// What this node has said, what is said of its address, and the end of its key.

import { call } from "./api.js";
import { $, accusation, act, count, cut, fill, h, joined, subjectLink, when } from "./dom.js";
import { table } from "./table.js";

export const showRatings = table($("#ratings"), "ratings", {
  size: 6,
  none: () => "None yet. Look a subject up to rate it, or let a watched client do it for you.",
  draw: ({ subject, context, score, at, cause, lasting, private: kept }) => h(
    "li.entry",
    h(score < 0.5 ? "span.tag.bad" : "span.tag.good", score.toFixed(2)),
    h(
      "div.grow",
      subjectLink(subject, context),
      h("div.faint", joined([cut(context, 24), cause, lasting && "lasting", kept && "private", when(at)])),
    ),
  ),
});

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
