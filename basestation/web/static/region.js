// Marking a rectangle on a picture, with a pointer or with the keyboard.

import { h } from "./dom.js";

/** @typedef {Schema["Rectangle"]} Region */

const SMALLEST_DRAG = 6;
/** @type {Record<string, number[]>} */
export const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEYS = "Enter marks a region. Arrows move it, and with Shift they resize it.";

export class RegionPicker {
  /** @type {Region | null} */
  region = null;
  marked = h("div.region", { hidden: true });
  #allowed = false;

  /**
   * @param {HTMLElement} element covers the picture exactly
   * @param {{width: number, height: number}} size of the picture, in the units of the region
   * @param {() => void} onchange
   */
  constructor(element, { width, height }, onchange) {
    this.element = element;
    this.width = width;
    this.height = height;
    this.onchange = onchange;
    element.append(this.marked);
    Object.assign(element, { tabIndex: 0, role: "group", ariaLabel: `Picture. ${KEYS}` });
    element.onpointerdown = (event) => this.#allowed && this.#drag(event);
    element.onkeydown = (event) => this.#allowed && this.#press(event);
  }

  get isDragging() {
    return this.element.onpointermove !== null;
  }

  /** @param {boolean} allowed */
  allow(allowed) {
    this.#allowed = allowed;
    this.element.classList.toggle("markable", allowed);
    if (!allowed && this.region) this.mark(null);
  }

  /** @param {Region | null} region */
  mark(region) {
    this.region = region;
    this.marked.hidden = !region;
    /** @type {(value: number, whole: number) => string} */
    const share = (value, whole) => `${(100 * value) / whole}%`;
    if (region) {
      const { x, y, width, height } = region;
      Object.assign(this.marked.style, {
        left: share(x, this.width),
        top: share(y, this.height),
        width: share(width, this.width),
        height: share(height, this.height),
      });
    }
    this.onchange();
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const [across, down] = [Math.ceil(this.width / 16), Math.ceil(this.height / 16)];
    /** @type {(value: number, least: number, most: number) => number} */
    const within = (value, least, most) => Math.max(least, Math.min(most, value));
    if (event.key === "Enter") {
      const [width, height] = [this.width >> 2, this.height >> 2];
      this.mark(
        this.region ? null : { x: (this.width - width) >> 1, y: (this.height - height) >> 1, width, height },
      );
    } else if (this.region && Object.hasOwn(ARROWS, event.key)) {
      const [dx, dy] = [ARROWS[event.key][0] * across, ARROWS[event.key][1] * down];
      const { x, y, width, height } = this.region;
      if (event.shiftKey)
        this.mark({
          x,
          y,
          width: within(width + dx, 1, this.width - x),
          height: within(height + dy, 1, this.height - y),
        });
      else
        this.mark({
          x: within(x + dx, 0, this.width - width),
          y: within(y + dy, 0, this.height - height),
          width,
          height,
        });
    } else return;
    event.preventDefault();
    event.stopPropagation(); // or the arrows would also work the page
  }

  /** @param {PointerEvent} start */
  #drag(start) {
    if (start.button) return;
    const box = this.element.getBoundingClientRect();
    /** @type {(share: number, whole: number) => number} */
    const within = (share, whole) => Math.round(Math.min(Math.max(share, 0), 1) * whole);
    /** @param {PointerEvent} event */
    const at = ({ clientX, clientY }) => [
      within((clientX - box.left) / box.width, this.width),
      within((clientY - box.top) / box.height, this.height),
    ];
    const [x0, y0] = at(start);
    this.element.setPointerCapture(start.pointerId);
    this.element.onlostpointercapture = () => {
      this.element.onpointermove = null;
      this.onchange();
    };
    this.element.onpointermove = (event) => {
      const [x1, y1] = at(event);
      const region = {
        x: Math.min(x0, x1),
        y: Math.min(y0, y1),
        width: Math.abs(x1 - x0),
        height: Math.abs(y1 - y0),
      };
      const isDrag =
        Math.min(Math.abs(event.clientX - start.clientX), Math.abs(event.clientY - start.clientY)) >=
        SMALLEST_DRAG;
      this.mark(isDrag && region.width && region.height ? region : null);
    };
    this.mark(null);
  }
}
