// The peers that the watched clients serve now, and what the detector makes of each.

import { $, bytes, h, joined, number, percent, plain, sentence, subjectLink, update } from "./dom.js";
import { programName, torrentName } from "./evidence.js";
import { showCounts, table } from "./table.js";

const STANDINGS = {
  new: ["span.tag", "new", "It has taken too little to judge."],
  honest: ["span.tag.good", "honest", "It keeps what you send it."],
  lagging: ["span.tag.warn", "lagging", "It shows less than you sent it."],
  tested: ["span.tag.warn", "being tested", "Dropped briefly, to see what it has."],
  stopped: ["span.tag.bad", "being banned", "Your client is about to drop it."],
};

export const showConnected = table($("#connected"), "peers", {
  size: 6,
  draw: connectedPeer,
  none: ({ connected }) => (connected ? "None of them is judged, as on private torrents." : "No peer is connected to a watched client."),
  also: ({ connected, counts }) => {
    const listed = showCounts($("#connected"), counts);
    const some = listed > 0 && listed < connected && `; the ${number(listed)} that took most are listed`;
    update($("#connected h2 span"), connected > 0 && [`${number(connected)} in all`, some]);
  },
});

export function connectedPeer(peer) {
  const { dealing, client } = peer;
  const [tag, label, words] = standingOf(peer);
  return h(
    "li.peer",
    { title: `Connected to ${client}` },
    h("div", subjectLink(dealing.host), h("div.faint", programName(dealing))),
    h("div", h("div.torrent", { title: dealing.torrent }, torrentName(dealing, 200)), h("div.faint", joined([`sent ${bytes(dealing.sent)}`, `claims ${percent(dealing.progress)}`]))),
    h("div", h(tag, label), h("div.faint", plain(words))),
  );
}

function standingOf({ standing, blocked, listed, reason }) {
  if (listed === "allow") return ["span.tag.good", "allowed", "It is on your allow list."];
  return blocked ? ["span.tag.bad", "blocked", sentence(reason)] : STANDINGS[standing];
}
