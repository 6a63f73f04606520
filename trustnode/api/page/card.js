// A card that reads its data from the node, again and again.

import { h, tell } from "./dom.js";

/**
 * Returns a function that reads and shows the data. It does nothing while a reading is under way,
 * unless it is `urgent`, and then the earlier answer is dropped. A failure is said on the card.
 */
export function card(element, read, show) {
  const failure = h("p.notice", { hidden: true });
  element.querySelector(".head").after(failure);
  let reading = null;
  return async (urgent) => {
    if (reading && !urgent) return;
    const mine = (reading = read().catch((error) => error));
    const answer = await mine;
    if (mine !== reading) return;
    reading = null;
    const failed = answer instanceof Error;
    element.classList.toggle("outdated", failed);
    tell(failure, failed && `Not up to date: ${answer.message}`);
    if (!failed) show(answer);
  };
}
