// The steps of one run of a program, with the stretches that matter less folded away.

import { button, counted, element } from "./dom.js";

/**
 * @typedef {object} Step
 * @property {number} thread
 * @property {string} kind
 * @property {string} text
 * @property {string | null} variable
 * @property {number | null} address
 * @property {number} size
 * @property {string | null} place
 * @property {string | null} within
 * @property {string | null} spin
 * @property {boolean} [lost]
 * @property {number} [part_of]
 * @property {boolean} buffered
 * @property {boolean} shown
 * @property {number[]} ahead_of
 *
 * @typedef {{start: number, end: number, open: boolean}} Fold
 */

/** More rows than this take a browser seconds to lay out. */
const PAGE_ROWS = 1000;
const ENDINGS = ["fault", "stuck", "crash"];

export class FoldedSteps {
  #steps;
  #onFollow;
  #body = element("tbody");
  /** @type {Fold[]} */
  #folds = [];
  /** @type {Set<Step>} */
  #followed = new Set();
  /** The first of the rows on show. */
  #first = 0;

  /**
   * @param {Step[]} steps
   * @param {(variable: string) => void} onFollow Called when the reader clicks a variable.
   */
  constructor(steps, onFollow) {
    this.#steps = steps;
    this.#onFollow = onFollow;
    const titles = ["Step", "Source", "What happens"].map((it) => element("th", { scope: "col" }, it));
    this.table = element(
      "table",
      { class: "steps" },
      element("thead", {}, element("tr", {}, ...titles)),
      this.#body,
    );
    this.table.style.setProperty(
      "--threads",
      String(steps.reduce((most, it) => Math.max(most, it.thread + 1), 1)),
    );
  }

  get hasFolds() {
    return this.#folds.length > 0;
  }

