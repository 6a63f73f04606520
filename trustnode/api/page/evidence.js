// The evidence for our own bans, in full and in short. A conviction is published, and a pause is not.

import { bytes, cut, date, h, joined, pairs, percent, plain, sentence, subjectLink, when } from "./dom.js";

const ENDINGS = { ended: "ended", retracted: "retracted", lifted: "lifted", allowed: "overruled" };

export const inForce = ({ state }) => state === "in_force";

export const isPause = ({ outcome }) => outcome === "paused";

/** An IPv6 /64 is one host. */
export const isRange = (subject) => /\/(?!64$)/.test(subject);

/** Only a watcher holds the pause of a range, so the node's rulings do not show it. */
export const isRangePause = (evidence) => isPause(evidence) && isRange(evidence.subject);

export function outcomeTag(evidence) {
  if (!inForce(evidence)) return h("span.tag", `${isPause(evidence) ? "pause" : "conviction"} ${ENDINGS[evidence.state]}`);
  return h(isPause(evidence) ? "span.tag.warn" : "span.tag.bad", evidence.outcome);
}

export const torrentName = ({ torrent }, most) => (torrent ? cut(torrent, most) : "an unnamed torrent");

export const programName = ({ program }) => (program ? cut(program, 40) : "no name given");

/** Says in a line what a host took, and what it showed for that. */
export function inShort({ dealings, reason, lost }) {
  const [largest, ...others] = dealings;
  if (!largest?.sent) return h("div.proof", plain(sentence(reason)), largest?.program && [" It calls itself ", programName(largest), "."]);
  return h("div.proof", { title: sentence(reason) }, joined([
    ["Took ", h("b", bytes(largest.sent)), " of ", torrentName(largest, 60), ` and claimed ${percent(largest.progress)}`],
    largest.program && programName(largest),
    others.length > 0 && `${bytes(lost)} lost in all`,
  ]));
}

/** `shown` is the subject that the page is about. */
export function inFull(evidence, shown) {
  const { subject, reason, status, at, until, lost, dealings, tests } = evidence;
  const ends = inForce(evidence) && until && ["ends ", when(until)];
  const manyHosts = dealings.some(({ host }) => host !== subject);
  return h(
    "li.evidence",
    h("div", outcomeTag(evidence), " ", h("span.faint", joined([subject !== shown && subjectLink(subject), date(at, "short"), ends]))),
    h("p", h("strong", plain(sentence(reason))), " ", plain(status)),
    dealings.map((one) => dealing(one, manyHosts)),
    h("dl.facts", pairs([
      ["Upload lost", bytes(lost)],
      ["Tested", tests.length ? joined(tests.map((test) => date(test, "medium")), "; ") : "never"],
    ])),
    tests.length > 0 && h("p.faint", "In a test, your client drops the peer for a moment. An honest one comes back and shows what it has."),
  );
}

function dealing(one, withHost) {
  const { host, held, sent, progress, first_seen: first, last_seen: last } = one;
  return h(
    "div.dealing",
    h("div", torrentName(one, 200)),
    h("dl.facts", pairs([
      withHost && ["Host", subjectLink(host)],
      ["You sent", h("b", bytes(sent))],
      ["You hold", bytes(held)],
      ["It claimed to have", h("b", percent(progress))],
      ["Its program", programName(one)],
      ["First seen", date(first, "short")],
      ["Last seen", date(last, "short")],
    ].filter(Boolean))),
  );
}
