// The table of states, explanations, the legend and the examples.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { address, edit, example, focused, page, pick, press, settled, shows, texts, tso } from "./harness.js";

const cells = (heading) => page.locator("#states tr", { hasText: heading }).locator("td");
const pictureWidth = () => page.locator("#picture img").evaluate((it) => it.decode().then(() => it.width));
const ask = (route, request) =>
  fetch(new URL(route, address), {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(request),
  });

test("outcomes are shown under each model", async () => {
  assert.deepEqual((await texts("#states thead th")).slice(0, 3), ["ex86", "tso", "sc"]);
  const relaxed = cells("0:rax=0; 1:rax=0;");
  assert.deepEqual((await relaxed.allTextContents()).slice(0, 3), ["allowed", "allowed", "forbidden"]);
  await relaxed.nth(2).click();
  await shows("#explained", "under sc");
  await shows("#narration", /forbid/i);
  await page.selectOption("#view", "timeline");
  await shows("#picture", "a timeline needs an allowed outcome");
  await relaxed.nth(0).click();
  assert.ok((await pictureWidth()) > 0);
});

test("of over 300 states, those that satisfy the condition come first", async () => {
  const registers = ["EAX", "EBX", "ECX", "EDX"];
  const code = registers.map((it, at) => `MOV [x],$${at + 1} | MOV ${it},[x] | MOV ${it},[x];`);
  const observed = registers.map((it) => `1:${it}; 2:${it};`).join(" ");
  await edit(
    `X86 many\n{}\nP0|P1|P2;\n${code.join("\n")}\nlocations [${observed}]\nexists (1:EAX=4 /\\ 2:EAX=3)`,
  );
  await shows("#outcome-notes", /300 of \d{4} states, with 4 of the 4 that satisfy/);
  const states = await texts("#states tbody tr:not(.condition) th");
  assert.equal(states.length, 300);
  assert.deepEqual(
    states.flatMap((it, at) => (/1:EAX=4;.*2:EAX=3;/.test(it) ? [at] : [])),
    [0, 1, 2, 3],
  );
});

test("a picture zooms by button and by key, and fits again", async () => {
  const fitted = await pictureWidth();
  await page.click("#picture [aria-label='Zoom in']");
  await press("+");
  assert.ok((await pictureWidth()) > 2 * fitted);
  assert.ok(await page.locator("#picture .frame").evaluate((it) => it.scrollWidth > it.clientWidth));
  await press("-", "-", "-");
  assert.ok((await pictureWidth()) < fitted);
  await page.click("#picture button:text('Fit')");
  assert.equal(await pictureWidth(), fitted);
});

test("the name of a model or an axiom leads to its meaning", async () => {
  await page.click("#states thead :text('rev29')");
  await shows("dt:focus + dd", "revision 29 of Intel's manual");
  await press("Escape");
  await pick("MP");
  await page.click("#narration :text('mo_po_write_write')");
  await shows("dt:focus + dd", "stores reach memory in program order");
});

test("the legend has every model, arrow and axiom that the examples bring up", async () => {
  const names = new Set();
  for (const name of [
    "MP",
    "tso/amd5",
    "tso/n2",
    "tso/n6",
    "tso/iwp2.8.a",
    "tso/spinlock",
    "ex86/SB+UC",
    "pex86/slide4",
  ]) {
    const { table } = await (await ask("/api/run", { test: example(name) })).json();
    for (const model of table.models.map((it) => it.name)) {
      names.add(model);
      if (name === "tso/spinlock" && model !== "tso") continue;
      const { passages } = await (
        await ask("/api/explain", { test: example(name), model, view: "execution" })
      ).json();
      for (const { relation, axiom } of passages.flatMap((it) => it.cycle ?? []))
        names.add(relation).add(axiom ?? relation);
    }
  }
  const defined = await texts("#legend dt");
  assert.deepEqual(
    [...names].filter((it) => !defined.includes(it)),
    [],
  );
  assert.ok(names.size > 20, [...names].join());
});

test("examples are grouped, described and searchable", async () => {
  await page.click("#open-examples");
  const listed = String(execFileSync(tso, ["examples"]))
    .trim()
    .split("\n");
  const described = await page
    .locator("#examples li button")
    .evaluateAll((all) => all.map((it) => `${it.value} ${it.lastChild.textContent}`));
  assert.deepEqual(described.sort(), listed.map((it) => it.replace(/ +/, " ")).sort());
  assert.ok((await page.locator("#examples summary").count()) > 5);
  assert.deepEqual(await texts("#examples li:visible code"), ["MP", "SB"]);

  await page.keyboard.type("linux SPINLOCK");
  assert.deepEqual(await texts("#examples li:visible code"), ["spinlock", "spinlock-unlocked-dec"]);
  await page.fill("#example-search", "clwb");
  await press("ArrowDown", "ArrowDown");
  assert.equal(await focused().getAttribute("value"), "pex86/clwb");
  await page.fill("#example-search", "no such thing");
  await shows("#example-count", "No example");
  await page.fill("#example-search", "slide4");
  await press("Enter");
  await settled();
  assert.equal(await page.textContent("#explained"), "The condition under pex86");
});
