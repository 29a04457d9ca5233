// Joins the parts of the page: the test comes from the link, an example or the keyboard.

import { byId, setText } from "./dom.js";
import { edited, showProblems, source, typeOver } from "./editor.js";
import { offerExamples } from "./examples.js";
import { keepInHistory, link, linkedTest, reloadedTest, updateAddress } from "./link.js";
import { forgetModel, startMachine } from "./machine.js";
import { forgetChoice, showOutcomes } from "./outcomes.js";
import { connection, endpoint, fetched } from "./server.js";
import { showTab, showTest } from "./tabs.js";
import "./trace.js";

/**
 * @typedef {{problems: import("./editor.js").Problem[], table: import("./outcomes.js").Table | null}} Answer
 */

const TYPING_PAUSE_MS = 400;
const FAULTY = "Out of date: the test has an error. This is for the last text without one.";
const AWAY =
  "Out of date: tso serve does not answer. " +
  `Start it again on port ${location.port || 80}, and the page will catch up.`;

/** @type {(request: {test: string}) => Promise<Answer | null>} */
const answer = endpoint("/api/run", (message) => {
  show(source.value, { problems: [{ severity: "error", message, help: null, place: null }], table: null });
});
const restore = byId("restore", HTMLElement);
let timer = 0;
/** The text that the results are for. */
let answered = /** @type {string | null} */ (null);

/** @param {string} why Empty if the results are current. */
function markStale(why) {
  setText("staleness", why);
  byId("staleness", HTMLElement).classList.toggle("away", why === AWAY);
  for (const id of ["outcomes", "machine"]) byId(id, HTMLElement).classList.toggle("stale", why !== "");
}

function markBusy() {
  byId("results", HTMLElement).classList.toggle("busy", source.value !== answered);
}

async function run() {
  clearTimeout(timer);
  const test = source.value;
  const reply = await answer({ test });
  if (reply && test === source.value) show(test, reply);
}

/**
 * @param {string} test
 * @param {Answer} reply
 */
function show(test, { problems, table }) {
  showProblems(problems);
  if (!table) {
    return markStale(answered === null ? "The test has an error." : FAULTY);
  }
  answered = test;
  markStale("");
  markBusy();
  document.title = `${table.name} · tso`;
  showOutcomes(test, table);
  startMachine(test, table);
}

function changed() {
  restore.hidden = true;
  setText("status", "");
  edited();
  markBusy();
  updateAddress();
}

/** Another test has taken the editor, and owes nothing to the choices made for the last. */
function replaced() {
  forgetModel();
  forgetChoice();
  changed();
  run();
}

/** @param {string} text */
function pick(text) {
  const isOwnWork = source.value.trim() !== "" && !examples.some((it) => it.text === source.value);
  showTest();
  if (text !== source.value) {
    keepInHistory();
    typeOver(text);
  }
  replaced();
  restore.hidden = !isOwnWork;
}

/** @param {string | null} test */
function load(test) {
  source.value = test ?? examples.find((it) => it.name === "SB")?.text ?? "";
  showTest();
  replaced();
}

source.addEventListener("input", () => {
  changed();
  clearTimeout(timer);
  timer = setTimeout(run, TYPING_PAUSE_MS);
});
source.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run();
});
byId("run", HTMLElement).addEventListener("click", run);
restore.addEventListener("click", () => {
  restore.hidden = true;
  source.focus();
  history.back();
});
byId("copy-link", HTMLElement).addEventListener("click", () =>
  navigator.clipboard.writeText(link()).then(
    () => setText("status", "Link copied. It carries the test."),
    () => setText("status", "Copy the link from the address bar. It carries the test."),
  ),
);
connection.addEventListener("lost", () => markStale(AWAY));
connection.addEventListener("back", run);
showTab("outcomes");

const examples = /** @type {import("./examples.js").Example[]} */ (await fetched("/api/examples"));
offerExamples(examples, pick);
window.addEventListener("popstate", () => load(linkedTest()));
load(reloadedTest() ?? linkedTest());
source.disabled = false;
