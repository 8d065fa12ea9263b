// Pieces that several pages use.

import { messageOf, request } from "./api.js";
import { find, h } from "./dom.js";
import { preciseClock, sentence } from "./format.js";
import { icon } from "./icons.js";

/** @import { IconName } from "./icons.js" */

/** @param {number} camera */
export const colourOf = (camera) => `var(--c${(camera + 7) % 8})`;
/** @param {number} camera */
export const swatch = (camera) => h("span.swatch", { style: { background: colourOf(camera) } });
/** @type {(text: Child, tone?: string | false) => HTMLElement} */
export const pill = (text, tone) => h("span.pill", { class: tone }, text);

/** @param {number | null} time The capture time in a view's caption. */
export const stamp = (time) =>
  h(
    "time.rate.muted",
    { datetime: time !== null && new Date(time).toISOString() },
    time !== null && preciseClock(time),
  );

/** @param {Camera} camera */
export function statePill(camera) {
  if (camera.revoked) return pill("Revoked");
  return camera.online ? pill("Online", "good") : pill("Offline", "bad");
}

/**
 * @param {IconName} name
 * @param {string} label
 * @param {(event: MouseEvent) => unknown} onclick
 * @param {Attributes} [attributes]
 */
export const iconButton = (name, label, onclick, attributes = {}) =>
  h("button.icon", { type: "button", title: label, "aria-label": label, onclick, ...attributes }, icon(name));

/** @type {(title: string, ...tools: Child[]) => HTMLElement} */
export const heading = (title, ...tools) => h("div.heading", h("h1", title), tools);

/** @type {(title: string, note: Child, ...body: Child[]) => HTMLElement} */
export const section = (title, note, ...body) =>
  h("section.card.stack", h("div", h("h2", title), note && h("p.muted.small", note)), body);

/** @type {(label: string, value: Child, note: Child) => HTMLElement} */
export const figure = (label, value, note) =>
  h("div.card.figure", h("span.muted", label), h("strong", value), h("span.muted.small", note));

/**
 * @param {Attributes} attributes
 * @param {(string | number)[][]} options pairs of a value and its label
 * @param {unknown} [chosen]
 */
export const select = (attributes, options, chosen) =>
  h(
    "select",
    attributes,
    options.map(([value, label]) => h("option", { value, selected: `${value}` === `${chosen}` }, label)),
  );

/** @param {(Child[] | false)[]} rows Pairs of a name and its value. One without a value is left out. */
export const facts = (rows) =>
  h(
    "dl.facts",
    rows.map((row) => row && row[1] != null && h("div", h("dt", row[0]), h("dd", row[1]))),
  );

/** @type {(glyph: IconName, title: string, ...body: Child[]) => HTMLElement} */
export const empty = (glyph, title, ...body) => h("div.card.empty", icon(glyph), h("h2", title), body);

export const noCameras = () =>
  empty(
    "camera",
    "No camera has joined yet",
    h(
      "p",
      "An admin can ",
      h("a", { href: "#/new-card" }, "add a camera"),
      " here, and gets the files for its SD card.",
    ),
    h("p.muted", "No hardware at hand? ", h("code", "overhear demo"), " runs a site of four cameras."),
  );

/**
 * @param {string} text
 * @param {string} [tone]
 */
export function toast(text, tone) {
  const note = h("div.toast", { class: tone }, sentence(text));
  const toasts = find("#toasts");
  if (toasts.lastChild?.textContent === note.textContent) return;
  toasts.append(note);
  setTimeout(() => note.remove(), 4000);
}

/** @param {unknown} error */
export function report(error) {
  if (!(error instanceof Error && error.name === "AbortError")) toast(messageOf(error), "bad");
}

/**
 * A form that shows why `submit(fields)` failed, and cannot be sent twice at once.
 * @param {(fields: FormData) => unknown} submit
 * @param {Child} body
 * @param {Child} buttons
 */
