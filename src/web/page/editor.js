// The text of the test, with its errors marked in place.

import { button, byId, element } from "./dom.js";

/**
 * @typedef {object} Problem
 * @property {"error" | "warning"} severity
 * @property {string} message
 * @property {string | null} help
 * @property {{start: number, end: number, line: number, column: number, label: string} | null} place
 */

const TAB_SIZE = 8;

export const source = byId("source", HTMLTextAreaElement);
const marks = byId("marks", HTMLElement);
const gutter = byId("gutter", HTMLElement);

/** Renumbers the lines, fits the editor to the code, and drops the marks, which an edit has moved. */
export function edited() {
  const lines = source.value.split("\n");
  const numbered = document.createDocumentFragment();
  for (const line of lines) numbered.append(element("span", {}, `${line}\n`));
  gutter.replaceChildren(numbered);
  marks.replaceChildren();
  const code = lines.filter((line) => line.includes("|") || line.trimEnd().endsWith(";"));
  const columns = code.reduce((most, line) => Math.max(most, width(line.trimEnd())), 0);
  byId("test", HTMLElement).style.setProperty("--columns", String(columns));
}

/** @param {string} line */
function width(line) {
  return [...line].reduce((at, letter) => at + (letter === "\t" ? TAB_SIZE - (at % TAB_SIZE) : 1), 0);
}

/**
 * Replaces the text as typing would, so that the browser's Undo brings the old text back.
 * @param {string} text
 */
export function typeOver(text) {
  source.focus({ preventScroll: true });
  source.select();
  // Though deprecated, this is the only edit that joins the undo history.
  if (!document.execCommand("insertText", false, text)) source.value = text;
  source.setSelectionRange(0, 0);
  source.closest(".editor")?.scrollTo(0, 0);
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
}

/** @param {Problem} problem */
function entry({ severity, message, help, place }) {
  const select = () => {
    if (place) source.setSelectionRange(place.start, place.end);
    source.focus();
  };
  const where = place ? `Line ${place.line}, column ${place.column}: ${place.label}` : null;
  const notes = [where, help].flatMap((note) => (note ? [element("span", { class: "hint" }, note)] : []));
  const heading = element("strong", { class: severity }, `${severity}: `);
  return element("li", {}, button({}, select, heading, message, ...notes));
}
