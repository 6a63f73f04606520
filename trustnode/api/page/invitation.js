// An invitation. It is a secret, so it is fetched on request and wiped when its dialog closes.

import { call } from "./api.js";
import { $, act, fill, h, plain } from "./dom.js";

const invitation = $("#invitation");

$("#invite").onclick = () => invitation.showModal();

$("#reveal").onclick = () => act(invitation, async () => {
  const { invite, warnings } = await call("POST", "invite", {});
  if (!invitation.open) return;
  fill($("#secret pre"), `trustnode join ${invite}`);
  fill($("#secret div"), warnings.map((warning) => h("p.notice", plain(warning))));
  reveal(true);
});

$("#copy").onclick = () => act(invitation, async () => {
  getSelection().selectAllChildren($("#secret pre"));
  const copied = await navigator.clipboard?.writeText($("#secret pre").textContent).then(() => true, () => false);
  return copied ? "Copied." : "It is selected: copy it with your keyboard.";
});

invitation.onclose = () => {
  for (const part of invitation.querySelectorAll("#secret pre, .outcome")) fill(part);
  reveal(false);
};

function reveal(shown) {
  $("#secret").hidden = $("#copy").hidden = !shown;
  $("#reveal").hidden = shown;
}
