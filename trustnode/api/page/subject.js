// One subject: its trust under each model, why, and rating it.

import { call, changed } from "./api.js";
import { strip, timeline } from "./charts.js";
import { $, act, count, fill, h, names, number, pairs, plain, sized, spelled, tell } from "./dom.js";
import { showRaters } from "./raters.js";
import { askRuling } from "./ruling.js";

const THIN = 2; // evidence below this is thin, here and on the command line

let shown = null; // what is on the page: question, history, models, answers by model, and me
let chosen = null; // the model that explains itself
let turn = 0; // answers to an earlier search are dropped

export async function lookUp(subject, context) {
  const form = $("#search");
  form.elements.subject.value = subject;
  form.elements.context.value = context;
  shown = null;
  $("#result").hidden = true;
  askRuling(null);
  $("#overview").hidden = Boolean(subject);
  $("#back").hidden = !subject;
  delete $("#raters").dataset.all;
  for (const outcome of document.querySelectorAll("#search .outcome, #rate .outcome")) tell(outcome, "");
  const mine = ++turn;
  if (subject) {
    tell(form.querySelector(".outcome"), "Asking the network…");
    scrollTo(0, 0);
    const question = { subject: await identified(subject), context: context.trim() || null };
    if (mine === turn) await Promise.all([askRuling(question), load(question)]);
    if (shown) $("#ruling").hidden = false; // if it could not be read, it says so
  }
}

/** A peer's ID for its name or its first digits. Anything else is the subject itself. */
async function identified(text) {
  const named = [...names.values()].some((name) => name.toLowerCase() === text.toLowerCase());
  if (!named && !/^[0-9a-f]{8,39}$/i.test(text)) return text;
  const found = await call("GET", `id?${new URLSearchParams({ rater: text })}`).catch(() => null);
  return found?.id ?? text;
}

/** Clients rate hosts in the context bittorrent, so that is shown if the default has nothing. */
async function historyOf(question) {
  const history = await call("POST", "history", question);
  if (question.context || history.raters) return history;
  const other = await call("POST", "history", { ...question, context: "bittorrent" });
  if (other.raters) return other;
  const isIPv6 = /^(ip:)?[\da-f]*:[\da-f:]+$/i.test(question.subject);
  const host = isIPv6 && (await call("POST", "assess", question)); // it falls back on the /64
  return host.raters ? call("POST", "history", { subject: host.subject, context: host.context }) : history;
}

async function load(asked) {
  const mine = ++turn;
  const outcome = $("#search .outcome");
  const asking = [historyOf(asked), call("GET", "models"), call("GET", "status")];
  const answered = await Promise.all(asking).catch((error) => error);
  if (mine !== turn) return;
  outcome.classList.toggle("failed", answered instanceof Error);
  tell(outcome, answered.message);
  if (answered instanceof Error) return;
  const [history, catalogue, status] = answered;
  const models = catalogue.filter((model) => model.runs_on_node);
  const answers = new Map();
  const question = { subject: history.subject, context: history.context };
  shown = { question, history, models, answers, me: status.id };
  chosen ??= status.model;
  showHistory(history);
  showModels();
  showChosen();
  $("#result").hidden = false;
  for (const { name } of [...models].sort((a, b) => (b.name === chosen) - (a.name === chosen))) {
    const answer = await call("POST", "trust", { ...question, model: name }).catch((error) => error);
    if (mine !== turn) return;
    answers.set(name, answer);
    showAnswer(name, answer);
    if (name === chosen) showChosen();
  }
}

/** After a change, wherever on the page it was made. */
export const reload = () => shown && load(shown.question);

function showHistory(history) {
  const ratings = history.good + history.bad;
  const none = history.complete ? "Nobody has rated it" : "No rating was found";
  const facts = ratings ? `${count(ratings, "rating")} by ${count(history.raters, "rater")}` : none;
  const host = history.subject.endsWith("/64") && [", for ", plain(spelled(history.subject))];
  fill($("#facts"), `${facts} in the context `, plain(history.context), host);
  fill($("#timeline"), ratings > 0 && timeline(history));
  $("#behaviour").hidden = $("#witnesses").hidden = !ratings;
}

