// One state of the abstract machine, with a button for each move that it offers.

import { button, byId, element, setText } from "./dom.js";
import { term } from "./legend.js";

/**
 * @typedef {{index: number, text: string}} Move
 * @typedef {(move: Move) => HTMLElement} Offer
 *
 * @typedef {object} Thread
 * @property {string[]} code
 * @property {number | null} current
 * @property {string[]} registers
 * @property {string[]} flags
 * @property {string | null} idle
 * @property {string[]} buffer
 * @property {boolean} holds_lock
 * @property {Move[]} executes
 * @property {Move[]} drains
 *
 * @typedef {object} Snapshot
 * @property {Thread[]} threads
 * @property {boolean} has_buffers
 * @property {boolean} has_lock
 * @property {string} memory_title
 * @property {string[]} memory
 * @property {Move[]} persists
 * @property {string[]} history
 * @property {string} ending
 */

const panel = byId("machine", HTMLElement);

/**
 * @param {Snapshot} snapshot
 * @param {(index: number) => void} take
 */
export function showSnapshot(
  { threads, has_buffers, has_lock, memory_title, memory, persists, history, ending },
  take,
) {
  /** @type {Offer} */
  const offer = ({ index, text }) => {
    const key = index < 9 ? [element("kbd", {}, String(index + 1)), " "] : [];
    return button({ class: "move" }, (click) => isSecond(click) || take(index), ...key, text);
  };
  const focused = document.activeElement;
  byId("threads", HTMLElement).replaceChildren(
    ...threads.map((it, number) => column(it, number, has_buffers, offer)),
  );
  byId("shared", HTMLElement).replaceChildren(
    element(
      "div",
      { id: "memory", class: "store" },
      element("h3", {}, memory_title),
      values(memory),
      ...persists.map(offer),
    ),
    ...(has_lock ? [lock(threads.findIndex((it) => it.holds_lock))] : []),
  );
  setText("ending", ending);
  showHistory(history);
  if (focused && !focused.isConnected) refocus(focused.closest("[id]")?.id);
}

/**
 * The second half of a double click, which would land on the next move.
 * @param {MouseEvent} click
 */
function isSecond({ detail }) {
  return detail > 0 && detail % 2 === 0;
}

/**
 * Keeps the lines that stand, so that a screen reader tells only the new ones.
 * @param {string[]} lines
 */
function showHistory(lines) {
  const list = byId("history", HTMLElement);
  const items = [...list.children];
  const differs = items.findIndex((item, at) => item.textContent !== lines[at]);
  if (differs >= 0) items.slice(differs).forEach((item) => item.remove());
  list.append(...lines.slice(list.childElementCount).map((line) => element("li", {}, line)));
}

/**
 * Moves the focus from a button that has gone to the nearest that is left.
 * @param {string | undefined} part The id of the thread or store that held it.
 */
function refocus(part) {
  const near =
    (part && document.getElementById(part)?.querySelector("button")) || panel.querySelector(".move");
  (near instanceof HTMLElement ? near : byId("back", HTMLElement)).focus();
}

/**
 * @param {Thread} thread
 * @param {number} number
 * @param {boolean} hasBuffer
 * @param {Offer} offer
 */
function column(
  { code, current, registers, flags, idle, buffer, executes, drains },
  number,
  hasBuffer,
  offer,
) {
  const lines = code.map((text, at) => element("li", at === current ? { "aria-current": "step" } : {}, text));
  const title = element("h4", {}, buffer.length ? "Write buffer, oldest first" : "Write buffer: empty");
  const store = element(
    "div",
    { id: `buffer-${number}`, class: "store buffer" },
    title,
    values(buffer),
    ...drains.map(offer),
  );
  return element(
    "div",
    { id: `thread-${number}`, class: "thread", role: "group", "aria-label": `P${number}` },
    element("h3", {}, `P${number}`),
    element("ol", { class: "code" }, ...lines),
    element("div", { class: "registers" }, values(registers), values(flags, "flags")),
    element(
      "div",
      { class: "next" },
      ...executes.map(offer),
      ...(idle ? [element("p", { class: "hint" }, idle)] : []),
    ),
    hasBuffer ? store : "",
  );
}

/** @param {number} holder Negative if there is none. */
function lock(holder) {
  return element(
    "div",
    { id: "lock", class: holder < 0 ? "store" : "store held" },
    element("h3", {}, "The ", term("machine's lock")),
    element("p", { class: "code" }, holder < 0 ? "free" : `held by P${holder}`),
    element("p", { class: "hint" }, "Held for one LOCK'd instruction. Not a variable of the program."),
  );
}

/** @param {string[]} items */
function values(items, kind = "") {
  return element("ul", { class: `code values ${kind}` }, ...items.map((item) => element("li", {}, item)));
}
