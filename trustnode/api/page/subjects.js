// The subjects that this node knows of: to browse, and to complete in the search box.

import { call, query } from "./api.js";
import { $, count, cut, fill, h, joined, names, spelled, subjectLink } from "./dom.js";
import { table } from "./table.js";

const TYPING_MS = 150;

const form = $("#search");
const input = form.elements.subject;
const options = $("#completions");
let typing; // answers to earlier typing are dropped

export const showSubjects = table($("#subjects"), "subjects", {
  size: 6,
  draw: (one) => h("li", subjectLink(one.subject, one.context), h("div.faint", facts(one))),
  none: () => "None yet. Subjects that you rate, that friends accuse or that this node manages appear here.",
});

function facts({ context, rated, accusers, statements }) {
  return joined([
    cut(context, 24),
    rated && "you rated it",
    accusers > 0 && count(accusers, "friend accuses it", "friends accuse it"),
    statements > 0 && `${count(statements, "statement")} held`,
  ]);
}

function named(text) {
  const found = [...names].filter(([, name]) => name.toLowerCase().includes(text.toLowerCase()));
  return found.slice(0, 3).map(([subject]) => ({ subject, context: "default" }));
}

function offer(found) {
  fill(options, found.map((one, index) => {
    const onclick = () => {
      input.value = one.subject;
      form.elements.context.value = one.context;
      form.requestSubmit();
    };
    const about = { role: "option", id: `completion-${index}`, onclick };
    return h("li", about, cut(spelled(one.subject), 48), h("span.faint", facts(one)));
  }));
  input.ariaExpanded = String(found.length > 0);
  input.removeAttribute("aria-activedescendant");
}

function close() {
  clearTimeout(typing);
  typing = null;
  offer([]);
}

input.oninput = () => {
  clearTimeout(typing);
  const find = input.value.trim();
  if (!find) return close();
  const mine = (typing = setTimeout(async () => {
    const answer = await call("GET", query("overview/subjects", { find, limit: 8 })).catch(() => null);
    if (mine === typing) offer([...named(find), ...(answer?.rows ?? [])]);
  }, TYPING_MS));
};

input.onkeydown = (event) => {
  const all = [...options.children];
  const marked = all.find((option) => option.ariaSelected === "true");
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === "Escape") close();
  if (event.key === "Enter" && marked) {
    event.preventDefault();
    marked.click();
  }
  if (step && all.length) {
    event.preventDefault();
    const next = marked ? all.at((all.indexOf(marked) + step) % all.length) : all.at(Math.min(step, 0));
    for (const option of all) option.ariaSelected = String(option === next);
    input.setAttribute("aria-activedescendant", next.id);
  }
};

input.onblur = close;
form.addEventListener("submit", close);
options.onmousedown = (event) => event.preventDefault(); // or the blur would take the option away
