// The abstract machine, stepped by hand. A run is the list of the moves chosen.

import { button, byId, element } from "./dom.js";
import { endpoint } from "./server.js";

/**
 * @typedef {{index: number, text: string}} Move
 *
 * @typedef {object} Thread
 * @property {string[]} code
 * @property {number | null} current
 * @property {string[]} registers
 * @property {string[]} buffer
 * @property {boolean} holds_lock
 * @property {Move[]} executes
 * @property {Move[]} drains
 *
 * @typedef {object} Snapshot
 * @property {Thread[]} threads
 * @property {string} memory_title
 * @property {string[]} memory
 * @property {Move[]} persists
 * @property {string[]} history
 * @property {string} ending
 */

/** @type {(request: {test: string, model: string, moves: number[]}) => Promise<Snapshot | null>} */
const step = endpoint("/api/step");
const panel = byId("machine", HTMLElement);
const model = byId("machine-model", HTMLSelectElement);

let test = "";
/** @type {number[]} */
let moves = [];
/** How many of the moves are taken. The rest have been undone, and can be taken again. */
let taken = 0;
let offered = 0;
/** Each action waits for the one before, so that fast typing acts on the state that it meant. */
let pending = Promise.resolve();

/** @param {() => void} change */
function act(change) {
  pending = pending.then(async () => {
    change();
    const snapshot = await step({ test, model: model.value, moves: moves.slice(0, taken) });
    if (snapshot) show(snapshot);
  });
}

const back = () => act(() => (taken = Math.max(taken - 1, 0)));
const forward = () => act(() => (taken = Math.min(taken + 1, moves.length)));
const restart = () => act(() => (taken = 0));

/** @param {number} index */
function take(index) {
  act(() => {
    if (index >= offered) return;
    if (moves[taken] !== index) moves = [...moves.slice(0, taken), index];
    taken += 1;
  });
}

byId("back", HTMLElement).addEventListener("click", back);
byId("forward", HTMLElement).addEventListener("click", forward);
byId("restart", HTMLElement).addEventListener("click", restart);
model.addEventListener("change", () => act(() => ([moves, taken] = [[], 0])));

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  const typing = target instanceof HTMLTextAreaElement || target instanceof HTMLSelectElement;
  if (panel.hidden || typing || event.defaultPrevented) return;
  if (event.ctrlKey || event.altKey || event.metaKey) return;
  if (key === "ArrowLeft") back();
  else if (key === "ArrowRight") forward();
  else if (/^[1-9]$/.test(key)) take(Number(key) - 1);
  else return;
  event.preventDefault();
});

/**
 * @param {string} text
 * @param {string[]} models
 */
export function startMachine(text, models) {
  act(() => {
    if (text === test) return;
    const before = model.value;
    model.replaceChildren(...models.map((name) => element("option", {}, name)));
    if (models.includes(before)) model.value = before;
    [test, moves, taken] = [text, [], 0];
  });
}

/** @param {Snapshot} snapshot */
function show({ threads, memory_title, memory, persists, history, ending }) {
  const hadFocus = panel.contains(document.activeElement);
  offered = persists.length + threads.flatMap((it) => [...it.executes, ...it.drains]).length;
  byId("threads", HTMLElement).replaceChildren(...threads.map(column));
  byId("memory", HTMLElement).replaceChildren(
    element("h4", {}, memory_title),
    list(memory),
    ...persists.map(moveButton),
  );
  byId("ending", HTMLElement).textContent = ending;
  byId("history", HTMLElement).replaceChildren(...history.map((it) => element("li", {}, it)));
  byId("back", HTMLElement).setAttribute("aria-disabled", String(taken === 0));
  byId("forward", HTMLElement).setAttribute("aria-disabled", String(taken === moves.length));
  if (hadFocus && !panel.contains(document.activeElement)) panel.focus({ preventScroll: true });
}

/**
 * @param {Thread} thread
 * @param {number} number
 */
function column({ code, current, registers, buffer, holds_lock, executes, drains }, number) {
  const lines = code.map((text, at) => element("li", at === current ? { "aria-current": "step" } : {}, text));
  const title = element("h4", {}, buffer.length ? "Write buffer, oldest first" : "Write buffer: empty");
  return element(
    "div",
    { class: "thread" },
    element("h3", {}, `P${number}${holds_lock ? " holds the lock" : ""}`),
    element("ol", { class: "code" }, ...lines),
    ...executes.map(moveButton),
    element("div", { class: "code hint" }, registers.join("  ")),
    element("div", { class: "store buffer" }, title, list(buffer), ...drains.map(moveButton)),
  );
}

/** @param {string[]} items */
function list(items) {
  return element("ul", { class: "code" }, ...items.map((item) => element("li", {}, item)));
}

/** @param {Move} move */
function moveButton({ index, text }) {
  const key = index < 9 ? [element("kbd", {}, String(index + 1)), " "] : [];
  return button({}, () => take(index), ...key, text);
}
