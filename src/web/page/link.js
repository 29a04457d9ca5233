// Keeps the test in the address, so that links, reloading and Back all carry it.

import { source } from "./editor.js";

/** Browsers refuse more than 100 changes of address in 10 s. These allow 90, and 40 at once. */
const SPACING_MS = 200;
const CREDIT_MS = 8000;
const DRAFT = "tso-draft";

/** When the changes so far would have ended, had they been evenly spaced. */
let spentUntil = 0;
let timer = 0;

/** The address of the text as it now stands. */
export function link() {
  return new URL(`#${new URLSearchParams({ test: source.value })}`, location.href).href;
}

function write() {
  clearTimeout(timer);
  if (link() === location.href) return;
  spentUntil = Math.max(spentUntil, performance.now()) + SPACING_MS;
  history.replaceState(null, "", link());
}

/** Changes the address at once, unless a long burst of typing has to be paced. */
export function updateAddress() {
  const wait = spentUntil - performance.now() - CREDIT_MS;
  clearTimeout(timer);
  if (wait > 0) timer = setTimeout(write, wait);
  else write();
}

/** Lets Back return to the text as it now stands. */
export function keepInHistory() {
  write();
  history.pushState(null, "", link());
}

export function linkedTest() {
  return new URLSearchParams(location.hash.slice(1)).get("test");
}

/** The text as it was just before a reload, which the address may lack the end of. */
export function reloadedTest() {
  const [arrival] = performance.getEntriesByType("navigation");
  try {
    const isReload = arrival instanceof PerformanceNavigationTiming && arrival.type === "reload";
    return (isReload && sessionStorage.getItem(DRAFT)) || null;
  } catch {
    // Storage is forbidden, so the address has to do.
    return null;
  }
}

source.addEventListener("blur", write);
window.addEventListener("pagehide", () => sessionStorage.setItem(DRAFT, source.value));
