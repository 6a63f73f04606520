// The node's health and its neighbours.

import { call } from "./api.js";
import { $, abridged, count, fill, h, me, names, number, pairs, peerLink, plain, sentence, tell, update } from "./dom.js";

let drawn; // an unchanged answer is not drawn again, so that focus and selection survive

/** Resolves to whether the node answered. */
export async function showNode() {
  let status, peers;
  try {
    status = await call("GET", "status");
    peers = await call("GET", "peers");
  } catch (error) {
    showState("bad", "Unavailable", `${error.message} What is shown may be out of date.`);
    drawn = null;
    return false;
  }
  me.id = status.id;
  if (drawn !== (drawn = JSON.stringify([status, peers, [...names]]))) {
    showStatus(status);
    if (peers.length) abridged($("#peers"), peers, 5, peer);
    else fill($("#peers"), h("p.faint", "None yet."));
  }
  return true;
}

function showState(kind, label, problem) {
  fill($("#state"), label).className = `tag ${kind}`;
  tell($("#problem"), problem);
  $("#app").classList.toggle("offline", kind === "bad");
}

function showStatus(status) {
  const connected = status.peers + status.clients; // on this page, peers and clients are BitTorrent's
  if (!connected && status.problem) showState("warn", "Alone", `This node is alone: ${status.problem}. It still blocks the drainers that it finds itself.`);
  else if (status.problem) showState("warn", "Trouble", `Trouble: ${status.problem}.`);
  else showState("good", connected ? `Connected to ${count(connected, "node")}` : "Waiting for other nodes");
  update($("#counts"), pairs([
    ["Servers", number(status.peers)],
    ["Client nodes", number(status.clients)],
    ["Statements", number(status.statements)],
    ["Outbox", number(status.outbox)],
  ]));
  update($("#node"), pairs([
    ["ID", h("span.id.whole", status.id)],
    ["Address", plain(status.address)],
    ["Router's port", status.mapped_address ? plain(status.mapped_address) : "none"],
    ["Network", [plain(status.network), status.open ? ", open" : ", closed"]],
    ["Role", status.client ? "client" : "manager"],
    ["Identity work", count(status.identity_work, "bit")],
    ["Store", `${number(status.store_bytes / 2 ** 20, 2)} MB`],
  ]));
  $("#open").hidden = !status.open;
  tell($("#role"), status.client_reason && `It acts as a client: ${status.client_reason}.`);
  tell($("#advice"), !status.problem?.includes(status.advice) && sentence(status.advice));
}

function peer({ id, address, neighbour }) {
  return h("li.spread", peerLink(id), h("span.faint", plain(address), !neighbour && " · distant"));
}
