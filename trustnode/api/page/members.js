// Who is in the community, and expelling one of them.

import { call, changed } from "./api.js";
import { card } from "./card.js";
import { $, abridged, act, called, count, fill, h, joined, me, names, number, peerLink, plain, update, when } from "./dom.js";
import { rename } from "./friends.js";
import { showInvitations } from "./invitation.js";
import { say } from "./undo.js";

const FEW = 6;
const SELDOM = 6; // refreshes
const element = $("#members");
const filters = $("#members .filters");
const expelling = $("#expelling");

let everyone = [];
let last = null; // the members as they were last read

addEventListener("changed", () => (last = null), { capture: true }); // before the cards are read

/** Listing the members asks other nodes whom they have seen, so it waits for a change, or a while. */
async function read() {
  const community = await call("GET", "overview/community");
  const state = JSON.stringify(community);
  const known = last?.state === state && ++last.uses < SELDOM ? last : { state, uses: 0, members: await call("GET", "members") };
  last = known;
  return [known.members, community];
}

export const showMembers = card(element, read, ([members, community]) => {
  everyone = members.map((one) => ({ ...one, falls: community.expellable[one.id] }));
  everyone.sort((one, other) => (other.id === me.id) - (one.id === me.id));
  update($("#members h2 span"), members.length > 1 && number(members.length));
  filters.hidden = members.length <= FEW && !filters.elements.find.value;
  $("#lone").hidden = !community.lone;
  $("#join").hidden = !community.lone && community.admitted;
  showInvitations(community.invitations);
  list();
});

function list() {
  const wanted = filters.elements.find.value.trim().toLowerCase();
  const found = everyone.filter(({ id, name }) => id.startsWith(wanted) || name?.toLowerCase().includes(wanted));
  if (found.length || !wanted) abridged($("#members .body"), found, FEW, member);
  else update($("#members .body"), h("p.none", "Nothing matches."));
}

filters.oninput = list;
filters.onsubmit = (event) => event.preventDefault();

function member({ id, name, invited_by, last_seen, accusations, falls }) {
  const other = id !== me.id;
  const inviter = invited_by && ["invited by ", invited_by === me.id ? "you" : peerLink(invited_by)];
  const seen = other && (last_seen ? ["seen ", when(last_seen)] : "not seen yet");
  return h(
    "li",
    h(
      "div.entry",
      h("div.grow", other ? peerLink(id) : "You", " ", !invited_by && h("span.tag.good", "owner")),
      other && h("button.link", { onclick: () => rename(id, name), ariaLabel: `Name ${id}` }, name ? "Rename" : "Name"),
      falls && h("button.link.expel", { onclick: () => confirm(id, falls), ariaLabel: `Expel ${called(id)}` }, "Expel"),
    ),
    h("div.faint", joined([inviter, seen, h("span.unbroken", count(accusations, "ban"))])),
  );
}

function confirm(id, falls) {
  const others = falls.filter((one) => one !== id);
  fill($("#expelling h2"), "Expel ", plain(called(id)), "?");
  fill($("#expelling .id"), id);
  fill($("#falling p"), `${count(others.length, "member")} came in through it, and ${others.length > 1 ? "fall" : "falls"} too. They can be invited again.`);
  others.sort((one, other) => names.has(other) - names.has(one));
  fill($("#falling ul"), others.map((one) => h("li", { title: one }, plain(called(one)))));
  fill($("#expelling .outcome"));
  $("#falling").hidden = !others.length;
  $("#expel").onclick = () => act(expelling, () => expel(id));
  expelling.showModal();
}

async function expel(member) {
  const { expelled, others, heard } = await call("POST", "expel", { member });
  expelling.close();
  const fell = expelled.length > 1 ? `, and ${count(expelled.length - 1, "member")} with it` : "";
  say(`${called(member)} is expelled${fell}.${heard || !others ? "" : " No other member has heard of it yet."}`);
  changed();
}
