// Requests to `tso serve`, which may stop and start again at any time.

import { byId } from "./dom.js";

const RETRY_MS = 1000;

/** Fires `lost` when the server fails to answer, and `back` when it answers again. */
export const connection = new EventTarget();
/** @type {Promise<void> | null} */
let outage = null;
let underWay = 0;

/** Resolves once the server answers again. */
function recovery() {
  connection.dispatchEvent(new Event("lost"));
  outage ??= (async () => {
    do await new Promise((resume) => setTimeout(resume, RETRY_MS));
    while (!(await fetch("/", { method: "HEAD" }).catch(() => null)));
    outage = null;
    connection.dispatchEvent(new Event("back"));
  })();
  return outage;
}

/**
 * Gets some JSON, however long the server is away.
 * @param {string} route
 * @returns {Promise<unknown>}
 */
export async function fetched(route) {
  for (;;) {
    try {
      return await (await fetch(route)).json();
    } catch {
      await recovery();
    }
  }
}

/** In bytes. The server hangs up on a larger request, which would look as if it had stopped. */
const limits = /** @type {Promise<{test: number, trace: number}>} */ (fetched("/api/limits"));

/** @param {number} bytes */
function size(bytes) {
  return bytes < 2 ** 20 ? `${Math.ceil(bytes / 2 ** 10)} KiB` : `${Math.ceil(bytes / 2 ** 20)} MiB`;
}

/**
 * @param {string} route
 * @param {object} request A file, or else something about a test.
 * @returns {Promise<{ok: boolean, text: string} | null>} Null if the server is away.
 */
async function post(route, request) {
  const isFile = request instanceof Blob;
  const body = isFile ? request : new Blob([JSON.stringify(request)], { type: "application/json" });
  const [noun, limit] = isFile ? ["file", (await limits).trace] : ["test", (await limits).test];
  if (body.size > limit) {
    return { ok: false, text: `the ${noun} is ${size(body.size)}, and the page's limit is ${size(limit)}` };
  }
  try {
    await body.slice(0, 1).arrayBuffer();
  } catch {
    return { ok: false, text: `the ${noun} cannot be read, or has changed since it was chosen` };
  }
  try {
    const response = await fetch(route, { method: "POST", body });
    return { ok: response.ok, text: await response.text() };
  } catch {
    recovery();
    return null;
  }
}

/**
 * A function that posts to `route`. It resolves to null if the request is refused, if the server
 * is away, or if a newer request has replaced it.
 * @template Reply
 * @param {string} route
 * @param {(cause: string) => void} onRefusal
 * @returns {(request: object) => Promise<Reply | null>}
 */
export function endpoint(route, onRefusal) {
  let newest = 0;
  return async (request) => {
    const own = ++newest;
    const working = byId("working", HTMLElement);
    underWay += 1;
    working.hidden = false;
    const response = await post(route, request);
    underWay -= 1;
    working.hidden = underWay === 0;
    if (!response || own !== newest) return null;
    if (response.ok) return JSON.parse(response.text);
    onRefusal(response.text);
    return null;
  };
}
