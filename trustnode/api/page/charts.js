// Good and bad, drawn: all ratings over time, one chain of runs, and counts over time.

import { date, h, number, sized } from "./dom.js";

const DAY = 86_400;

/** Good ratings rise from the axis and bad ones hang from it, on one scale. */
export function timeline({ timeline: steps, good, bad }) {
  const most = (kind) => Math.max(...steps.map((step) => step[kind]));
  const [top, bottom] = [most("good"), most("bad")];
  const [start, end] = [steps[0].start, steps.at(-1).end];
  const when = (at) => date(at, end - start < 3600 ? "medium" : end - start < 40 * DAY ? "short" : undefined);
  const half = (kind, peak) => {
    const bars = steps.map((step) => {
      const title = `${when(step.start)} – ${when(step.end)}\n${number(step.good, 1)} good, ${number(step.bad, 1)} bad`;
      return h("div", { title }, step[kind] > 0 && sized(`i.${kind}`, "height", step[kind] / peak));
    });
    const element = sized(`div.half.${kind}s`, "height", peak / (top + bottom));
    element.append(h("span.faint", peak > 0 && number(peak, 1)), ...bars);
    return element;
  };
  const ariaLabel = `${good} good and ${bad} bad ratings from ${when(start)} to ${when(end)}`;
  return [
    h("div.chart", { role: "img", ariaLabel }, half("good", top), half("bad", bottom)),
    h("div.axis.spread.faint", h("span", when(start)), end > start && h("span", when(end))),
    h(
      "p.legend.faint",
      h("span", h("i.good"), `${number(good)} good`),
      h("span", h("i.bad"), `${number(bad)} bad`),
      h("span", "All raters, before any filter. Older times are approximate."),
    ),
  ];
}

/** Runs, oldest first, each as wide as its share of the ratings. */
export function strip(runs) {
  const total = sum(runs, "length");
  const title = runs.map((run) => `${run.length} ${run.good ? "good" : "bad"}`).join(", then ");
  const boxes = runs.map((run) => sized(run.good ? "i.good" : "i.bad", "width", run.length / total));
  return h("span.strip", { role: "img", title }, boxes);
}

/** Stacked bars on a scale of their own. `series` maps each step's keys to what they count. */
export function bars(steps, series) {
  const keys = Object.keys(series);
  const peak = Math.max(...steps.map((step) => keys.reduce((total, key) => total + step[key], 0)));
  const columns = steps.map((step) => {
    const counts = keys.map((key) => `${number(step[key])} ${series[key]}`);
    const title = [`${date(step.start, "short")} – ${date(step.end, "short")}`, ...counts].join("\n");
    return h("div", { title }, keys.map((key) => step[key] > 0 && sized(`i.${key}`, "height", step[key] / peak)));
  });
  const totals = keys.map((key) => `${number(sum(steps, key))} ${series[key]}`);
  return [
    h("p.legend.faint", keys.map((key, index) => h("span", h(`i.${key}`), totals[index]))),
    h("div.bars", { role: "img", ariaLabel: totals.join(", ") }, h("span.faint", peak > 0 && brief(peak)), columns),
  ];
}

export const sum = (items, key) => items.reduce((total, item) => total + item[key], 0);

const brief = (value) => value.toLocaleString("en", { notation: "compact" });
