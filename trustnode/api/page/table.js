// A card with a long list. The node filters it, and sends only the rows that are shown.

import { call, query } from "./api.js";
import { card } from "./card.js";
import { h, number, rows, update } from "./dom.js";

const MANY = 100;
const TYPING_MS = 200;

/**
 * The card may have controls named `find` and `only`. `none(answer)` says what an empty
 * list means, and `also(answer)` shows the rest of an answer. Returns what `card` does.
 */
export function table(element, path, { size, draw, none, also }) {
  const filters = element.querySelector("form.filters");
  const list = h("ul.rows");
  const nothing = h("p.none", "Loading…");
  const place = h("span.faint.grow");
  const more = h("button.link", { onclick: () => turnTo(0, limit === size ? MANY : size) });
  const back = h("button.turn", { ariaLabel: "Previous rows", onclick: () => turnTo(offset - limit) }, "‹");
  const next = h("button.turn", { ariaLabel: "Next rows", onclick: () => turnTo(offset + limit) }, "›");
  const pager = h("div.pager", { hidden: true }, place, more, back, next);
  element.querySelector(".body").append(list, nothing, pager);
  let offset = 0;
  let limit = size;
  let typing;

  const wanted = () => Object.fromEntries(new FormData(filters));
  const read = () => call("GET", query(`overview/${path}`, { ...wanted(), offset, limit }));
  const refresh = card(element, read, show);

  function turnTo(first, most = limit) {
    offset = Math.max(first, 0);
    limit = most;
    return refresh(true);
  }

  function show(answer) {
    const { total } = answer;
    if (offset && offset >= total) return turnTo(Math.floor((total - 1) / limit) * limit);
    const filtered = Object.values(wanted()).some(Boolean);
    rows(list, answer.rows, draw);
    update(nothing, filtered ? "Nothing matches." : none(answer)).hidden = total > 0;
    filters.hidden = !total && !filtered && !filters.contains(document.activeElement);
    pager.hidden = total <= size;
    update(place, `${number(offset + 1)}–${number(offset + answer.rows.length)} of ${number(total)}`);
    update(more, limit === size ? "Show more" : "Show fewer");
    back.disabled = !offset;
    next.disabled = offset + limit >= total;
    return also?.(answer);
  }

  filters.onsubmit = (event) => event.preventDefault();
  filters.oninput = (event) => {
    clearTimeout(typing);
    typing = setTimeout(() => turnTo(0), event.target.name === "find" ? TYPING_MS : 0);
  };
  return refresh;
}

/** Writes each count on its chip, and hides the chips that have none. Returns their sum. */
export function showCounts(element, counts) {
  for (const [name, count] of Object.entries(counts)) {
    const chip = element.querySelector(`.chips [value=${name}]`);
    update(chip.nextElementSibling, number(count));
    chip.parentElement.hidden = !count && !chip.checked;
  }
  return Object.values(counts).reduce((sum, one) => sum + one);
}
