// The figures at the top. Each leads to its card.

import { $, update } from "./dom.js";

export function showTile(name, figure, remark, worrying = false) {
  const tile = $(`#tiles [name=${name}]`);
  update(tile.querySelector("strong"), figure);
  update(tile.querySelector("small"), remark).classList.toggle("failed", worrying);
}

for (const tile of $("#tiles").children) {
  tile.onclick = () => $(`#${tile.value}`).scrollIntoView();
}
