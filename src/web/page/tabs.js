// The tabs of the results, which the arrow keys move among.

import { byId } from "./dom.js";

const names = ["outcomes", "machine", "trace"];

/** @param {string} chosen */
export function showTab(chosen) {
  for (const name of names) {
    const tab = byId(`tab-${name}`, HTMLElement);
    tab.setAttribute("aria-selected", String(name === chosen));
    tab.tabIndex = name === chosen ? 0 : -1;
    byId(name, HTMLElement).hidden = name !== chosen;
  }
}

names.forEach((name, at) => {
  const tab = byId(`tab-${name}`, HTMLElement);
  tab.addEventListener("click", () => showTab(name));
  tab.addEventListener("keydown", (event) => {
    if (event.key !== "ArrowLeft" && event.key !== "ArrowRight") return;
    const next = names[(at + names.length + (event.key === "ArrowLeft" ? -1 : 1)) % names.length];
    showTab(next);
    byId(`tab-${next}`, HTMLElement).focus();
    event.preventDefault();
  });
});
