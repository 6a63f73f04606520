// Changes made with one click. A bar says what was done, and offers to take it back.

import { changed } from "./api.js";
import { $, fill, h, plain } from "./dom.js";

const bar = $("#done");

/** `work` resolves to `{text, undo}`. `undo`, if there is one, is such work too. */
export function actionButton(name, label, about, work) {
  const onclick = async () => {
    button.disabled = true;
    const { text, undo, failed } = await work().catch((error) => ({ text: error.message, failed: true }));
    button.disabled = false;
    if (text) say(text, undo, failed);
    changed();
  };
  const button = h(name, { onclick, ariaLabel: about ? `${label} ${about}` : label }, label);
  return button;
}

export function say(text, undo, failed = false) {
  const close = h("button.link", { onclick: () => fill(bar), ariaLabel: "Close" }, "✕");
  fill(bar, h("span.grow", plain(text)), undo && actionButton("button.undo", "Undo", "", undo), close);
  bar.classList.toggle("failed", failed);
  close.focus({ preventScroll: true }); // the button that was pressed may be gone
}
