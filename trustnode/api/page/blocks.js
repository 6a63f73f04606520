// Who is blocked, why and by whom, and letting them back in.

import { call, query } from "./api.js";
import { card } from "./card.js";
import { $, called, count, cut, h, joined, me, number, peerLink, rows, spelled, subjectLink, tell, update, when } from "./dom.js";
import { inForce, inShort, isPause, outcomeTag } from "./evidence.js";
import { putEntry, removeEntry } from "./lists.js";
import { noteProgress } from "./start.js";
import { showCounts, table } from "./table.js";
import { showTile } from "./tiles.js";
import { actionButton } from "./undo.js";

const STALE = "The network is out of reach, so this rests on what your friends last said.";
const UNKNOWN = "The block list is not known: the network has never been in reach, or this machine's clock is wrong.";

export const showBlocks = table($("#blocks"), "blocks", { size: 8, draw: block, none, also: summary });

const readRanges = () => call("GET", query("overview/evidence", { only: "ranges", limit: 100 }));

export const showPausedRanges = card($("#ranges"), readRanges, (answer) => {
  const paused = answer.rows.filter(inForce);
  rows($("#ranges .rows"), paused, (pause) => pauseRow(pause, liftButton(pause)));
  $("#ranges").hidden = !paused.length;
});

function none({ stale, unknown, subscribed }) {
  if (stale || unknown) return "No block is known here, but there may be some.";
  if (subscribed) return "Only the addresses on your subscribed lists are blocked.";
  return "Nobody is blocked. Abusers appear here when your clients or your friends catch them.";
}

function summary({ counts, stale, unknown, subscribed }) {
  const total = showCounts($("#blocks"), counts);
  const listed = subscribed > 0 && count(subscribed, "subscribed entry", "subscribed entries");
  tell($("#doubt"), unknown ? UNKNOWN : stale && STALE);
  update($("#besides"), listed && `as well as ${listed}`);
  noteProgress({ blocks: total > 0 });
  if (unknown || (stale && !total)) showTile("blocks", "?", "not known", true);
  else if (stale) showTile("blocks", number(total), "may be out of date", true);
  else showTile("blocks", number(total), subscribed ? `+ ${number(subscribed)} subscribed` : "right now");
}

function block({ subject, basis, accusers, note, until, hosts, evidence }) {
  const pause = basis === "deny" && evidence.find(isPause);
  if (pause) return pauseRow(pause, unblockButton({ subject }, "Lift"));
  const conviction = evidence.find((one) => one.subject === subject && !isPause(one));
  const causes = [...new Set(accusers.map(({ cause }) => cause ?? "rated bad"))];
  const tags = causes.length ? causes.map((cause) => h("span.tag.bad", cause)) : h("span.tag", basis === "deny" ? "denied" : "subscribed");
  const latest = Math.max(...accusers.map(({ at }) => at));
  const source = accusers.length ? ["by ", joined(accusers.map(accuser), ", ")] : note ? cut(note, 80) : "by you";
  return h(
    "li.block",
    h("div", subjectLink(subject)),
    h("div.reason", conviction ? outcomeTag(conviction) : tags, h("span", source, conviction && ", published"), hosts.length > 0 && convicted(hosts)),
    h("div.faint", joined([accusers.length > 0 && when(latest), until ? ["ends ", when(until)] : "no end"])),
    unblockButton({ subject }),
    conviction && inShort(conviction),
  );
}

function pauseRow(pause, button) {
  return h(
    "li.block",
    h("div", subjectLink(pause.subject)),
    h("div.reason", outcomeTag(pause), h("span", "on this node only")),
    h("div.faint", joined([when(pause.at), ["ends ", when(pause.until)]])),
    button,
    inShort(pause),
  );
}

/** Lists the hosts for which a range is blocked. */
function convicted(hosts) {
  const more = hosts.length > 3 && ` and ${number(hosts.length - 3)} more`;
  return h("div.faint", "for ", joined(hosts.slice(0, 3).map((host) => subjectLink(host)), ", "), more);
}

function accuser({ rater, through }) {
  return rater === me.id ? "you" : [peerLink(rater), through && [" via ", peerLink(through)]];
}

/** The watcher holds the pause of a range, and only the allow list overrules it. */
export function liftButton({ subject, until }) {
  const undo = () => removeEntry(subject).then(() => ({ text: `${spelled(subject)} is paused again.` }));
  return actionButton("button.small", "Lift", subject, async () => {
    const denied = await call("GET", query("lists", { list: "deny", target: subject }));
    if (denied.length) throw new Error(`${spelled(subject)} is on your deny list too. Remove it there first.`);
    await putEntry({ list: "allow", target: subject, note: "its pause was lifted", expires: until });
    return { text: `All of ${spelled(subject)} is on your allow list, until its pause would have ended.`, undo };
  });
}

export function unblockButton(question, label = "Unblock") {
  return actionButton("button.small", label, question.subject, async () => {
    const done = await call("POST", "unblock", question);
    return { text: inWords(done), undo: steps(done).length > 0 && (() => blockAgain(done)) };
  });
}

function steps({ removed, retracted, overruled }) {
  return [
    removed && "taken off your deny list",
    retracted.length > 0 && "your rating is retracted",
    overruled && `let in over ${overruledBlock(overruled)}, until that ban ends or it is accused anew`,
  ].filter(Boolean);
}

function overruledBlock({ basis, accusers }) {
  const who = accusers.map(({ rater }) => (rater === me.id ? "you" : called(rater)));
  if (who.length) return `the ban by ${who.join(", ")}`;
  return basis === "deny" ? "a wider range that you deny" : "a subscribed list";
}

function inWords(done) {
  const what = steps(done).join("; ");
  return what ? `${spelled(done.subject)} is unblocked: ${what}.` : `${spelled(done.subject)} was not blocked.`;
}

/** A retraction cannot be withdrawn, so the subject is rated anew, for the same cause. */
async function blockAgain({ subject, removed, retracted, overruled }) {
  if (overruled) await removeEntry(subject);
  if (removed) await putEntry(removed);
  for (const rating of retracted) await call("POST", "report", { subject, score: 0, ...rating, keep: true });
  return { text: `${spelled(subject)} is blocked again${retracted.length ? ", by a new bad rating of yours" : ""}.` };
}
