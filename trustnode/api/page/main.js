// Signing in, and following the address: #token=… once, then #subject=…&context=….

import { signedIn, signIn } from "./api.js";
import { $ } from "./dom.js";
import { readNames, showFriends } from "./friends.js";
import { showLists } from "./lists.js";
import { showNode } from "./node.js";
import { lookUp } from "./subject.js";

const REFRESH_MS = 5000;

async function follow() {
  const wanted = new URLSearchParams(location.hash.slice(1));
  if (wanted.has("token")) {
    signIn(wanted.get("token").replace(/[^!-~]/g, ""));
    wanted.delete("token");
    history.replaceState(null, "", wanted.size ? `#${wanted}` : location.pathname);
  }
  $("#app").hidden = $("#state").hidden = !signedIn();
  $("#signed-out").hidden = signedIn();
  if (!signedIn()) return;
  await readNames();
  refresh();
  lookUp(wanted.get("subject") ?? "", wanted.get("context") ?? "");
}

async function refresh() {
  if (signedIn() && !document.hidden && (await showNode())) {
    await Promise.all([showLists(), readNames().then(showFriends)]);
  }
}

$("#search").onsubmit = (event) => {
  event.preventDefault();
  const hash = `#${new URLSearchParams(new FormData(event.target))}`;
  if (hash === location.hash) follow();
  else location.hash = hash;
};

addEventListener("hashchange", follow);
addEventListener("signedout", follow);
document.addEventListener("visibilitychange", refresh);
setInterval(refresh, REFRESH_MS);
follow();
