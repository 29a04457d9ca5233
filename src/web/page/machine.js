// The abstract machine, stepped by hand. A run is the list of the moves chosen.

import { byId, element, isShortcut, setText } from "./dom.js";
import { meaning } from "./legend.js";
import { endpoint } from "./server.js";
import { showSnapshot } from "./snapshot.js";

/**
 * @typedef {import("./snapshot.js").Snapshot} Snapshot
 * @typedef {{moves: number[], taken: number}} Run Moves beyond those taken were undone, and can be taken again.
 */

/** @type {(request: {test: string, model: string, moves: number[], hides_sc_buffers: boolean}) => Promise<Snapshot | null>} */
const step = endpoint("/api/step", (cause) => setText("ending", `That step was not taken: ${cause}.`));
const panel = byId("machine", HTMLElement);
const menu = byId("machine-model", HTMLSelectElement);

/** @type {{test: string, name: string, behaviour: string} | null} */
let subject = null;
/**
 * By model and behaviour, so that changing either and changing it back loses nothing.
 * @type {Map<string, Run>}
 */
const runs = new Map();
/** @type {{key: string, snapshot: Snapshot} | null} */
let shown = null;
let keepsModel = false;
/** Each action waits for the one before, so that fast typing acts on the state that it meant. */
let pending = Promise.resolve();

/**
 * A change counts only once the server has answered it, so the run is always the one on show.
 * @param {(run: Run, snapshot: Snapshot) => Run} change
 */
function act(change) {
  pending = pending.then(async () => {
    if (!subject) return;
    const [{ test, name, behaviour }, model] = [subject, menu.value];
    const key = `${model}\n${behaviour}`;
    const before = runs.get(key) ?? { moves: [], taken: 0 };
    const run = shown?.key === key ? change(before, shown.snapshot) : before;
    const snapshot = await step({ test, model, moves: run.moves.slice(0, run.taken), hides_sc_buffers: true });
    if (!snapshot) return;
    runs.set(key, run);
    shown = { key, snapshot };
    setText("machine-title", `${name} under ${model}`);
    setText("machine-meaning", meaning(model));
    byId("back", HTMLElement).setAttribute("aria-disabled", String(run.taken === 0));
    byId("forward", HTMLElement).setAttribute("aria-disabled", String(run.taken === run.moves.length));
    // A button means its move only in the state that offered it.
    showSnapshot(snapshot, (index) => act((run, now) => (now === snapshot ? taking(index, run, now) : run)));
  });
}

const refresh = () => act((run) => run);
const back = () => act(({ moves, taken }) => ({ moves, taken: Math.max(taken - 1, 0) }));
const forward = () => act(({ moves, taken }) => ({ moves, taken: Math.min(taken + 1, moves.length) }));
const restart = () => act(({ moves }) => ({ moves, taken: 0 }));

/**
 * @param {number} index
 * @param {Run} run
 * @param {Snapshot} snapshot
 * @returns {Run}
 */
function taking(index, { moves, taken }, { threads, persists }) {
  const offered = persists.length + threads.flatMap((it) => [...it.executes, ...it.drains]).length;
  if (index >= offered) return { moves, taken };
  return { moves: moves[taken] === index ? moves : [...moves.slice(0, taken), index], taken: taken + 1 };
}

byId("back", HTMLElement).addEventListener("click", back);
byId("forward", HTMLElement).addEventListener("click", forward);
byId("restart", HTMLElement).addEventListener("click", restart);
menu.addEventListener("change", refresh);

/** @param {KeyboardEvent} event */
function onKey(event) {
  const { key, target } = event;
  const isElsewhere = target instanceof Element && target.closest("textarea, dialog");
  if (panel.hidden || isElsewhere || isShortcut(event)) return;
  if (key === "ArrowLeft") back();
  else if (key === "ArrowRight") forward();
  else if (/^[1-9]$/.test(key)) act((run, snapshot) => taking(Number(key) - 1, run, snapshot));
  else return;
  event.preventDefault();
}

// Captured, so that a tab or a menu that still has the focus does not get these keys first.
document.addEventListener("keydown", onKey, { capture: true });

/** The next test will start under real x86, whichever model was chosen for this one. */
export function forgetModel() {
  keepsModel = false;
}

/**
 * @param {string} test
 * @param {import("./outcomes.js").Table} table
 */
export function startMachine(test, { name, behaviour, models }) {
  const [before, names] = [menu.value, models.filter((it) => it.has_machine).map((it) => it.name)];
  menu.replaceChildren(...names.map((it) => element("option", {}, it)));
  if (keepsModel && names.includes(before)) menu.value = before;
  keepsModel = true;
  subject = { test, name, behaviour };
  refresh();
}
