// What a subject's page leads with: whether it is blocked, our evidence, and what it is taking now.
// All of that is on the node, so it shows before the network has answered.

import { call, query } from "./api.js";
import { liftButton, unblockButton } from "./blocks.js";
import { card } from "./card.js";
import { connectedPeer } from "./connected.js";
import { $, abridged, accusation, date, h, names, plain, rows, sentence, spelled, update } from "./dom.js";
import { inForce, inFull, isPause, isRange, isRangePause } from "./evidence.js";

let asked = null;

export const showRuling = card($("#ruling"), read, show);

const isAddress = (subject) => /^ip:[\da-f.:/]+$/.test(subject);

/** Takes null when no subject is looked up. */
export function askRuling(question) {
  const usual = [null, "default", "bittorrent"].includes(question?.context); // rulings hear these together
  asked = question && { subject: question.subject, context: usual ? null : question.context };
  for (const part of document.querySelectorAll("#ruling, #blocked, #grounds, #taking")) part.hidden = true;
  update($("#subject"), question && plain(question.subject));
  delete $("#evidence").dataset.all;
  return showRuling(true);
}

function show(answer) {
  if (!answer) return;
  const { ruling, evidence, peers } = answer;
  const { subject } = ruling;
  const name = names.has(subject) && [" ", h("span.tag", plain(names.get(subject)))];
  update($("#subject"), plain(isAddress(subject) ? spelled(subject) : subject), name);
  showVerdict(ruling, evidence.filter(inForce), asked.context);
  abridged($("#evidence"), evidence, 2, (one) => inFull(one, subject));
  rows($("#taking .rows"), peers, connectedPeer);
  $("#grounds").hidden = !evidence.length;
  $("#taking").hidden = !peers.length;
  if ($("#ruling").hidden) $("#scores").open = !isAddress(subject); // then it is the user's to open
  $("#ruling").hidden = false;
}

async function read() {
  if (!asked) return null;
  const ruling = await call("POST", "blocked", asked);
  if (!isAddress(ruling.subject)) return { ruling, evidence: [], peers: [] };
  const [evidence, found] = await Promise.all([
    call("GET", query("evidence", { address: ruling.subject })),
    call("GET", query("overview/peers", { find: ruling.subject })),
  ]);
  const peers = found.rows.filter(({ dealing }) => isRange(ruling.subject) || holds(dealing.host, ruling.subject));
  return { ruling, evidence, peers };
}

function showVerdict(ruling, evidence, context) {
  const { subject, blocked, reason, listed, accusers, basis, until, range } = ruling;
  const own = !range && evidence.find((one) => !isRangePause(one) && holds(one.subject, subject));
  const rangePause = !listed && evidence.find((one) => isRangePause(one) && (one.subject === subject || !isRange(subject)));
  const question = { subject: own ? own.subject : subject, context };
  if (listed === "deny" && own && isPause(own)) {
    say("warn", "Paused", pauseInWords(own), unblockButton(question, "Lift"));
  } else if (blocked) {
    const end = until ? `It lapses on ${date(until, "short")}.` : basis && "It lasts until it is retracted.";
    const others = basis === "own" && !range ? [] : accusers; // the reason tells of our own rating
    say("bad", "Blocked", [plain(sentence(reason)), h("ul.accusations", others.map(accusation)), h("div", end)], unblockButton(question));
  } else if (rangePause) {
    const title = rangePause.subject === subject ? "Paused" : `Paused with its range, ${spelled(rangePause.subject)}`;
    say("warn", title, pauseInWords(rangePause), liftButton(rangePause));
  } else {
    say("good", "Not blocked", plain(sentence(reason)));
  }
  $("#blocked").hidden = !blocked && !isAddress(subject);
}

function say(kind, title, words, button) {
  update($("#blocked"), h("div.grow", h("strong", title), h("div", words)), button).className = `notice ${kind}`;
}

const pauseInWords = ({ until }) => `Your clients refuse it until ${date(until, "short")}.`;

/** The node gives an IPv6 address the evidence of its /64, which is what was banned. */
const holds = (host, subject) => host === subject || (host.endsWith("/64") && !subject.includes("/"));
