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
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Shows the text, or hides the element if there is none. */
export function tell(element, text) {
  update(element, text && plain(text)).hidden = !text;
}

/** Others' text, with whatever is invisible or could reorder its surroundings spelled out. */
export function plain(text) {
  const spell = (character) => `\\u{${character.codePointAt(0).toString(16)}}`;
  return h("bdi", String(text).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, spell));
}

/** The same, cut to so many characters. The whole shows on hover. */
export function cut(text, most) {
  const characters = [...text];
  return characters.length <= most ? plain(text) : h("span", { title: text }, plain(characters.slice(0, most - 1).join("")), "…");
}

export const names = new Map(); // what the user calls peers, by ID

export const me = { id: null }; // this node

/** Its name, or the start of its ID. */
export const called = (id) => names.get(id) ?? id.slice(0, 12);

export function peerLink(id, context = "") {
  const href = `#${new URLSearchParams({ subject: id, context })}`;
  return h(names.has(id) ? "a" : "a.id", { href, title: id }, cut(called(id), 24));
}

/** An address needs no `ip:` before it. */
export const spelled = (subject) => names.get(subject) ?? subject.replace(/^ip:(?=[\da-f.:/]+$)/, "");

export function subjectLink(subject, context = "") {
  const href = `#${new URLSearchParams({ subject, context })}`;
  return h("a.subject", { href }, cut(spelled(subject), 48));
}

/** The parts that are there, with something between them. */
export const joined = (parts, between = " · ") => parts.filter(Boolean).map((part, index) => [index > 0 && between, part]);

/** Who, why, when, and through which friend. */
export function accusation({ rater, cause, at, through }) {
  const why = `: ${cause ?? "no cause given"}, ${date(at, "short")}`;
  return h("li", rater === me.id ? "You" : peerLink(rater), why, through && [", through ", peerLink(through)]);
}

/** A box as wide or as high as `share` of its parent. */
export function sized(name, side, share) {
  const box = h(name);
  box.style[side] = `${100 * share}%`;
  return box;
}

export const pairs = (entries) => entries.map(([name, value]) => h("div", h("dt", name), h("dd", value)));

/** Draws one row for each item. A row that is there already stays, with its focus and selection. */
export function rows(list, items, draw) {
  const named = JSON.stringify([...names]);
  const old = [...list.children];
  const wanted = items.map((item) => {
    const drawnFrom = JSON.stringify(item) + named;
    const index = old.findIndex((row) => row.drawnFrom === drawnFrom);
    return index < 0 ? Object.assign(draw(item), { drawnFrom }) : old.splice(index, 1)[0];
  });
  for (const row of old) row.remove();
  wanted.forEach((row, index) => row === list.children[index] || list.insertBefore(row, list.children[index] ?? null));
}

/** Fills an element unless that would change nothing. */
export function update(element, ...children) {
  const fresh = fill(element.cloneNode(), ...children);
  if (!fresh.isEqualNode(element)) element.replaceChildren(...fresh.childNodes);
  return element;
}

/** The first `most` items, and a button for the rest. The choice outlives a redraw. */
export function abridged(element, items, most, draw) {
  const all = element.dataset.all || items.length <= most;
  const onclick = () => {
    element.dataset.all = "yes";
    abridged(element, items, most, draw);
  };
  if (!element.querySelector(".rows")) fill(element, h("ul.rows"), h("button.link"));
  const [list, more] = element.children;
  rows(list, all ? items : items.slice(0, most), draw);
  Object.assign(update(more, `Show all ${number(items.length)}`), { onclick, hidden: Boolean(all) });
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

export const count = (value, noun, nouns = `${noun}s`) => `${number(value)} ${value === 1 ? noun : nouns}`;

const BYTE_UNITS = ["B", "kB", "MB", "GB", "TB", "PB"];

/** Three digits at most, in units of 1,000. */
export function bytes(value) {
  const rounded = Number(value.toPrecision(3));
  const power = Math.max(BYTE_UNITS.findLastIndex((_, index) => rounded >= 1000 ** index), 0);
  return `${number(rounded / 1000 ** power, 2)}\u00a0${BYTE_UNITS[power]}`;
}

/** Only none is 0%, and only all is 100%. */
export function percent(share) {
  if (share > 0 && share < 0.001) return "under 0.1%";
  return `${number(share < 1 ? Math.min(100 * share, 99.9) : 100, 1)}%`;
}

/** Makes a sentence of a clause. */
export const sentence = (clause) => clause && `${clause[0].toUpperCase()}${clause.slice(1).replace(/\.?$/, ".")}`;

export function date(seconds, timeStyle) {
  return new Date(seconds * 1000).toLocaleString(undefined, { dateStyle: "medium", timeStyle });
}

const UNITS = [["day", 86_400], ["hour", 3600], ["minute", 60]];

/** "3 hours ago" or "in 6 days". `tick` keeps it true. */
export function when(at) {
  return h("time", { at, title: date(at, "medium") }, fromNow(at));
}

export function tick() {
  for (const time of document.querySelectorAll("time")) update(time, fromNow(time.at));
}

function fromNow(at) {
  const seconds = at - Date.now() / 1000;
  const [unit, length] = UNITS.find(([, one]) => Math.abs(seconds) >= one) ?? [];
  if (!unit) return "just now";
  const span = count(Math.round(Math.abs(seconds) / length), unit);
  return seconds < 0 ? `${span} ago` : `in ${span}`;
}
