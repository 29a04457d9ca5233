// The text of the test, with its errors marked in place.

import { button, byId, element } from "./dom.js";

/**
 * @typedef {object} Problem
 * @property {"error" | "warning"} severity
 * @property {string} message
 * @property {string | null} help
 * @property {{start: number, end: number, line: number, column: number, label: string} | null} place
 */

export const source = byId("source", HTMLTextAreaElement);
const marks = byId("marks", HTMLElement);
const gutter = byId("gutter", HTMLElement);

source.addEventListener("scroll", () => {
  marks.scrollTo(source.scrollLeft, source.scrollTop);
  gutter.scrollTo(0, source.scrollTop);
});

/** Renumbers the lines, and drops the marks, which an edit has moved. */
export function edited() {
  gutter.textContent = source.value.split("\n").map((_, line) => line + 1).join("\n");
  marks.replaceChildren();
}

/** @param {Problem[]} problems */
export function showProblems(problems) {
  mark(problems);
  source.setAttribute("aria-invalid", String(problems.some((it) => it.severity === "error")));
  byId("diagnostics", HTMLElement).replaceChildren(...problems.map(entry));
}

/** @param {Problem[]} problems */
function mark(problems) {
  const places = problems.flatMap(({ place, severity }) => (place ? [{ ...place, severity }] : []));
  let done = 0;
  marks.replaceChildren();
  for (const { start, end, severity } of places.sort((a, b) => a.start - b.start)) {
    if (start < done) continue;
    const marked = element("mark", { class: severity }, source.value.slice(start, end));
    marks.append(source.value.slice(done, start), marked);
    done = end;
  }
  marks.append(source.value.slice(done));
  marks.scrollTo(source.scrollLeft, source.scrollTop);
}

/** @param {Problem} problem */
function entry({ severity, message, help, place }) {
  const select = () => {
    source.focus();
    if (place) source.setSelectionRange(place.start, place.end);
  };
  const where = place ? `Line ${place.line}, column ${place.column}: ${place.label}` : null;
  const notes = [where, help].flatMap((note) => (note ? [element("span", { class: "hint" }, note)] : []));
  const heading = element("strong", { class: severity }, `${severity}: `);
  return element("li", {}, button({}, select, heading, message, ...notes));
}
