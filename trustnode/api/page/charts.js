// Good and bad, drawn: all ratings over time, one chain of runs, and counts over time.

import { call, query } from "./api.js";
import { date, h, number, sized } from "./dom.js";

const DAY = 86_400;
const MARKS = { day: { hour: "numeric" }, week: { weekday: "short" }, month: { month: "short", day: "numeric" } };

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

/** Reads steps for the period that a form has chosen. */
export async function readSteps(path, form) {
  const span = form.elements.span.value;
  const zone = Math.round(-new Date().getTimezoneOffset() / 60);
  return { span, steps: await call("GET", query(`overview/${path}`, { span, zone })) };
}

/** Stacked bars on a scale of their own. `series` maps each step's keys to what they count. */
export function bars(steps, series, spell = number) {
  const keys = Object.keys(series);
  const top = roundUp(Math.max(...steps.map((step) => keys.reduce((total, key) => total + step[key], 0))));
  const columns = steps.map((step) => {
    const counts = keys.map((key) => `${spell(step[key])} ${series[key]}`);
    const title = [`${date(step.start, "short")} – ${date(step.end, "short")}`, ...counts].join("\n");
    return h("div", { title }, keys.map((key) => step[key] > 0 && sized(`i.${key}`, "height", step[key] / top)));
  });
  const totals = keys.map((key) => [h("b", spell(sum(steps, key))), ` ${series[key]}`]);
  const ariaLabel = keys.map((key) => `${spell(sum(steps, key))} ${series[key]}`).join(", ");
  const scale = h("p.scale.faint", [top, top / 2, 0].map((value) => h("span", value ? spell(value) : "0")));
  return [
    h("p.legend.faint", keys.map((key, index) => h("span", h(`i.${key}`), totals[index]))),
    h("div.bars", { role: "img", ariaLabel }, scale, columns),
  ];
}

/** The next round number whose half is round too. */
function roundUp(peak) {
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  const tops = [12, 16, 20, 30, 40, 60, 80, 100].map((tenths) => (tenths * power) / 10);
  return tops.find((top) => top >= peak && top % 2 === 0);
}

/** The times under a chart of bars. */
export function marks(steps, span) {
  return h("div.marks.faint", steps.map(({ start }, index) => {
    const day = new Date(start * 1000);
    const marked = span === "week" ? Math.abs(day.getHours() - 12) < 3 : index % 6 === 2;
    return h("span", marked && day.toLocaleString(undefined, MARKS[span]));
  }));
}

export const sum = (items, key) => items.reduce((total, item) => total + item[key], 0);
