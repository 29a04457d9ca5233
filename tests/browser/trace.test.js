// Reading a program's saved trace.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { test } from "node:test";
import {
  SB,
  focused,
  openTrace,
  page,
  saved,
  scratch,
  screenshot,
  shows,
  startServer,
  stopServer,
  texts,
  tso,
} from "./harness.js";

const SAMPLE = "tests/samples/trace-v1.json";
const rally = saved("tests/browser/rally.c");
const read = (file) => JSON.parse(readFileSync(file, "utf8"));
const { steps } = read(rally).trace;
const numbers = async (rows = "tr") => (await texts(`.steps ${rows}[data-step] th`)).map(Number);
const numbersOf = (isWanted) => steps.flatMap((step, at) => (isWanted(step) ? [at + 1] : []));

function written(name, contents) {
  writeFileSync(join(scratch, name), contents);
  return join(scratch, name);
}

test("a trace opens, and its notes lead to their steps", async () => {
  await openTrace(saved("examples/programs/peterson.c"));
  await shows("#headline", "assertion failed");
  await shows(".steps .overtakes", "overtakes step");
  assert.equal(await page.locator("#trace img").count(), 1);
  const cited = page.locator(".note button").first();
  await cited.click();
  assert.equal(
    `step ${await focused().locator("th").textContent()}`,
    (await cited.textContent()).toLowerCase(),
  );
});

test("a long trace folds and unfolds", async () => {
  await openTrace(rally);
  await shows(".steps", "update limit: 60 -> 59");
  await screenshot("long");
  const folded = await numbers();
  assert.ok(folded.length < steps.length && folded.includes(steps.length));
  await page.click(".fold button");
  const hidden = Number((await focused().textContent()).match(/^Fold (\d+) step/)[1]);
  assert.equal((await numbers()).length, folded.length + hidden);
  await focused().click();
  assert.deepEqual(await numbers(), folded);
  await page.click("button:text-is('Unfold all')");
  assert.deepEqual(
    await numbers(),
    numbersOf(() => true),
  );
  await page.click("button:text-is('Fold all')");
  assert.deepEqual(await numbers(), folded);
});

test("one variable can be followed, into the folds and under its other names", async () => {
  await openTrace(rally);
  const folded = await numbers();
  await page.selectOption("#follow", "limit");
  assert.deepEqual(
    await numbers(),
    numbersOf((it) => it.variable === "limit" || it.kind === "fault"),
  );
  await shows(".followed", "59");

  await page.selectOption("#follow", "");
  assert.deepEqual(await numbers(), folded);
  await page.click("button:text-is('Unfold all')");
  const whole = steps.find((it) => it.variable?.startsWith("score") && it.size === 8);
  await page.click(`[data-step="${steps.indexOf(whole)}"] button`);
  assert.equal(await page.inputValue("#follow"), whole.variable);
  assert.deepEqual(
    await numbers(".followed"),
    numbersOf((it) => it.variable?.startsWith("score")),
  );
});

test("a very long trace unfolds a page at a time", async () => {
  const file = read(SAMPLE);
  file.trace.steps.push(
    ...Array(20_000)
      .fill(file.trace.steps[1])
      .map((it, at) => ({ ...it, text: `store ${at}` })),
  );
  await openTrace(written("long.json", JSON.stringify(file)));
  await page.click("button:text-is('Unfold all')");
  assert.ok((await page.locator("#trace img").getAttribute("src")).length < 2 ** 20);
  const first = await numbers();
  assert.ok(first.length <= 1000);
  await page.click("button:has-text('later rows')");
  assert.equal((await numbers())[0], first.at(-1) + 1);
});

test("a spin is one row, which unfolds", async () => {
  await openTrace(saved("tests/programs/traces.c", "--", "spin"));
  await shows(".steps", "(40 times)");
  await page.click("button:has-text('Unfold 39 steps')");
  assert.equal(await page.locator("[data-step]", { hasText: "load ready = 0" }).count(), 40);
});

test("a hang ends with a table, whose values lead to their steps", async () => {
  await openTrace(saved("tests/programs/traces.c", "--", "deadlock"));
  assert.deepEqual(await texts(".waits tbody th"), ["T0", "T1"]);
  await shows(".waits", "taken by T1");
  await screenshot("hang");
  await page.locator(".waits button").first().click();
  assert.match(await focused().textContent(), /T1 update right.*: 0 -> 1/);
});

test("recovery's steps follow a crash", async () => {
  await openTrace(saved("examples/programs/pmem-append.c", "--recover", "recover"));
  await shows("#trace h3", "Then recovery ran");
  assert.deepEqual(await numbers(".lost"), [2]);
  await screenshot("crash");
  assert.equal(await page.locator(".steps").count(), 2);
});

test("a finding that tso test saved opens, with the failed assertion's words", async () => {
  const suite = join(scratch, "suite");
  const source = "tests/programs/suites/libtest.rs";
  execFileSync("rustc", ["--edition=2021", "--test", "-O", "-g", source, "-o", suite]);
  const command = ["test", suite, "--json", "--filter", "in_a_thread"];
  const { stdout } = spawnSync(resolve(tso), command, { cwd: scratch });
  const file = JSON.parse(stdout).replay.split(" ").at(-1);
  await openTrace(resolve(scratch, file));
  await shows("#headline", "violation: panic: assertion");
  await shows(".steps", "libtest.rs:");
});

test("a saved check that found nothing says so", async () => {
  await openTrace(saved("examples/programs/glibc-spinlock.c"));
  await shows("#trace", "found nothing");
});

test("a wrong file is refused by its cause, and the old trace goes", async () => {
  const sample = readFileSync(SAMPLE, "utf8");
  const printed = spawnSync(tso, ["check", "examples/programs/peterson.c", "--json"]).stdout;
  for (const [contents, cause] of [
    ["", "is empty"],
    [SB, "is a litmus test"],
    [readFileSync("/bin/sh"), "is a compiled program"],
    ["int main() {}", "is not JSON"],
    [sample.slice(0, 999), "is cut short"],
    [readFileSync("package.json"), "is JSON of another kind"],
    [printed, "is what `--json` prints"],
    [sample.replace('"version":1', '"version":99'), "version 99"],
    [sample.replace('"overtakes":[1]', '"overtakes":[99]'), "a step refers to one that it lacks"],
    [sample + " ".repeat(33 << 20), "is 34 MiB, and the page's limit is 32 MiB"],
  ]) {
    await openTrace(SAMPLE);
    await openTrace(written("wrong.json", contents));
    const message = await page.textContent("#trace .notice");
    assert.ok(message.includes(cause), message);
    assert.equal(await page.locator("#trace :is(table, img, #headline)").count(), 0);
  }
});

test("a trace that is chosen while the server is away opens when it is back", async () => {
  await stopServer();
  try {
    await page.setInputFiles("#trace-file", SAMPLE);
    await shows("#staleness", "does not answer");
  } finally {
    await startServer();
  }
  await shows("#headline", "spins for ever");
});

test("markup in a trace stays text", async () => {
  await openTrace(
    written("<i>named.json", readFileSync(SAMPLE, "utf8").replaceAll(/sleeping|lost-wakeup/g, "<i>$&</i>")),
  );
  await shows(".steps", "load <i>sleeping</i>");
  assert.equal(await page.locator("#trace i").count(), 0);
});
