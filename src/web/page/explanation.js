// Why an outcome is allowed or forbidden, in a picture and in words that fit the window.

import { byId, element, setText } from "./dom.js";
import { meaning, term } from "./legend.js";
import { picture } from "./picture.js";
import { endpoint } from "./server.js";

/**
 * @typedef {{test: string, model: string, state: string | null}} Question
 * @typedef {{event: string[], relation: string, words: string, axiom: string | null}} Leg
 * @typedef {{paragraph: string} | {lines: string[]} | {table: string[][]} | {cycle: Leg[]}} Passage
 * @typedef {{passages: Passage[]} & import("./picture.js").Drawing} Explanation
 */

/** @type {(request: Question & {view: string}) => Promise<Explanation | null>} */
const ask = endpoint("/api/explain", (cause) =>
  show({
    passages: [{ paragraph: `No explanation: ${cause}.` }],
    svg: null,
    no_picture: "there is nothing to draw",
  }),
);
const view = byId("view", HTMLSelectElement);
const explanation = byId("explanation", HTMLElement);
/** @type {Question} */
let asked;

view.addEventListener("change", () => explain(asked));

/** @param {Question} question */
export async function explain(question) {
  asked = question;
  explanation.classList.add("busy");
  const reply = await ask({ ...question, view: view.value });
  if (reply) show(reply);
}

/** @param {Explanation} reply */
function show(reply) {
  const heading = `${asked.state ?? "The condition"} under ${asked.model}`;
  setText("explained", heading);
  setText("explained-model", meaning(asked.model));
  byId("picture", HTMLElement).replaceChildren(picture(reply, `${heading}, as the text describes`));
  byId("narration", HTMLElement).replaceChildren(...reply.passages.map(laidOut));
  explanation.classList.remove("busy");
  explanation.hidden = false;
}

/** @param {Passage} passage */
function laidOut(passage) {
  if ("paragraph" in passage) return element("p", {}, ...withCode(passage.paragraph));
  if ("lines" in passage) return element("pre", {}, passage.lines.join("\n"));
  return "table" in passage ? table(passage.table) : cycle(passage.cycle);
}

/**
 * Sets what stands between backticks as code.
 * @param {string} text
 */
function withCode(text) {
  return text.split("`").map((part, at) => (at % 2 ? element("code", {}, part) : part));
}

/** @param {string[][]} rows */
function table([heading, ...rows]) {
  const titles = heading.map((title) => element("th", { scope: "col" }, title || "Thread"));
  /** @param {string[]} cells */
  const row = (cells) =>
    element("tr", {}, ...cells.map((it, at) => element("td", { "data-title": heading[at] }, it.trim())));
  return element(
    "table",
    { class: "run" },
    element("thead", {}, element("tr", {}, ...titles)),
    element("tbody", {}, ...rows.map(row)),
  );
}

/** @param {Leg[]} legs */
function cycle(legs) {
  const items = legs.map(({ event, relation, words, axiom }) => {
    const cited = axiom ? element("span", { class: "axiom" }, "[", term(axiom), "]") : "";
    const reason = element("p", {}, term(relation), `: ${words} `, cited);
    return element("li", {}, element("pre", {}, event.join("  ")), reason);
  });
  const again = legs
    .slice(0, 1)
    .map(({ event }) => element("li", {}, element("pre", {}, `${event[0]}  again`)));
  return element("ol", { class: "cycle" }, ...items, ...again);
}
