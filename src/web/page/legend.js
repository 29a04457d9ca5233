// What the names of models, arrows and axioms mean. The words are in the page's legend.

import { button, byId } from "./dom.js";

const legend = byId("legend", HTMLDialogElement);
const entries = new Map([...legend.querySelectorAll("dt")].map((it) => [it.textContent, it]));

byId("open-legend", HTMLElement).addEventListener("click", () => legend.showModal());

/** @param {string} name */
export function meaning(name) {
  return entries.get(name)?.nextElementSibling?.textContent ?? "";
}

/**
 * A name that opens the legend at its entry, if it has one.
 * @param {string} name
 */
export function term(name) {
  const entry = entries.get(name);
  if (!entry) return name;
  const open = () => {
    legend.showModal();
    entry.tabIndex = -1;
    entry.focus();
    entry.scrollIntoView({ block: "center" });
  };
  return button({ class: "term", title: meaning(name), "aria-haspopup": "dialog" }, open, name);
}