  /**
   * Folds all but the steps that touch `variable`, and the ending. With no variable, folds what
   * the terminal leaves out.
   * @param {string} variable
   * @returns {number} How many steps touch it.
   */
  follow(variable) {
    this.#followed = new Set(touching(this.#steps, variable));
    this.#folds = [];
    this.#steps.forEach((step, index) => {
      if (variable ? this.#followed.has(step) || ENDINGS.includes(step.kind) : step.shown) return;
      const last = this.#folds.at(-1);
      if (last?.end === index) last.end += 1;
      else this.#folds.push({ start: index, end: index + 1, open: false });
    });
    this.openAll(false);
    return this.#followed.size;
  }

  /** @param {boolean} open */
  openAll(open) {
    for (const fold of this.#folds) fold.open = open;
    this.#draw(0);
  }

  /**
   * Unfolds what hides a step, and goes to it.
   * @param {number} index
   */
  reveal(index) {
    for (const fold of this.#folds) fold.open ||= fold.start <= index && index < fold.end;
    const at = this.#rows().indexOf(index);
    const isOnPage = at >= this.#first && at < this.#first + PAGE_ROWS;
    this.#draw(isOnPage ? this.#first : Math.max(at - PAGE_ROWS / 2, 0));
    this.#focus(`[data-step="${index}"]`);
  }

  /** The indices of the steps on show, and each fold before its own steps. */
  #rows() {
    /** @type {(number | Fold)[]} */
    const rows = [];
    let next = 0;
    for (const fold of this.#folds) {
      while (next < fold.start) rows.push(next++);
      rows.push(fold);
      if (!fold.open) next = fold.end;
    }
    while (next < this.#steps.length) rows.push(next++);
    return rows;
  }

  /** @param {number} first */
  #draw(first) {
    const rows = this.#rows();
    const later = rows.length - first - PAGE_ROWS;
    this.#first = first;
    this.#body.replaceChildren(
      first > 0 ? this.#pager(counted(first, "earlier row"), Math.max(first - PAGE_ROWS, 0)) : "",
      ...rows
        .slice(first, first + PAGE_ROWS)
        .map((it) => (typeof it === "number" ? this.#stepRow(it) : this.#foldRow(it))),
      later > 0 ? this.#pager(counted(later, "later row"), first + PAGE_ROWS) : "",
    );
  }

  /** @param {string} selector */
  #focus(selector) {
    const found = this.#body.querySelector(selector);
    if (found instanceof HTMLElement) found.focus();
  }

  /**
   * @param {string} label
   * @param {number} first
   */
  #pager(label, first) {
    const turn = () => {
      const isForward = first > this.#first;
      this.#draw(first);
      this.#focus(`tr:${isForward ? "first" : "last"}-child button`);
    };
    return wideRow(button({}, turn, `Go to the ${label}`));
  }

  /** @param {Fold} fold */
  #foldRow(fold) {
    const { start, end, open } = fold;
    const toggle = () => {
      fold.open = !open;
      this.#draw(this.#first);
      this.#focus(`[data-fold="${start}"]`);
    };
    const threads = [...new Set(this.#steps.slice(start, end).map((it) => it.thread))].sort((a, b) => a - b);
    const range = end - start === 1 ? `${end}` : `${start + 1}–${end}`;
    const verb = open ? "Fold" : "Unfold";
    const label = `${verb} ${counted(end - start, "step")} of T${threads.join(", T")} (${range})`;
    return wideRow(button({ "aria-expanded": String(open), "data-fold": String(start) }, toggle, label));
  }

  /** @param {number} index */
  #stepRow(index) {
    const step = this.#steps[index];
    const { thread, kind, place, within, spin, buffered, lost, part_of, ahead_of } = step;
    const remarks = [
      buffered && "(buffered)",
      part_of && `(part of ${part_of} bytes)`,
      spin && `(${spin})`,
      within && `[${within}]`,
    ].filter(Boolean);
    const what = element(
      "td",
      { class: "what" },
      element("b", { class: `colour-${thread % 5}` }, `T${thread} `),
      kind === "fault" ? "FAILS: " : "",
      ...this.#words(step),
      element("span", { class: "hint" }, remarks.map((it) => ` ${it}`).join("")),
      ahead_of.length ? element("b", {}, ` overtakes step ${ahead_of.map((it) => it + 1).join(", ")}`) : "",
      lost ? element("b", {}, " lost in the crash") : "",
    );
    what.style.setProperty("--thread", String(thread));
    const cells = [
      element("th", { scope: "row" }, String(index + 1)),
      element("td", { class: "hint" }, place ?? ""),
      what,
    ];
    const row = element("tr", { "data-step": String(index), tabindex: "-1" }, ...cells);
    row.classList.toggle("ending", ENDINGS.includes(kind));
    row.classList.toggle("overtakes", ahead_of.length > 0);
    row.classList.toggle("lost", lost === true);
    row.classList.toggle("followed", this.#followed.has(step));
    return row;
  }

  /**
   * A step's text, in which its variable can be clicked. The keyboard has a menu for that.
   * @param {Step} step
   */
  #words({ text, variable }) {
    const at = variable ? ` ${text} `.replaceAll(": ", "  ").indexOf(` ${variable} `) : -1;
    if (!variable || at < 0) return [text];
    const name = button(
      { class: "term", tabindex: "-1", title: "Follow it" },
      () => this.#onFollow(variable),
      variable,
    );
    name.addEventListener("click", () => this.#focus(".followed"));
    return [text.slice(0, at), name, text.slice(at + variable.length)];
  }
}

/** @param {HTMLElement} control */
function wideRow(control) {
  return element("tr", { class: "fold" }, element("td", { colspan: "3" }, control));
}

/**
 * The steps that name `variable`, access its bytes by another name, or free the block that holds it.
 * @param {Step[]} steps
 * @param {string} variable
 */
function touching(steps, variable) {
  /** @param {Step} step */
  const bytes = ({ address, size }) =>
    address === null ? [] : Array.from({ length: size }, (_, at) => address + at);
  const own = new Set(steps.filter((it) => it.variable === variable).flatMap(bytes));
  /** @param {string | null} block */
  const isWithin = (block) => block && variable.startsWith(block) && /\W/.test(variable.charAt(block.length));
  return steps.filter(
    (it) =>
      it.variable === variable ||
      bytes(it).some((at) => own.has(at)) ||
      (it.kind === "free" && isWithin(it.variable)),
  );
}
