// The first steps, which a node offers for as long as it blocks nobody by name.

import { $ } from "./dom.js";

const has = {}; // clients, subscriptions and blocks; each is missing until its card has read it

export function noteProgress(facts) {
  Object.assign(has, facts);
  $("#start-client").hidden = has.clients !== false;
  $("#start-list").hidden = has.subscriptions !== false;
  $("#start").hidden = has.blocks !== false || ($("#start-client").hidden && $("#start-list").hidden);
}
