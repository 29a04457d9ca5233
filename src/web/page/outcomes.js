// The table of states against models, and the explanation of one of its cells.

import { button, byId, element, image } from "./dom.js";
import { endpoint } from "./server.js";

/**
 * @typedef {object} Table
 * @property {string} name
 * @property {string} description
 * @property {string} condition
 * @property {{name: string, observation: string, complete: boolean, has_machine: boolean}[]} models
 * @property {{state: string, satisfies: boolean, allowed: boolean[]}[]} rows
 * @property {string[]} notes
 *
 * @typedef {{test: string, model: string, state: string | null}} Question
 * @typedef {{text: string, svg: string | null, no_picture: string | null}} Explanation
 */

/** @type {(request: Question & {view: string}) => Promise<Explanation | null>} */
const explain = endpoint("/api/explain");
const states = byId("states", HTMLTableElement);
const view = byId("view", HTMLSelectElement);
const explanation = byId("explanation", HTMLElement);
/** @type {Question | null} */
let chosen = null;

view.addEventListener("change", showExplanation);

/**
 * @param {string} test
 * @param {Table} table
 */
export function showOutcomes(test, { name, description, condition, models, rows, notes }) {
  byId("test-name", HTMLElement).textContent = name;
  byId("description", HTMLElement).textContent = description;
  byId("outcome-notes", HTMLElement).textContent =
    ["Choose a cell to see why. Shaded states satisfy the condition.", ...notes].join(" ");
  const names = models.map((model) => element("th", { scope: "col" }, model.name));
  const verdicts = models.map((it) => cell({ test, model: it.name, state: null }, it.observation));
  const body = rows.map(({ state, satisfies, allowed }) => {
    const cells = models.map((model, column) => {
      const verdict = allowed[column] ? "allowed" : model.complete ? "forbidden" : "unknown";
      return cell({ test, model: model.name, state }, verdict);
    });
    return row(satisfies ? "satisfies" : "", state, cells);
  });
  states.replaceChildren(
    element("thead", {}, element("tr", {}, element("td"), ...names)),
    element("tbody", {}, row("condition", condition, verdicts), ...body),
  );
  verdicts[0]?.querySelector("button")?.click();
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
    chosen = question;
    return showExplanation();
  };
  const made = button({ class: verdict, "aria-pressed": "false" }, choose, verdict);
  return element("td", {}, made);
}

async function showExplanation() {
  const question = chosen;
  if (!question) return;
  explanation.classList.add("stale");
  const reply = await explain({ ...question, view: view.value });
  if (!reply) return;
  const heading = `${question.state ?? "The condition"} under ${question.model}`;
  byId("explained", HTMLElement).textContent = heading;
  byId("picture", HTMLElement).replaceChildren(
    reply.svg ? image(reply.svg, `${heading}, as the text below describes`) : reply.no_picture ?? "",
  );
  byId("narration", HTMLElement).textContent = reply.text;
  explanation.classList.remove("stale");
  explanation.hidden = false;
}
