// Drives the page of `tso serve` in Chromium. TSO names the binary, CHROMIUM the browser, and
// SCREENSHOTS a folder for pictures of each test's end.

import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, afterEach, before, beforeEach, test } from "node:test";
import { chromium } from "playwright-core";

const tso = process.env.TSO ?? "target/debug/tso";
const SB = readFileSync("examples/SB.litmus", "utf8");
const scratch = mkdtempSync(join(tmpdir(), "tso-page-"));
let server, address, browser, page, faults;

before(async () => {
  server = spawn(tso, ["serve", "--port", "0"], { stdio: ["ignore", "pipe", "ignore"] });
  address = String(await once(server.stdout, "data")).trim();
  const executablePath = process.env.CHROMIUM ?? String(execFileSync("which", ["chromium"])).trim();
  browser = await chromium.launch({ executablePath });
});

after(async () => {
  await browser?.close();
  server.kill();
  rmSync(scratch, { recursive: true });
});

beforeEach(async () => {
  page = await browser.newPage({ viewport: { width: 1360, height: 900 } });
  faults = [];
  page.on("pageerror", (error) => faults.push(error));
  page.on("request", (request) => {
    if (![address, "data:"].some((it) => request.url().startsWith(it))) faults.push(request.url());
  });
  await page.goto(address);
  await shows("#narration", "P0");
});

afterEach(async ({ name }) => {
  if (process.env.SCREENSHOTS) {
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name.replaceAll(/\W+/g, "-")}.png`) });
  }
  await page.close();
  assert.deepEqual(faults, []);
});

const shows = (selector, text) => page.locator(selector, { hasText: text }).first().waitFor();
const cells = (heading) => page.locator("#states tr", { hasText: heading }).locator("td");
const pictureWidth = () => page.locator("#picture img").evaluate((it) => it.decode().then(() => it.naturalWidth));

async function edit(text) {
  await page.fill("#source", text);
  await page.keyboard.press("Control+Enter");
}

test("outcomes are shown under each model", async () => {
  const models = await page.locator("#states thead th").allTextContents();
  assert.deepEqual(models.slice(0, 3), ["ex86", "tso", "sc"]);
  const relaxed = cells("0:rax=0; 1:rax=0;");
  assert.deepEqual((await relaxed.allTextContents()).slice(0, 3), ["allowed", "allowed", "forbidden"]);
  await relaxed.nth(2).click();
  await shows("#explained", "under sc");
  await shows("#narration", /forbid/i);
  assert.ok((await pictureWidth()) > 0);
});

test("an edit changes the answer and the link carries it", async () => {
  const fenced = SB.replace(" movl (y)", " mfence | mfence ;\n movl (y)");
  await edit(fenced);
  await shows("#states .condition td:first-of-type", "Never");
  const link = page.url();
  await page.goto("about:blank");
  await page.goto(link);
  await shows("#states .condition td:first-of-type", "Never");
  assert.equal(await page.inputValue("#source"), fenced);
});

test("an error is marked in place", async () => {
  await edit(SB.replace("Store", "😀 Store").replace("movl (x)", "mvol (x)"));
  await shows("#diagnostics", "did you mean `movl`?");
  assert.equal(await page.textContent("#marks mark"), "mvol");
  await page.click("#diagnostics button");
  const selected = (it) => it.value.slice(it.selectionStart, it.selectionEnd);
  assert.equal(await page.locator("#source").evaluate(selected), "mvol");
});

test("the keyboard steps to the relaxed outcome", async () => {
  await page.focus("#tab-outcomes");
  await page.keyboard.press("ArrowRight");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Tab");
  for (const key of "1122") await page.keyboard.press(key);
  await shows("#history", "P1: read x=0 from memory");
  assert.deepEqual(await page.locator(".buffer li").allTextContents(), ["x=1", "y=1"]);
  for (const key of "11") await page.keyboard.press(key);
  await shows("#ending", "0:rax=0; 1:rax=0; which satisfies");
  for (const key of ["ArrowLeft", "ArrowLeft", "ArrowLeft", "ArrowRight"]) await page.keyboard.press(key);
  await shows(".buffer li", "x=1");
  await page.locator("#history li:nth-child(4):last-child").waitFor();
});

test("markup stays text", async () => {
  const markup = "<img src=x onerror=alert(1)><b>bold</b>";
  await edit(SB.replace("SB", `named${markup}`).replace(/".*"/, `"${markup}"`));
  await shows("#description", markup);
  assert.equal(await page.textContent("#test-name"), "named");
  await edit(SB.replace("exists", `exists ${markup}`));
  await shows("#diagnostics", "found `<`");
  assert.equal(await page.locator("main b, main img[onerror]").count(), 0);
});

test("an example of the papers can be picked", async () => {
  await page.selectOption("#examples", "pex86/slide4");
  await shows("#test-name", "slide4");
  await shows("#explained", "under pex86");
  await page.selectOption("#examples", "tso/n6");
  await shows("#explained", "under ex86");
  await page.selectOption("#view", "timeline");
  await page.locator("#explanation:not(.stale)").waitFor();
  assert.ok((await pictureWidth()) > 0);
});

test("a saved trace opens", async () => {
  const [saved, junk] = [join(scratch, "<i>peterson.json"), join(scratch, "junk.json")];
  writeFileSync(junk, "{}");
  await page.setInputFiles("#trace-file", junk);
  await shows("#status", "trace");
  assert.equal(spawnSync(tso, ["check", "examples/programs/peterson.c", "--save", saved]).status, 1);
  await page.setInputFiles("#trace-file", saved);
  await shows("#trace pre", "peterson.c");
  assert.equal(await page.textContent("#trace h2"), "<i>peterson.json");
  assert.equal(await page.locator("#trace img").count(), 1);
});
