// Joins the parts of the page: the test comes from the link, an example or the keyboard.

import { byId, element, setStatus } from "./dom.js";
import { edited, showProblems, source } from "./editor.js";
import { startMachine } from "./machine.js";
import { showOutcomes } from "./outcomes.js";
import { endpoint } from "./server.js";
import { showTab } from "./tabs.js";
import "./trace.js";

/**
 * @typedef {{problems: import("./editor.js").Problem[], table: import("./outcomes.js").Table | null}} Answer
 * @typedef {{name: string, text: string}} Example
 */

const TYPING_PAUSE_MS = 400;

/** @type {(request: {test: string}) => Promise<Answer | null>} */
const answer = endpoint("/api/run");
const picker = byId("examples", HTMLSelectElement);
/** @type {Example[]} */
const examples = await (await fetch("/api/examples")).json();
let timer = 0;

async function run() {
  clearTimeout(timer);
  const test = source.value;
  history.replaceState(null, "", `#${new URLSearchParams({ test })}`);
  const reply = await answer({ test });
  if (!reply || test !== source.value) return;
  showProblems(reply.problems);
  for (const id of ["outcomes", "machine"]) byId(id, HTMLElement).classList.toggle("stale", !reply.table);
  if (!reply.table) return;
  document.title = `${reply.table.name} · tso`;
  showOutcomes(test, reply.table);
  startMachine(test, reply.table.models.filter((it) => it.has_machine).map((it) => it.name));
}

/** @param {string} test */
function load(test) {
  source.value = test;
  picker.value = examples.find((it) => it.text === test)?.name ?? "";
  edited();
  return run();
}

function loadLink() {
  const linked = new URLSearchParams(location.hash.slice(1)).get("test");
  return load(linked ?? examples.find((it) => it.name === "SB")?.text ?? "");
}

/** @type {Map<string, HTMLElement>} */
const groups = new Map([["", picker]]);
for (const { name } of examples) {
  const folder = name.slice(0, name.lastIndexOf("/") + 1);
  const group = groups.get(folder) ?? picker.appendChild(element("optgroup", { label: folder }));
  groups.set(folder, group);
  group.append(element("option", { value: name }, name.slice(folder.length)));
}

picker.addEventListener("change", () => {
  const example = examples.find((it) => it.name === picker.value);
  if (example) load(example.text);
});
source.addEventListener("input", () => {
  picker.value = "";
  edited();
  clearTimeout(timer);
  timer = setTimeout(run, TYPING_PAUSE_MS);
});
source.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run();
});
byId("run", HTMLElement).addEventListener("click", run);
byId("copy-link", HTMLElement).addEventListener("click", () =>
  navigator.clipboard.writeText(location.href).then(
    () => setStatus("Link copied. It carries the test."),
    () => setStatus("Copy the link from the address bar. It carries the test."),
  ),
);
window.addEventListener("hashchange", loadLink);

showTab("outcomes");
await loadLink();
