// Upload over time: what went to honest peers, and what was lost to drainers.

import { card } from "./card.js";
import { bars, marks, readSteps, sum } from "./charts.js";
import { $, bytes, h, percent, update } from "./dom.js";

const STEPS = { day: "an hour", week: "six hours", month: "a day" };

const spans = $("#upload form");

export const showUpload = card($("#upload"), () => readSteps("uploads", spans), ({ span, steps }) => {
  const [honest, lost] = [sum(steps, "honest"), sum(steps, "lost")];
  update($("#upload .body"), honest + lost === 0 ? h("p.none", `None seen in the past ${span}.`) : [
    bars(steps, { honest: "to honest peers", lost: "lost to drainers" }, bytes),
    marks(steps, span),
    h("p.faint", `Drainers took ${percent(lost / (honest + lost))} of it. Each bar is ${STEPS[span]}. Upload counts as honest until its taker is caught.`),
  ]);
});

spans.oninput = () => showUpload(true);
