// A program's finding, from the file that it was saved in.

import { button, byId, counted, element } from "./dom.js";
import { FoldedSteps } from "./folds.js";
import { picture } from "./picture.js";
import { connection, endpoint } from "./server.js";
import { showTab } from "./tabs.js";

/**
 * @typedef {{thread: string, place: string, waits: string, values: string[]}} Wait
 * @typedef {{steps: import("./folds.js").Step[], waits: Wait[], notes: string[], output: string}} Run
 * @typedef {{headline: string, backtrace: string[], runs: Run[]}} Outline
 * @typedef {{text: string, outline: Outline} & import("./picture.js").Drawing} Opened
 */

/** @type {(file: Blob) => Promise<Opened | null>} */
const describe = endpoint("/api/trace-file", refuse);
const picker = byId("trace-file", HTMLInputElement);
const panel = byId("trace", HTMLElement);
/** The file that the server has yet to answer for. */
let waiting = /** @type {File | null} */ (null);

byId("open-trace", HTMLElement).addEventListener("click", () => picker.click());
picker.addEventListener("change", () => {
  waiting = picker.files?.[0] ?? null;
  picker.value = "";
  if (waiting) showTab("trace");
  open();
});
connection.addEventListener("back", open);

async function open() {
  const file = waiting;
  if (!file) return;
  panel.replaceChildren(element("h2", {}, file.name), element("p", { class: "hint" }, "Opening…"));
  const reply = await describe(file);
  if (reply) settle(...finding(reply));
}

/** @param {string} cause */
function refuse(cause) {
  settle(element("p", { class: "notice", role: "alert" }, `Not opened: ${cause}.`));
}

/** @param {(Node | string)[]} contents */
function settle(...contents) {
  panel.replaceChildren(element("h2", {}, waiting?.name ?? ""), ...contents);
  waiting = null;
}

/** @param {Opened} opened */
function finding(opened) {
  const { headline, backtrace, runs } = opened.outline;
  const printed = element(
    "pre",
    { tabindex: "0", role: "group", "aria-label": "The terminal's text" },
    opened.text,
  );
  const heading = [
    element("p", { id: "headline" }, headline),
    element(
      "ul",
      { class: "code hint backtrace" },
      ...backtrace.map((frame) => element("li", {}, `at ${frame}`)),
    ),
  ];
  if (!runs.length)
    return [
      ...heading,
      element("p", {}, "This check found nothing, so it has no steps."),
      part("In the terminal", printed, true),
    ];
  return [
    ...heading,
    ...steps(runs),
    part("Timeline", picture(opened, "The timeline of the steps above"), true),
    part("In the terminal", printed, false),
  ];
}

/**
 * @param {string} title
 * @param {HTMLElement} contents
 * @param {boolean} isOpen
 */
function part(title, contents, isOpen) {
  return element("details", isOpen ? { open: "" } : {}, element("summary", {}, title), contents);
}

/**
 * The runs' steps and notes, under the controls that they share.
 * @param {Run[]} runs
 */
function steps(runs) {
  const all = runs.flatMap((run) => run.steps);
  const names = [...new Set(all.flatMap((it) => it.variable ?? []))].sort(
    new Intl.Collator("en", { numeric: true }).compare,
  );
  const menu = element("select", { id: "follow" }, element("option", { value: "" }, "no variable"));
  for (const name of names) menu.append(element("option", { value: name }, name));
  const count = element("span", { id: "step-count", class: "hint", role: "status" });

  /** @param {string} variable */
  const follow = (variable) => {
    const touching = views.reduce((sum, view) => sum + view.follow(variable), 0);
    menu.value = variable;
    const share = variable && `, ${touching.toLocaleString("en")} on ${variable}`;
    count.textContent = counted(all.length, "step") + share;
    for (const each of folders) each.hidden = !views.some((view) => view.hasFolds);
  };
  const views = runs.map((run) => new FoldedSteps(run.steps, follow));
  const folders = [true, false].map((open) =>
    button({}, () => views.forEach((view) => view.openAll(open)), open ? "Unfold all" : "Fold all"),
  );
  menu.addEventListener("change", () => follow(menu.value));
  follow("");

  const told = runs.flatMap(({ steps, waits, notes, output }, at) => [
    at > 0 ? element("h3", {}, "Then recovery ran") : "",
    views[at].table,
    waits.length ? waitTable(waits, (text) => withLinks(text, steps.length, views[at])) : "",
    ...notes.map((note) => element("p", { class: "note" }, ...withLinks(note, steps.length, views[at]))),
    output.trim() ? part("The program printed", element("pre", { class: "output" }, output), false) : "",
  ]);
  return [
    element("p", { class: "bar controls" }, element("label", {}, "Follow ", menu), ...folders, count),
    ...told,
  ];
}

/**
 * The table that ends a hang.
 * @param {Wait[]} waits
 * @param {(text: string) => (Node | string)[]} linked
 */
function waitTable(waits, linked) {
  const titles = ["Thread", "Waits at", "On what, and the final values"];
  const rows = waits.map(({ thread, place, waits, values }) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, thread),
      element("td", { class: "hint" }, place),
      element("td", { class: "what" }, waits, ...values.map((it) => element("div", {}, ...linked(it)))),
    ),
  );
  return element(
    "table",
    { class: "steps waits" },
    element("caption", {}, "No thread can go on"),
    element("thead", {}, element("tr", {}, ...titles.map((it) => element("th", { scope: "col" }, it)))),
    element("tbody", {}, ...rows),
  );
}

/**
 * Makes each step that a note cites lead to its row.
 * @param {string} note
 * @param {number} count
 * @param {FoldedSteps} view
 */
function withLinks(note, count, view) {
  return note.split(/(\bstep \d+)/i).map((words, at) => {
    const index = Number(words.slice("step ".length)) - 1;
    return at % 2 && index >= 0 && index < count
      ? button({ class: "term" }, () => view.reveal(index), words)
      : words;
  });
}
