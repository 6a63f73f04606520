// Signing in, following the address (#token=… once, then #subject=…&context=…), and refreshing.

import { showEvents, showTrend } from "./activity.js";
import { signedIn, signIn, signOut } from "./api.js";
import { showBlocks, showPausedRanges } from "./blocks.js";
import { showConnected } from "./connected.js";
import { $, tick } from "./dom.js";
import { readNames, showFriends } from "./friends.js";
import { showLists } from "./lists.js";
import { showMembers } from "./members.js";
import { showNode } from "./node.js";
import { showRatings } from "./own.js";
import { showRuling } from "./ruling.js";
import { lookUp, reload } from "./subject.js";
import { showSubjects } from "./subjects.js";
import { showSubscriptions } from "./subscriptions.js";
import { showUpload } from "./upload.js";
import { showWatched } from "./watched.js";

const REFRESH_MS = 5000;
const SELDOM = 6; // the cards that search the whole store are read at every sixth refresh

const BESIDE = [showWatched, showMembers, showFriends, showSubscriptions, showLists];
const OVERVIEW = [showBlocks, showPausedRanges, showConnected, showUpload, showTrend, showEvents];
const SEARCHING = [showRatings, showSubjects];

let refreshes = 0;

async function follow() {
  const wanted = new URLSearchParams(location.hash.slice(1));
  if (wanted.has("token")) {
    const token = wanted.get("token").replace(/[^!-~]/g, "");
    wanted.delete("token");
    history.replaceState(null, "", wanted.size ? `#${wanted}` : location.pathname);
    await signIn(token);
    $("#refused").hidden = signedIn();
  }
  $("#app").hidden = $("#state").hidden = $("#sign-out").hidden = !signedIn();
  $("#signed-out").hidden = signedIn();
  if (!signedIn()) return;
  await readNames();
  lookUp(wanted.get("subject") ?? "", wanted.get("context") ?? "");
  refresh(true);
}

/** An urgent one follows a change, and reads everything. */
async function refresh(urgent) {
  if (!signedIn() || (document.hidden && !urgent)) return;
  tick();
  if (!(await showNode())) return;
  await readNames();
  const searching = urgent || ++refreshes % SELDOM === 0 ? SEARCHING : [];
  const cards = $("#overview").hidden ? [showRuling, ...BESIDE] : [...OVERVIEW, ...BESIDE, ...searching];
  for (const show of cards) show(urgent);
}

$("#search").onsubmit = (event) => {
  event.preventDefault();
  const hash = `#${new URLSearchParams(new FormData(event.target))}`;
  if (hash === location.hash) follow();
  else location.hash = hash;
};

$("#sign-out").onclick = signOut;

addEventListener("hashchange", follow);
addEventListener("storage", () => location.reload()); // another tab has signed in or out
addEventListener("changed", () => refresh(true).then(reload));
document.addEventListener("visibilitychange", () => document.hidden || refresh(true));
setInterval(() => refresh(false), REFRESH_MS);
follow();
