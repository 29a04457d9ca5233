// Requests to `tso serve`.

import { setStatus } from "./dom.js";

/**
 * A function that posts to `route`. It resolves to null if the request fails, which it reports,
 * or if a newer one has replaced it.
 * @template Reply
 * @param {string} route
 * @returns {(request: unknown) => Promise<Reply | null>}
 */
export function endpoint(route) {
  let newest = 0;
  return async (request) => {
    const own = ++newest;
    setStatus("Working…");
    try {
      const response = await fetch(route, {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify(request),
      });
      const text = await response.text();
      if (own !== newest) return null;
      setStatus(response.ok ? "" : text);
      return response.ok ? JSON.parse(text) : null;
    } catch {
      if (own === newest) setStatus("No answer. Is tso serve still running?");
      return null;
    }
  };
}
