// Making, cancelling and using invitations. One is a secret, so it is wiped when its dialog closes.

import { call, changed } from "./api.js";
import { $, act, count, date, fill, h, joined, plain, rows, when } from "./dom.js";
import { actionButton, say } from "./undo.js";

const invitation = $("#invitation");
const terms = $("#terms-of-invitation");
const joining = $("#joining");

let made = null; // the invitation that is shown

$("#invite").onclick = () => invitation.showModal();

terms.onsubmit = (event) => {
  event.preventDefault();
  act(invitation, async () => {
    const { uses, expires, anywhere, address } = terms.elements;
    const addresses = address.value.split(/[\s,]+/).filter(Boolean);
    const wanted = { uses: uses.valueAsNumber, expires: Number(expires.value), anywhere: anywhere.checked, addresses };
    const invited = await call("POST", "invite", wanted);
    changed();
    if (invitation.open) reveal(invited);
  });
};

function reveal(invited) {
  made = invited?.invite;
  terms.hidden = $("#reveal").hidden = Boolean(made);
  $("#secret").hidden = $("#copy").hidden = $("#withdraw").hidden = !made;
  fill($("#secret pre"), made && `trustnode join ${made}`);
  fill($("#secret strong"), made && `It admits ${count(invited.uses, "node")} until ${date(invited.expires, "short")}.`);
  fill($("#secret div"), invited?.warnings.map((warning) => h("p.notice", plain(warning))));
}

$("#copy").onclick = () => act(invitation, async () => {
  getSelection().selectAllChildren($("#secret pre"));
  const copied = await navigator.clipboard?.writeText($("#secret pre").textContent).then(() => true, () => false);
  return copied ? "Copied." : "It is selected: copy it with your keyboard.";
});

$("#withdraw").onclick = () => act(invitation, async () => {
  const { text } = await cancel(made);
  reveal(null);
  changed();
  return text;
});

invitation.onclose = () => {
  fill($("#invitation .outcome"));
  terms.reset();
  reveal(null);
};

async function cancel(one) {
  const { cancelled, others, heard } = await call("POST", "invite/cancel", { invitation: one });
  return { text: `Cancelled ${count(cancelled, "invitation")}.${heard || !others || !cancelled ? "" : " No other member has heard of it yet."}` };
}

$("#invitations .spread").append(actionButton("button.link", "Cancel all", "open invitations", () => cancel(null)));

export function showInvitations(open) {
  $("#invitations").hidden = !open.length;
  rows($("#invitations .rows"), open, ({ left, expires, anywhere }) =>
    h("li.faint", joined([`Admits ${count(left, "node")}`, ["ends ", when(expires)], anywhere && "anywhere"])));
}

$("#join").onclick = () => joining.showModal();
$("#joining .cancel").onclick = () => joining.close();

$("#joining form").onsubmit = (event) => {
  event.preventDefault();
  act(joining, async () => {
    const pasted = event.target.elements.invitation.value.replace(/^\s*trustnode\s+join\s/, "");
    const { admitted } = await call("POST", "join", { invitation: pasted });
    joining.close();
    say(admitted ? "You have joined." : "No member answers yet. The node keeps trying.");
    changed();
  });
};

joining.onclose = () => {
  $("#joining form").reset();
  fill($("#joining .outcome"));
};