function showModels() {
  fill($("#models"), shown.models.map(({ name, summary }) => {
    const onclick = () => {
      chosen = name;
      showChosen();
    };
    const parts = [h("span", name), h("span.meter"), h("output", "…")];
    return h("button.model", { value: name, title: summary, onclick }, parts);
  }));
}

// No record, or hardly any, must not look like a good one.
function basis({ raters, evidence }) {
  if (!raters && !evidence) return "unknown";
  return evidence < THIN ? "thin" : "solid";
}

function showAnswer(name, answer) {
  const [, meter, output] = [...$("#models").children].find((row) => row.value === name).children;
  if (answer instanceof Error) return fill(output, "failed");
  const value = answer.value.toFixed(2);
  const known = basis(answer) !== "unknown";
  const bar = value < 0.5 ? "i.bad" : value > 0.5 ? "i.good" : "i";
  fill(meter, known && sized(basis(answer) === "thin" ? "i.thin" : bar, "width", value));
  output.dataset.basis = basis(answer);
  output.title = answer.complete ? "" : "Incomplete: ratings may be missing";
  return fill(output, known ? value : "unknown", !answer.complete && "?");
}

function showFigure(trust) {
  const kind = trust ? basis(trust) : "";
  const value = trust ? trust.value.toFixed(2) : "…";
  const evidence = trust && `${kind === "thin" ? "thin " : ""}evidence ${number(trust.evidence, 1)}`;
  $("#value").dataset.basis = kind;
  fill($("#value"), kind === "unknown" ? kind : value);
  fill($("#model"), chosen, trust && ` · ${kind === "unknown" ? "no ratings" : evidence}`);
}

function showChosen() {
  const answer = shown.answers.get(chosen);
  const trust = answer instanceof Error ? null : answer;
  const { summary, terms = {}, chain = [] } = trust?.explanation ?? {};
  for (const row of $("#models").children) row.ariaPressed = String(row.value === chosen);
  showFigure(trust);
  tell($("#summary"), summary ?? answer?.message);
  $("#incomplete").hidden = shown.history.complete && trust?.complete !== false;
  $("#more").hidden = !chain.length && !Object.keys(terms).length;
  fill($("#chain"), chain.length > 0 && [h("span.faint", "The chain that it judged"), strip(chain)]);
  fill($("#terms"), pairs(Object.entries(terms).map(([name, value]) => [
    name.replaceAll("_", " "),
    typeof value === "number" ? number(value, 3) : plain(value ?? "–"),
  ])));
  showRaters(shown.history, trust, shown.me);
}

const isShown = (question) => JSON.stringify(shown?.question) === JSON.stringify(question);

function rate(score) {
  const rated = shown;
  return act($("#rate"), async () => {
    const { cause, lasting } = $("#rate").elements;
    const remark = { cause: cause.value || null, lasting: lasting.checked };
    const receipt = await call("POST", "report", { ...rated.question, score, ...remark, keep: true });
    changed();
    if (!isShown(rated.question)) return "";
    $("#rate").reset();
    const outcome = receipt.reason
      ? `Saved, and to be delivered later (${receipt.reason}).`
      : `Your rating no. ${receipt.sequence} was committed by ${count(receipt.replicas, "manager")}.`;
    return receipt.warning ? `${outcome} But ${receipt.warning}.` : outcome;
  });
}

$("#retract").onclick = () => {
  const { question } = shown;
  act($("#rate"), async () => {
    const receipts = await call("POST", "retract", question);
    changed();
    if (!isShown(question)) return "";
    return receipts.length ? "Your ratings of it are taken back." : "You have no rating of it here.";
  });
};
for (const button of document.querySelectorAll("#rate button[value]")) {
  button.onclick = () => rate(Number(button.value));
}
$("#rate").onsubmit = (event) => {
  event.preventDefault();
  rate(event.target.elements.score.valueAsNumber);
};
$("#discounted").onchange = showChosen;
