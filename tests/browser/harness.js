// Gives each test of the file that imports it a fresh page of `tso serve` in Chromium. TSO names
// the binary, CHROMIUM the browser, and SCREENSHOTS a folder for pictures of the page.

import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { after, afterEach, before, beforeEach } from "node:test";
import { chromium } from "playwright-core";

export const tso = process.env.TSO ?? "target/debug/tso";
export const scratch = mkdtempSync(join(tmpdir(), "tso-page-"));
export const example = (name) => readFileSync(`examples/${name}.litmus`, "utf8");
export const SB = example("SB");
export let page, address;
let server, browser, faults;

/** On the port that it had before, if it has run before. */
export async function startServer() {
  const port = address ? new URL(address).port : "0";
  server = spawn(tso, ["serve", "--port", port], { stdio: ["ignore", "pipe", "ignore"] });
  const [printed] = await Promise.race([once(server.stdout, "data"), once(server, "exit")]);
  address = String(printed).trim();
  assert.match(address, /^http:/, "tso serve did not start");
}

export async function stopServer() {
  if (server.kill()) await once(server, "exit");
}

before(async () => {
  await startServer();
  const executablePath = process.env.CHROMIUM ?? String(execFileSync("which", ["chromium"])).trim();
  browser = await chromium.launch({ executablePath });
});

after(async () => {
  await browser?.close();
  await stopServer();
  rmSync(scratch, { recursive: true });
});

beforeEach(async () => {
  const permissions = ["clipboard-read", "clipboard-write"];
  page = await browser.newPage({ viewport: { width: 1280, height: 800 }, permissions });
  faults = [];
  page.on("pageerror", (error) => faults.push(error));
  page.on("request", (request) => {
    if (![address, "data:"].some((it) => request.url().startsWith(it))) faults.push(request.url());
  });
  await page.goto(address);
  await shows("#narration", "P0");
});

afterEach(async () => {
  await page.close();
  assert.deepEqual(faults, []);
});

export const shows = (selector, text) => page.locator(selector, { hasText: text }).first().waitFor();
export const texts = (selector) => page.locator(selector).allTextContents();
export const focused = () => page.locator(":focus");

export async function press(...keys) {
  for (const key of keys) await page.keyboard.press(key);
}

/** Waits until the results are those of the text, and no request is under way. */
export async function settled() {
  const isQuiet = () => document.getElementById("working").hidden && !document.querySelector(".busy");
  await page.waitForFunction(isQuiet);
}

export async function edit(text) {
  await page.fill("#source", text);
  await press("Control+Enter");
}

export async function pick(name) {
  await page.click("#open-examples");
  await page.fill("#example-search", name);
  await page.click(`#examples [value="${name}"]`);
  await settled();
}

/** The file in which `tso check` has saved what it made of a program. */
export function saved(program, ...flags) {
  const file = join(scratch, `${basename(program)}.json`);
  const { status, stderr } = spawnSync(tso, ["check", program, "--save", file, ...flags]);
  assert.ok(status === 0 || status === 1, String(stderr));
  return file;
}

export async function openTrace(file) {
  await page.setInputFiles("#trace-file", file);
  await shows("#trace h2", basename(file));
  await page.locator("#headline, #trace .notice").waitFor();
}

export async function screenshot(name) {
  const folder = process.env.SCREENSHOTS;
  if (folder)
    await page.screenshot({ path: join(folder, `${name.replaceAll(/\W+/g, "-")}.png`), fullPage: true });
}
