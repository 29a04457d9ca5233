// The built-in tests, in groups that can be searched.

import { button, byId, counted, element, setText } from "./dom.js";

/** @typedef {{name: string, text: string}} Example */

/** An example is in the last group whose prefix its name has. */
const GROUPS = [
  ["", "Start here", "The two tests that say most about x86."],
  ["tso/", "x86-TSO", "The tests of the papers and the vendors' manuals, and the Linux spinlock."],
  ["field/", "Idioms", "Fences, locks and mixed sizes, as real code uses them."],
  ["ex86/", "Memory types and non-temporal stores", "One location, load buffering and independent reads."],
  [
    "ex86/MP",
    "Memory types: message passing",
    "Which stores can overtake an earlier store, and what stops them.",
  ],
  [
    "ex86/SB",
    "Memory types: store buffering",
    "Which loads can overtake an earlier store, and what stops them.",
  ],
  ["pex86/", "Persistent memory", "What flushes and fences make survive a crash."],
  ["pex86/early", "Persistent memory: early flushes", "What a flush can overtake."],
  [
    "pex86/slide",
    "Persistent memory: the paper's slides",
    "PEx86's own examples, for each pair of memory types.",
  ],
];

const dialog = byId("examples", HTMLDialogElement);
const opener = byId("open-examples", HTMLElement);
const search = byId("example-search", HTMLInputElement);
const groups = byId("example-groups", HTMLElement);

/**
 * @param {Example[]} examples
 * @param {(text: string) => void} pick
 */
export function offerExamples(examples, pick) {
  const entries = examples.map(({ name, text }) => {
    const choose = () => {
      dialog.close();
      pick(text);
      opener.focus();
    };
    const group = GROUPS.findLast(([prefix]) => name.startsWith(prefix));
    const stem = name.slice(name.lastIndexOf("/") + 1);
    const description = element("span", { class: "hint" }, text.split('"')[1] ?? "");
    const item = element(
      "li",
      {},
      button({ value: name }, choose, element("code", {}, stem), " ", description),
    );
    return { group, stem, choose, item, words: `${name} ${group?.[1]} ${text}`.toLowerCase() };
  });

  const matching = () => {
    const wanted = search.value.toLowerCase().split(/\s+/);
    return entries.filter(({ words }) => wanted.every((word) => words.includes(word)));
  };
  const list = () => {
    const found = matching();
    const sections = GROUPS.flatMap((group) => {
      const items = found.filter((it) => it.group === group).map((it) => it.item);
      return items.length ? [section(group, items)] : [];
    });
    sections.forEach((it, at) => (it.open = at === 0 || found.length < entries.length));
    groups.replaceChildren(...sections);
    setText("example-count", found.length ? counted(found.length, "test") : "No example has these words.");
  };

  search.addEventListener("input", list);
  search.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    const found = matching();
    (found.find((it) => it.stem.toLowerCase() === search.value.trim().toLowerCase()) ?? found[0])?.choose();
  });
  opener.addEventListener("click", () => {
    dialog.showModal();
    search.select();
  });
  list();
}

/**
 * @param {string[]} group
 * @param {HTMLElement[]} items
 */
function section([, title, about], items) {
  const hint = element("span", { class: "hint" }, ` (${items.length}) ${about}`);
  return element(
    "details",
    {},
    element("summary", {}, element("b", {}, title), hint),
    element("ul", {}, ...items),
  );
}

dialog.addEventListener("keydown", (event) => {
  const by = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (!by) return;
  const stops = [search, ...groups.querySelectorAll("summary, [open] button")];
  const next = stops[stops.findIndex((it) => it === event.target) + by];
  if (next instanceof HTMLElement) next.focus();
  event.preventDefault();
});
