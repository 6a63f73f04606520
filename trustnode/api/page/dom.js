// Building elements. Strings only ever become text nodes, so nothing a stranger wrote is markup.

export const $ = (selector) => document.querySelector(selector);

/** `h("p.faint", {title}, ...children)`. Children that are false or null are skipped. */
export function h(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  if (children[0]?.constructor === Object) Object.assign(element, children.shift());
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat().filter((child) => child || child === 0));
  return element;
}

/** Shows the text, or hides the element if there is none. */
export function tell(element, text) {
  fill(element, text && plain(text)).hidden = !text;
}

/** Others' text, with whatever is invisible or could reorder its surroundings spelled out. */
export function plain(text) {
  const spell = (character) => `\\u{${character.codePointAt(0).toString(16)}}`;
  return h("bdi", String(text).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, spell));
}

export const names = new Map(); // what the user calls peers, by ID

export function peerLink(id, context = "") {
  const href = `#${new URLSearchParams({ subject: id, context })}`;
  return h(names.has(id) ? "a" : "a.id", { href, title: id }, plain(names.get(id) ?? id.slice(0, 12)));
}

/** Who, why, when, and through which friend. */
export function accusation({ rater, cause, at, through }) {
  const why = `: ${cause ?? "no cause given"}, ${date(at, "short")}`;
  return h("li", peerLink(rater), why, through && [", through ", peerLink(through)]);
}

/** A box as wide or as high as `share` of its parent. */
export function sized(name, side, share) {
  const box = h(name);
  box.style[side] = `${100 * share}%`;
  return box;
}

export const pairs = (entries) => entries.map(([name, value]) => h("div", h("dt", name), h("dd", value)));

/** The first `most` items, and a button for the rest. The choice outlives a redraw. */
export function abridged(element, items, most, draw) {
  const all = element.dataset.all || items.length <= most;
  const onclick = () => {
    element.dataset.all = "yes";
    abridged(element, items, most, draw);
  };
  const more = !all && h("button.link", { onclick }, `Show all ${number(items.length)}`);
  fill(element, h("ul.rows", (all ? items : items.slice(0, most)).map(draw)), more);
}

/** Runs what a form asks for, with its buttons off, and says how it went. */
export async function act(form, work) {
  const outcome = form.querySelector(".outcome");
  const buttons = form.querySelectorAll("button");
  buttons.forEach((button) => (button.disabled = true));
  try {
    tell(outcome, await work());
    outcome.classList.remove("failed");
  } catch (error) {
    tell(outcome, error.message);
    outcome.classList.add("failed");
  }
  buttons.forEach((button) => (button.disabled = false));
}

export const number = (value, digits = 0) => value.toLocaleString("en", { maximumFractionDigits: digits });

export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

export function date(seconds, timeStyle) {
  return new Date(seconds * 1000).toLocaleString(undefined, { dateStyle: "medium", timeStyle });
}
