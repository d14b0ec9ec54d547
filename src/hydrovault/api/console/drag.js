// Lets a pointer drag out a stretch of an element's width. Places are shares, from 0 to 1.

import { el } from "./dom.js";

const CLICK_PX = 4;

export function placeAcross(element, first, last) {
  const [left, right] = [first, last].map((share) => Math.min(Math.max(share, 0), 1));
  element.style.left = `${100 * left}%`;
  element.style.width = `${100 * (right - left)}%`;
}

export function watchDrags(surface, { onDrag, onClick }) {
  const band = el("div", { class: "selection", hidden: true });
  let from = null;
  surface.append(band);

  function shareAt(event) {
    const { left, width } = surface.getBoundingClientRect();
    return Math.min(Math.max((event.clientX - left) / width, 0), 1);
  }
  const stretchTo = (event) => [from, shareAt(event)].sort((a, b) => a - b);

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    from = shareAt(event);
    surface.setPointerCapture(event.pointerId);
  });
  surface.addEventListener("pointermove", (event) => {
    if (from === null) return;
    band.hidden = false;
    placeAcross(band, ...stretchTo(event));
  });
  surface.addEventListener("pointerup", (event) => {
    if (from === null) return;
    const [first, last] = stretchTo(event);
    if ((last - first) * surface.clientWidth < CLICK_PX) onClick(first);
    else onDrag(first, last);
  });
  surface.addEventListener("lostpointercapture", () => {
    from = null;
    band.hidden = true;
  });
}