export function form(submit, body, buttons) {
  const error = h("p.error", { role: "alert" });
  let busy = false;
  /** @param {SubmitEvent} event */
  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    error.textContent = "";
    try {
      await submit(new FormData(/** @type {HTMLFormElement} */ (event.target)));
    } catch (failure) {
      error.textContent = `${sentence(messageOf(failure))}.`;
    }
    busy = false;
  }
  return h("form.stack", { onsubmit }, body, error, h("div.actions", buttons));
}

/**
 * A modal form. Without `submit`, it only informs.
 * @param {string} title
 * @param {Child} body
 * @param {{action?: string, submit?: (fields: FormData) => unknown, danger?: boolean}} [options]
 */
export function dialog(title, body, { action, submit, danger } = {}) {
  const close = () => box.close();
  const buttons = [
    h("button", { type: "button", onclick: close }, submit ? "Cancel" : "Done"),
    submit && h("button", { class: danger ? "danger" : "primary" }, action),
  ];
  /** @param {FormData} fields */
  async function send(fields) {
    await submit?.(fields);
    close();
  }
  const content = form(send, [h("h2", title), body], buttons);
  const box = h("dialog.card", { "aria-label": title, onclose: () => box.remove() }, content);
  document.body.append(box);
  box.showModal();
}

/** @param {string} text */
export function copyable(text) {
  const code = h("code", text);
  async function copy() {
    getSelection()?.selectAllChildren(code);
    await navigator.clipboard?.writeText(text).then(() => toast("copied"), report);
  }
  return h("div.copyable", code, iconButton("copy", "Copy", copy, { class: "quiet" }));
}

/** @typedef {{asked: number, busy?: boolean, frame?: number | null, url?: string}} Thumbnail */

/** Small pictures of cameras, renewed every few seconds while a page asks for them. */
export class Thumbnails {
  /** @type {Map<number, Thumbnail>} */
  #held = new Map();

  /**
   * @param {AbortSignal} signal
   * @param {() => void} redraw
   */
  constructor(signal, redraw, size = 320) {
    this.signal = signal;
    this.redraw = redraw;
    this.size = size;
    signal.addEventListener("abort", () => {
      for (const { url } of this.#held.values()) if (url) URL.revokeObjectURL(url);
    });
  }

  /** @param {Camera} camera */
  of(camera) {
    const held = this.#held.get(camera.id) ?? { asked: -Infinity };
    this.#held.set(camera.id, held);
    const due = performance.now() - held.asked > 2500 && held.frame !== camera.last_frame_ms;
    if (due && !held.busy && !document.hidden && (camera.frames || camera.last_frame_ms)) {
      held.busy = true;
      this.#renew(camera, held)
        .catch(() => {})
        .then(() => (held.busy = false));
    }
    return held.url;
  }

  /**
   * @param {Camera} camera
   * @param {Thumbnail} held
   */
  async #renew(camera, held) {
    held.asked = performance.now();
    const response = await request("GET /cameras/{camera}/snapshot.jpg", {
      path: { camera: camera.id },
      query: { size: this.size },
      signal: this.signal,
    });
    const url = URL.createObjectURL(await response.blob());
    await Object.assign(new Image(), { src: url }).decode(); // so that the swap does not flicker
    const previous = held.url;
    Object.assign(held, { url, frame: camera.last_frame_ms });
    this.redraw();
    if (previous) URL.revokeObjectURL(previous);
  }
}

/**
 * @param {number} ms
 * @param {AbortSignal} signal
 * @param {() => unknown} action
 */
export function every(ms, signal, action) {
  const timer = setInterval(action, ms);
  signal.addEventListener("abort", () => clearInterval(timer));
}

/** @type {WeakMap<Element, number>} */
const failures = new WeakMap();

/** @param {Event} event A picture that was lost on its way is asked for again, less often each time. */
export function loadAgain({ target }) {
  const image = /** @type {HTMLImageElement} */ (target);
  const count = failures.get(image) ?? 0;
  failures.set(image, count + 1);
  const again = () => image.isConnected && !image.naturalWidth && image.setAttribute("src", image.src);
  setTimeout(again, Math.min(30_000, 1500 * 2 ** count));
}
