// Stepping the machine by hand.

import assert from "node:assert/strict";
import { test } from "node:test";
import { SB, edit, focused, page, pick, press, settled, shows, texts } from "./harness.js";

const runHas = (steps) =>
  page.waitForFunction((it) => document.getElementById("history").children.length === it, steps);
const highlighted = (thread) => page.textContent(`#thread-${thread} [aria-current]`);

/** Clicks the move with these words, and waits for it. */
async function move(thread, words) {
  const before = await page.locator("#history li").count();
  await page.click(`#thread-${thread} .move:has-text("${words}")`);
  await runHas(before + 1);
}

async function start(name) {
  await pick(name);
  await page.click("#tab-machine");
}

test("the arrow keys retrace the run after a tab, a menu or a move was used", async () => {
  await page.click("#tab-machine");
  await press("1", "1");
  await runHas(2);
  const uses = [
    () => page.click("#tab-machine"),
    () => page.focus("#machine-model"),
    () => page.click("#open-examples").then(() => press("Escape")),
    () =>
      press("ArrowLeft")
        .then(() => runHas(1))
        .then(() => move(0, "read y")),
  ];
  for (const use of uses) {
    await use();
    await press("ArrowLeft");
    await runHas(1);
    await press("ArrowRight");
    await runHas(2);
    assert.equal(await page.textContent("#machine-title"), "SB under ex86");
    assert.ok(await page.isVisible("#machine"));
    assert.equal(await focused().evaluate((it) => getComputedStyle(it).outlineStyle), "solid");
  }
});

test("a run outlasts edits that leave the code alone, and comes back with the code", async () => {
  await page.click("#tab-machine");
  await move(0, "buffer x=1");
  for (const [text, steps] of [
    [SB.replace("P1            ;", "P1            ; "), 1],
    [SB.replace("Store", "(* why? *) Write").replace("1:rax=0", "1:rax=1"), 1],
    [SB.replace("$1,(x)", "$2,(x)"), 0],
    [SB, 1],
  ]) {
    await edit(text);
    await settled();
    assert.equal(await page.locator("#history li").count(), steps, text);
  }
});

test("a double click makes one move, whether or not the server answers between its halves", async () => {
  await start("tso/spinlock");
  await page.dblclick("#thread-0 .move");
  await settled();
  assert.deepEqual(await texts("#history li"), ["P0: take the machine's lock"]);

  await page.hover("#thread-0 .next .move");
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });
  await settled();
  assert.deepEqual(await texts("#history li"), ["P0: take the machine's lock"]);
});

test("a LOCK'd instruction keeps the highlight, under a lock that is not the program's", async () => {
  await start("tso/spinlock");
  assert.equal(await page.textContent("#lock .code"), "free");
  for (const words of ["take the machine's lock", "read l=1 and buffer l=0", "drain l=0"]) {
    await move(0, words);
    assert.match(await highlighted(0), /decl/);
    assert.equal(await page.textContent("#lock .code"), "held by P0");
  }
  await shows("#thread-1 .next", "waits for P0 to release the machine's lock");
  await move(0, "release the machine's lock");
  assert.match(await highlighted(0), /incl/);
  assert.equal(await page.textContent("#lock .code"), "free");
  assert.ok((await texts("#thread-0 .flags li")).includes("ZF=1"));
  for (const words of ["take", "read l=0 and buffer l=-1", "drain"]) await move(1, words);
  assert.ok((await texts("#thread-1 .flags li")).includes("SF=1"));
  assert.deepEqual(await texts("#memory li"), ["c=0", "l=-1"]);
});

test("registers that are only read show too, signed, with pointers by name", async () => {
  await edit("X86_64 t\n{ 0:rbx=x; x=-5; }\nP0;\nmovl (%rbx),%eax;\nmovl %ecx,(y);\nexists y=0");
  await settled();
  await page.click("#tab-machine");
  await move(0, "read x=-5");
  assert.deepEqual(await texts(".registers li"), ["eax=-5", "rbx=&x", "rcx=0"]);
});

test("under sc there are no buffers, and another example does not inherit the model", async () => {
  await page.click("#tab-machine");
  await move(0, "buffer x=1");
  await page.selectOption("#machine-model", "sc");
  await shows("#machine-title", "SB under sc");
  await move(1, "write y=1 to memory");
  assert.equal(await page.locator(".buffer").count(), 0);
  assert.deepEqual(await texts("#memory li"), ["x=0", "y=1"]);
  await page.selectOption("#machine-model", "ex86");
  await shows("#history", "P0: buffer x=1");

  await page.selectOption("#machine-model", "sc");
  await pick("tso/spinlock");
  assert.equal(await page.textContent("#machine-title"), "spinlock under ex86");
  await page.selectOption("#machine-model", "sc");
  await move(0, "read l=1 and write l=0");
  assert.equal(await page.locator("#lock").count(), 0);
});
