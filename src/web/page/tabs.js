// The tabs of the results. Tab reaches each, as the stepper takes the arrow keys for itself.

import { byId, isShortcut } from "./dom.js";

const names = ["outcomes", "machine", "trace"];

/** @param {string} chosen */
export function showTab(chosen) {
  for (const name of names) {
    byId(`tab-${name}`, HTMLElement).setAttribute("aria-selected", String(name === chosen));
    byId(name, HTMLElement).hidden = name !== chosen;
  }
  byId("test", HTMLElement).hidden = chosen === "trace";
}

/** Leaves a program's trace, which has the whole width, for the editor and its results. */
export function showTest() {
  if (byId("test", HTMLElement).hidden) showTab("outcomes");
}

names.forEach((name, at) => {
  const tab = byId(`tab-${name}`, HTMLElement);
  tab.addEventListener("click", () => showTab(name));
  tab.addEventListener("keydown", (event) => {
    const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!by || isShortcut(event) || event.defaultPrevented) return;
    const next = names[(at + names.length + by) % names.length];
    showTab(next);
    byId(`tab-${next}`, HTMLElement).focus();
    event.preventDefault();
  });
});
