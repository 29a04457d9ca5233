// A trace that `tso check --save` wrote.

import { byId, element, image } from "./dom.js";
import { endpoint } from "./server.js";
import { showTab } from "./tabs.js";

/** @type {(request: {bytes: number[]}) => Promise<import("./outcomes.js").Explanation | null>} */
const describe = endpoint("/api/trace");
const picker = byId("trace-file", HTMLInputElement);

byId("open-trace", HTMLElement).addEventListener("click", () => picker.click());

picker.addEventListener("change", async () => {
  const file = picker.files?.[0];
  if (!file) return;
  const reply = await describe({ bytes: [...new Uint8Array(await file.arrayBuffer())] });
  picker.value = "";
  if (!reply) return;
  const picture = reply.svg ? image(reply.svg, "The timeline of the trace below") : "";
  byId("trace", HTMLElement).replaceChildren(
    element("h2", {}, file.name),
    element("div", { class: "picture" }, picture),
    element("pre", { tabindex: "0" }, reply.text),
  );
  showTab("trace");
});
