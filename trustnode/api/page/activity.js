// What happened lately, and abuse and refusals over time.

import { call, query } from "./api.js";
import { card } from "./card.js";
import { bars, sum } from "./charts.js";
import { $, h, joined, number, peerLink, plain, subjectLink, update, when } from "./dom.js";
import { table } from "./table.js";
import { showTile } from "./tiles.js";

const spans = $("#trend form");

export const showEvents = table($("#events"), "events", {
  size: 8,
  draw: event,
  none: () => "Nothing yet. Bad ratings, friends' accusations and refused peers appear here.",
});

function event({ kind, at, subject, context, rater, why, times }) {
  const link = subjectLink(subject, context);
  const [colour, ...sentence] = {
    rated: ["own", "You rated ", link, " bad"],
    retracted: ["retracted", "You retracted your ratings of ", link],
    accused: ["friends", rater && peerLink(rater), " accused ", link],
    refused: ["refusals", "Refused ", link],
    would_refuse: ["retracted", "A dry run would refuse ", link],
  }[kind];
  const remarks = joined([why && plain(why), times > 1 && `${number(times)} times`]);
  return h("li.event", h(`i.${colour}`), h("div", sentence, " ", h("span.faint", remarks)), h("span.faint", when(at)));
}

async function readTrend() {
  const span = spans.elements.span.value;
  const zone = Math.round(-new Date().getTimezoneOffset() / 60);
  return { span, steps: await call("GET", query("overview/timeline", { span, zone })) };
}

export const showTrend = card($("#trend"), readTrend, ({ span, steps }) => {
  const format = span === "day" ? { hour: "numeric" } : { month: "short", day: "numeric" };
  const every = span === "week" ? 4 : 6;
  const marks = steps.map(({ start }, index) => {
    const day = new Date(start * 1000);
    const marked = span === "week" ? day.getHours() < 3 || day.getHours() > 21 : index % every === 2;
    return h("span", marked && day.toLocaleString(undefined, format));
  });
  update(
    $("#trend .body"),
    bars(steps, { own: "caught by you", friends: "caught by friends" }),
    bars(steps, { refusals: "refused by your clients" }),
    h("div.marks.faint", marks),
  );
  showTile("abuse", number(sum(steps, "own") + sum(steps, "friends")), `in the past ${span}`);
  showTile("refusals", number(sum(steps, "refusals")), `in the past ${span}`);
});

spans.oninput = () => showTrend(true);
