// The text of the test: no way of leaving it loses it, and errors are marked in it.

import assert from "node:assert/strict";
import { test } from "node:test";
import {
  SB,
  edit,
  example,
  page,
  pick,
  press,
  settled,
  shows,
  startServer,
  stopServer,
  texts,
} from "./harness.js";

const MINE = SB.replace("SB", "mine");
const text = () => page.inputValue("#source");
const testIn = (link) => new URLSearchParams(new URL(link).hash.slice(1)).get("test");

const waysBack = {
  "Ctrl-Z": () => press("Control+z"),
  "the browser's Back": () => page.goBack(),
  "the Undo button": () => page.click("#restore"),
};
for (const [way, goBack] of Object.entries(waysBack)) {
  test(`${way} restores a test that an example replaced`, async () => {
    await page.fill("#source", MINE);
    await pick("tso/n6");
    assert.equal(await text(), example("tso/n6"));
    await goBack();
    await shows("#test-name", "mine");
    assert.equal(await text(), MINE);
  });
}

test("the address and a copied link have the text as typed", async () => {
  // With the clock stopped, nothing can be left to a timer.
  await page.clock.install({ time: 0 });
  await page.clock.pauseAt(60_000);
  await page.fill("#source", MINE);
  await page.keyboard.type("(* a & b # 100% *)");
  const typed = `${MINE}(* a & b # 100% *)`;
  assert.equal(testIn(await page.evaluate(() => location.href)), typed);
  await page.click("#copy-link");
  await shows("#status", "copied");
  assert.equal(testIn(await page.evaluate(() => navigator.clipboard.readText())), typed);
});

test("a reload keeps more keys than the browser lets the address follow", async () => {
  await page.focus("#source");
  const reloaded = page.waitForEvent("load");
  await page.evaluate(() => {
    for (let key = 0; key < 300; key++) document.execCommand("insertText", false, " ");
    window.setTimeout(() => location.reload());
    document.execCommand("insertText", false, "\n");
  });
  await reloaded;
  await shows("#test-name", "SB");
  assert.equal((await text()).length, SB.length + 301);
});

test("an edit changes the answer and the link carries it", async () => {
  const fenced = SB.replace(" movl (y)", " mfence | mfence ;\n movl (y)");
  await edit(fenced);
  await shows("#states .condition td:first-of-type", "Never");
  const link = page.url();
  await page.goto("about:blank");
  await page.goto(link);
  await shows("#states .condition td:first-of-type", "Never");
  assert.equal(await text(), fenced);
});

test("an error is marked in place, and the old table as stale", async () => {
  await edit(SB.replace("Store", "😀 Store").replace("movl (x)", "mvol (x)"));
  await shows("#diagnostics", "did you mean `movl`?");
  assert.equal(await page.textContent("#marks mark"), "mvol");
  await shows("#staleness", "Out of date");
  await page.click("#diagnostics button");
  const selected = (it) => it.value.slice(it.selectionStart, it.selectionEnd);
  assert.equal(await page.locator("#source").evaluate(selected), "mvol");
});

test("an oversized test is refused by its size, and kept", async () => {
  const huge = `${SB}(* ${"long ".repeat(60_000)}*)`;
  await edit(huge);
  await shows("#diagnostics", "the page's limit is 256 KiB");
  assert.equal(await text(), huge);
});

test("markup stays text", async () => {
  const markup = "<img src=x onerror=alert(1)><b>bold</b>";
  await edit(SB.replace("SB", `named${markup}`).replace(/".*"/, `"${markup}"`));
  await shows("#description", markup);
  assert.equal(await page.textContent("#test-name"), "named<img");
  await edit(SB.replace("exists", `exists ${markup}`));
  await shows("#diagnostics", "found `<`");
  assert.equal(await page.locator("main b:text('bold'), main img[onerror]").count(), 0);
});

test("while the server is away the results are marked stale, and then they recover", async () => {
  await page.click("#tab-machine");
  await press("1");
  await shows("#history", "buffer x=1");
  await stopServer();
  try {
    await edit(MINE.replace("0:rax=0", "0:rax=2"));
    await shows("#staleness", "tso serve does not answer");
    assert.equal(await page.locator("#outcomes.stale, #machine.stale").count(), 2);
    for (let click = 0; click < 6; click++) await page.locator(".move").last().click();
    // A click that is still on its way when the server returns is rightly taken.
    await page.locator("#working").waitFor({ state: "hidden" });
  } finally {
    await startServer();
  }
  await shows("#machine-title", "mine");
  await settled();
  assert.equal(await page.locator(".stale").count(), 0);
  assert.equal(await page.textContent("#staleness"), "");
  assert.equal((await texts("#states .condition td"))[0], "Never");
  await press("1");
  await shows("#history", "read y=0");
  assert.deepEqual(await texts("#history li"), ["P0: buffer x=1", "P0: read y=0 from memory"]);
});
