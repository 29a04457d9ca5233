// A picture that zooms. It is an image, in which nothing can run.

import { button, element, isShortcut } from "./dom.js";

/** @typedef {{svg: string | null, no_picture: string | null}} Drawing */

const ZOOM_STEP = 1.5;
const [LEAST_SCALE, MOST_SCALE] = [0.1, 5];

/**
 * @param {Drawing} drawing
 * @param {string} description
 */
export function picture({ svg, no_picture }, description) {
  if (!svg) return element("p", { class: "hint" }, `No picture: ${no_picture}.`);
  const image = element("img", { src: `data:image/svg+xml,${encodeURIComponent(svg)}`, alt: description });
  const frame = element(
    "div",
    { class: "frame", role: "group", "aria-label": "Picture", tabindex: "0" },
    image,
  );

  /** @param {number} factor */
  const zoom = (factor) => {
    const [before, natural] = [image.width, image.naturalWidth];
    const after = Math.min(
      Math.max(before * factor, Math.min(before, natural * LEAST_SCALE)),
      natural * MOST_SCALE,
    );
    frame.classList.add("zoomed");
    image.style.width = `${after}px`;
    frame.scrollTo((frame.scrollLeft * after) / before, (frame.scrollTop * after) / before);
  };
  const [enlarge, reduce] = [() => zoom(ZOOM_STEP), () => zoom(1 / ZOOM_STEP)];
  const fit = () => {
    frame.classList.remove("zoomed");
    image.style.width = "";
  };

  const controls = element(
    "p",
    { class: "bar" },
    button({ "aria-label": "Zoom out" }, reduce, "−"),
    button({ "aria-label": "Zoom in" }, enlarge, "+"),
    button({}, fit, "Fit"),
  );
  const whole = element("div", { class: "picture" }, controls, frame);
  whole.addEventListener("keydown", (event) => {
    const action = { "+": enlarge, "=": enlarge, "-": reduce, 0: fit }[event.key];
    if (!isShortcut(event)) action?.();
  });
  return whole;
}
