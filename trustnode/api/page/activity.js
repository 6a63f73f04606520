// What happened lately, and abuse and refusals over time.

import { card } from "./card.js";
import { bars, marks, readSteps, sum } from "./charts.js";
import { $, cut, h, number, peerLink, subjectLink, update, when } from "./dom.js";
import { table } from "./table.js";
import { showTile } from "./tiles.js";

const spans = $("#trend form");

export const showEvents = table($("#events"), "events", {
  size: 8,
  draw: event,
  none: () => "Nothing yet. Bad ratings, pauses, friends' accusations and refused peers appear here.",
});

function event({ kind, at, subject, context, rater, why, times }) {
  const link = subjectLink(subject, context);
  const [colour, ...sentence] = {
    rated: ["own", "You rated ", link, " bad"],
    paused: ["paused", "You paused ", link],
    retracted: ["retracted", "You retracted your ratings of ", link],
    accused: ["friends", rater && peerLink(rater), " accused ", link],
    refused: ["refusals", "Refused ", link],
    would_refuse: ["retracted", "A dry run would refuse ", link],
  }[kind];
  const remarks = [why && [" · ", cut(why, 120)], times > 1 && ` · ${number(times)} times`];
  return h("li.event", h(`i.${colour}`), h("div", sentence, h("span.faint", remarks)), h("span.faint", when(at)));
}

export const showTrend = card($("#trend"), () => readSteps("timeline", spans), ({ span, steps }) => {
  const abuse = sum(steps, "own") + sum(steps, "friends");
  const refusals = sum(steps, "refusals");
  update($("#trend .body"), abuse + refusals === 0 ? h("p.none", `None in the past ${span}.`) : [
    bars(steps, { own: "caught by you", friends: "caught by friends" }),
    bars(steps, { refusals: "refused by your clients" }),
    marks(steps, span),
  ]);
  showTile("abuse", number(abuse), `in the past ${span}`);
  showTile("refusals", number(refusals), `in the past ${span}`);
});

spans.oninput = () => showTrend(true);
