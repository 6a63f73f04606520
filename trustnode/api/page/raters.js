// A subject's raters, with what the chosen model made of each.

import { strip } from "./charts.js";
import { $, abridged, date, fill, h, number, peerLink, plain } from "./dom.js";

export function showRaters(history, trust, me) {
  const { counted = [], left_out: leftOut = [] } = trust?.explanation ?? {};
  const raters = new Map(); // those left out, then the heaviest, then the latest
  const add = (rater, facts) => raters.set(rater, { rater, ...raters.get(rater), ...facts });
  for (const { rater, reason } of leftOut) add(rater, { against: reason ?? "" });
  for (const { rater, weight, reason } of counted) add(rater, { weight, reason });
  for (const own of history.histories) add(own.rater, own);
  const rows = [...raters.values()].filter((row) => !$("#discounted").checked || "against" in row);
  const cut = history.raters > history.histories.length;
  fill($("#heard"), [
    trust && `as ${trust.model} sees them`,
    cut && `; histories of the latest ${number(history.histories.length)}`,
  ]);
  fill($("#raters"));
  if (rows.length) abridged($("#raters"), rows, 10, (row) => rater(row, history.context, me));
  else fill($("#raters"), h("p.faint", "Nobody."));
}

function rater(row, context, me) {
  const weighed = typeof row.weight === "number";
  return h(
    "li.rater",
    h("div", peerLink(String(row.rater), context), row.rater === me && h("span.tag", "you")),
    h("div", row.chain && [
      strip(row.chain),
      h("div.faint", `${number(row.good)} good, ${number(row.bad)} bad · ${date(row.last)}`),
    ]),
    h(
      "div.why",
      "against" in row && h("span.tag.warn", weighed ? "discounted" : "left out"),
      weighed && h("span.tag", `weight ${row.weight.toFixed(2)}`),
      h("span.faint", plain(row.against ?? row.reason ?? "")),
    ),
  );
}
