// The table of states against models. It is one stop for Tab, and the arrow keys move within it.

import { button, byId, counted, element, isShortcut, setText } from "./dom.js";
import { explain } from "./explanation.js";
import { term } from "./legend.js";

/**
 * @typedef {object} Table
 * @property {string} name
 * @property {string} description
 * @property {string} condition
 * @property {string} behaviour
 * @property {{name: string, observation: string, complete: boolean, has_machine: boolean}[]} models
 * @property {{state: string, satisfies: boolean, allowed: boolean[]}[]} rows
 * @property {string[]} notes
 *
 * @typedef {import("./explanation.js").Question} Question
 */

const states = byId("states", HTMLTableElement);
/** @type {Question | null} */
let chosen = null;

/** The next table will explain its condition under real x86, whichever cell was chosen in this. */
export function forgetChoice() {
  chosen = null;
}

/**
 * @param {string} test
 * @param {Table} table
 */
export function showOutcomes(test, { name, description, condition, models, rows, notes }) {
  setText("test-name", name);
  setText("description", description);
  const guide = `${counted(rows.length, "state")}, shaded if they satisfy the condition. Choose a cell to see why.`;
  setText("outcome-notes", [guide, ...notes].join(" "));
  const names = models.map((model) => element("th", { scope: "col" }, term(model.name)));
  const verdicts = models.map((it) => cell({ test, model: it.name, state: null }, it.observation));
  const body = rows.map(({ state, satisfies, allowed }) => {
    const cells = models.map((model, column) => {
      const verdict = allowed[column] ? "allowed" : model.complete ? "forbidden" : "unknown";
      return cell({ test, model: model.name, state }, verdict);
    });
    return row(satisfies ? "satisfies" : "", state, cells);
  });
  const hadFocus = states.contains(document.activeElement);
  states.replaceChildren(
    element("thead", {}, element("tr", {}, element("td"), ...names)),
    element("tbody", {}, row("condition", condition, verdicts), ...body),
  );
  for (const each of states.querySelectorAll("button")) each.tabIndex = -1;
  const first = states.querySelector("[aria-pressed=true]") ?? states.querySelector("[aria-pressed]");
  if (!(first instanceof HTMLElement)) return;
  first.click();
  if (hadFocus) first.focus();
}

/**
 * @param {string} kind
 * @param {string} heading
 * @param {HTMLElement[]} cells
 */
function row(kind, heading, cells) {
  return element("tr", { class: kind }, element("th", { scope: "row" }, heading), ...cells);
}

/**
 * @param {Question} question
 * @param {string} verdict
 */
function cell(question, verdict) {
  const choose = () => {
    states.querySelector("[aria-pressed=true]")?.setAttribute("aria-pressed", "false");
    made.setAttribute("aria-pressed", "true");
    makeTabStop(made);
    chosen = question;
    return explain(question);
  };
  const wasChosen = chosen?.model === question.model && chosen.state === question.state;
  const made = button(
    { class: verdict, "data-title": question.model, "aria-pressed": String(wasChosen) },
    choose,
    verdict,
  );
  return element("td", {}, made);
}

/** @param {HTMLElement} stop */
function makeTabStop(stop) {
  states.querySelector("[tabindex='0']")?.setAttribute("tabindex", "-1");
  stop.tabIndex = 0;
}

states.addEventListener("keydown", (event) => {
  const from = event.target instanceof Element && event.target.closest("td, th");
  if (!(from instanceof HTMLTableCellElement) || isShortcut(event)) return;
  const [y, x] = [from.closest("tr")?.rowIndex ?? 0, from.cellIndex];
  const to = {
    ArrowUp: [y - 1, x],
    ArrowDown: [y + 1, x],
    ArrowLeft: [y, x - 1],
    ArrowRight: [y, x + 1],
    Home: [1, x],
    End: [states.rows.length - 1, x],
  }[event.key];
  if (!to) return;
  event.preventDefault();
  const next = states.rows[to[0]]?.cells[to[1]]?.querySelector("button");
  if (!next?.checkVisibility()) return;
  makeTabStop(next);
  next.focus();
});
