// The page at each width, by keyboard alone, and as axe-core judges it.

import assert from "node:assert/strict";
import { test } from "node:test";
import axe from "axe-core";
import {
  SB,
  edit,
  focused,
  openTrace,
  page,
  pick,
  press,
  saved,
  screenshot,
  settled,
  shows,
  texts,
} from "./harness.js";

const rally = saved("tests/browser/rally.c");
const peterson = saved("examples/programs/peterson.c");
const deadlock = saved("tests/programs/traces.c", "--", "deadlock");

/** Each starts from the one before. */
const VIEWS = {
  "an allowed outcome": () => {},
  "a forbidden outcome": () => pick("tso/amd6"),
  "IRIW in the stepper": () => page.click("#tab-machine").then(() => press("1", "2")),
  "the spinlock in the stepper": () => pick("tso/spinlock").then(() => press("1", "1")),
  "a crash": () => page.click("#tab-outcomes").then(() => pick("pex86/slide1")),
  "an error": () => edit(SB.replace("movl", "mvol")).then(() => shows("#staleness", "error")),
  "a trace": () => pick("SB").then(() => openTrace(peterson)),
  "a hang": () => openTrace(deadlock),
  "a followed variable": () => openTrace(rally).then(() => page.selectOption("#follow", "limit")),
  "the examples": () => page.click("#open-examples").then(() => page.fill("#example-search", "lock")),
  "the legend": () => press("Escape", "Escape").then(() => page.click("#open-legend")),
};

async function inEachView(check) {
  for (const [view, reach] of Object.entries(VIEWS)) {
    await reach();
    await (view === "an error" ? page.locator("#working").waitFor({ state: "hidden" }) : settled());
    await check(view);
  }
}

/** The elements that reach past the window or hide part of their width. Only code may scroll, on a phone. */
function cutOff() {
  const isCut = (it) => it.scrollWidth > it.clientWidth + 1 || it.getBoundingClientRect().right > innerWidth;
  const mayScroll = (it) => it.matches("select, input") || (innerWidth < 720 && it.closest(".editor"));
  const all = [...document.querySelectorAll("html, body *")];
  return all
    .filter((it) => it.checkVisibility() && isCut(it) && !mayScroll(it))
    .map((it) => it.outerHTML.slice(0, 80));
}

for (const width of [390, 1280, 1920]) {
  test(`nothing is cut off at ${width} px`, async () => {
    await page.setViewportSize({ width, height: width === 1920 ? 1080 : 800 });
    await inEachView(async (view) => {
      await screenshot(`${width} ${view}`);
      assert.deepEqual(await page.evaluate(cutOff), [], view);
    });
  });
}

test("at 1280 px the results have most of the width, and a trace has all", async () => {
  const share = async () => (await page.locator("#results").boundingBox()).width / 1280;
  assert.ok((await share()) > 0.66);
  await pick("tso/amd6");
  await page.click("#tab-machine");
  const tops = await page.locator(".thread").evaluateAll((all) => all.map((it) => it.offsetTop));
  assert.deepEqual(tops, Array(4).fill(tops[0]));
  await openTrace(peterson);
  assert.ok((await share()) > 0.95);
});

for (const [colorScheme, width] of [
  ["light", 1280],
  ["dark", 390],
]) {
  test(`axe-core finds nothing serious in ${colorScheme} colours at ${width} px`, async () => {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    await page.evaluate(axe.source);
    await inEachView(async (view) => {
      const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ["violations"] }));
      const serious = violations.filter((it) => ["serious", "critical"].includes(it.impact));
      assert.deepEqual(
        serious.map((it) => `${it.id}: ${it.nodes[0].html}`),
        [],
        view,
      );
    });
  });
}

/** Presses Tab until the focus is on `selector`, and checks that it shows at every stop. */
async function tabTo(selector, key = "Tab") {
  const look = (it, wanted) => [
    it.matches(wanted),
    getComputedStyle(it.closest(".editor") ?? it).outlineStyle,
  ];
  for (let stops = 0; stops < 25; stops++) {
    await press(key);
    const [isThere, outline] = await focused().evaluate(look, selector);
    assert.equal(outline, "solid", `on the way to ${selector}`);
    if (isThere) return;
  }
  assert.fail(`${selector} is out of reach`);
}

test("the keyboard alone picks a test, asks why, and reads the legend", async () => {
  await tabTo("#open-examples");
  await press("Enter", ..."n6", "Enter");
  await shows("#explained", "The condition under ex86");
  await shows("#test-name", "n6");
  await tabTo("#states button");
  await press("ArrowDown", "ArrowRight", "ArrowRight", "Enter");
  await shows("#explained", "0:EAX=1; 0:EBX=0; [x]=1; under sc");
  await press("Home", "ArrowUp", "Enter");
  await shows("dt:focus", "sc");
  await press("Escape", "Tab");
  assert.equal(await focused().getAttribute("id"), "view");
  await tabTo("#narration .term");
});

test("the keyboard alone steps to the relaxed outcome", async () => {
  await tabTo("#tab-outcomes");
  await press("ArrowRight");
  await tabTo("#thread-0 .move");
  await press("Enter");
  await shows("#thread-0 .move:focus", "read y=0");
  await press(..."122");
  await shows("#history", "P1: read x=0 from memory");
  assert.deepEqual(await texts(".buffer li"), ["x=1", "y=1"]);
  await press(..."11");
  await shows("#ending", "0:rax=0; 1:rax=0; which satisfies");
  await tabTo("#tab-trace", "Shift+Tab");
});

test("the keyboard alone opens a trace, follows a variable and unfolds", async () => {
  const chooser = page.waitForEvent("filechooser");
  await tabTo("#open-trace");
  await press("Enter");
  await (await chooser).setFiles(rally);
  await shows("#headline", "assertion failed");
  await tabTo("#follow");
  await press("l");
  await shows("#step-count", "on limit");
  await tabTo(".fold button");
  await press("Space");
  assert.equal(await focused().getAttribute("aria-expanded"), "true");
  await tabTo("#trace .frame");
});
