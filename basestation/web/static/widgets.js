// Pieces that several pages use.

import { request } from "./api.js";
import { h } from "./dom.js";
import { sentence } from "./format.js";
import { icon } from "./icons.js";

export const colourOf = (camera) => `var(--c${(camera + 7) % 8})`;
export const swatch = (camera) => h("span.swatch", { style: { background: colourOf(camera) } });
export const pill = (text, tone) => h("span.pill", { class: tone }, text);

export function statePill(camera) {
  if (camera.revoked) return pill("Revoked");
  return camera.online ? pill("Online", "good") : pill("Offline", "bad");
}

export const iconButton = (name, label, onclick, attributes = {}) =>
  h("button.icon", { type: "button", title: label, "aria-label": label, onclick, ...attributes }, icon(name));

export const heading = (title, ...tools) => h("div.heading", h("h1", title), tools);

export const section = (title, note, ...body) =>
  h("section.card.stack", h("div", h("h2", title), note && h("p.muted.small", note)), body);

export const figure = (label, value, note) =>
  h("div.card.figure", h("span.muted", label), h("strong", value), h("span.muted.small", note));

/** Options are [value, label] pairs. */
export const select = (attributes, options, chosen) =>
  h(
    "select",
    attributes,
    options.map(([value, label]) => h("option", { value, selected: `${value}` === `${chosen}` }, label)),
  );

export const facts = (rows) =>
  h(
    "dl.facts",
    rows
      .filter((row) => row && row[1] != null)
      .map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );

export const empty = (glyph, title, ...body) => h("div.card.empty", icon(glyph), h("h2", title), body);

export const noCameras = () =>
  empty(
    "camera",
    "No camera has joined yet",
    h(
      "ol",
      h("li", "Flash an SD card with Raspberry Pi OS Lite (64-bit)."),
      h(
        "li",
        "Where you ran ",
        h("code", "overhear init"),
        ", prepare it with ",
        h("code", "overhear card SITE --boot DRIVE --name NAME"),
        ".",
      ),
      h(
        "li",
        "That adds its key to ",
        h("code", "site.keys"),
        ". If this base is another machine, copy that file here.",
      ),
      h(
        "li",
        "Put the card in the camera, and switch that on in range of the base's Wi-Fi. It appears here by itself.",
      ),
    ),
    h("p.muted", "No hardware at hand? ", h("code", "overhear demo"), " runs a site of four cameras."),
  );

export function toast(text, tone) {
  const note = h("div.toast", { class: tone }, sentence(text));
  const shelf = document.getElementById("toasts");
  if (shelf.lastChild?.textContent === note.textContent) return;
  shelf.append(note);
  setTimeout(() => note.remove(), 4000);
}

export function report(error) {
  if (error.name !== "AbortError") toast(error.message, "bad");
}

/** A form that shows why `submit(fields)` failed, and cannot be sent twice at once. */
export function form(submit, body, buttons) {
  const error = h("p.error", { role: "alert" });
  let busy = false;
  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    error.textContent = "";
    try {
      await submit(new FormData(event.target));
    } catch (failure) {
      error.textContent = `${sentence(failure.message)}.`;
    }
    busy = false;
  }
  return h("form.stack", { onsubmit }, body, error, h("div.actions", buttons));
}

/** A modal form. Without `submit`, it only informs. */
export function dialog(title, body, { action, submit, danger } = {}) {
  const close = () => box.close();
  const buttons = [
    h("button", { type: "button", onclick: close }, submit ? "Cancel" : "Done"),
    submit && h("button", { class: danger ? "danger" : "primary" }, action),
  ];
  const content = form(async (fields) => close(await submit?.(fields)), [h("h2", title), body], buttons);
  const box = h("dialog.card", { "aria-label": title, onclose: () => box.remove() }, content);
  document.body.append(box);
  box.showModal();
}

export function copyable(text) {
  const code = h("code", text);
  async function copy() {
    getSelection().selectAllChildren(code);
    await navigator.clipboard?.writeText(text).then(() => toast("copied"), report);
  }
  return h("div.copyable", code, iconButton("copy", "Copy", copy, { class: "quiet" }));
}

/** Small pictures of cameras, renewed every few seconds while a page asks for them. */
export class Thumbnails {
  #held = new Map();

  constructor(signal, redraw, size = 320) {
    Object.assign(this, { signal, redraw, size });
    signal.addEventListener("abort", () => this.#held.forEach(({ url }) => URL.revokeObjectURL(url)));
  }

  of(camera) {
    if (!this.#held.has(camera.id)) this.#held.set(camera.id, { asked: -Infinity });
    const held = this.#held.get(camera.id);
    const due = performance.now() - held.asked > 2500 && held.frame !== camera.last_frame_ms;
    if (due && !held.busy && !document.hidden && (camera.frames || camera.last_frame_ms)) {
      held.busy = true;
      this.#renew(camera, held)
        .catch(() => {})
        .then(() => (held.busy = false));
    }
    return held.url;
  }

  async #renew(camera, held) {
    held.asked = performance.now();
    const response = await request(`/cameras/${camera.id}/snapshot.jpg`, {
      query: { size: this.size },
      signal: this.signal,
    });
    const url = URL.createObjectURL(await response.blob());
    await Object.assign(new Image(), { src: url }).decode(); // so that the swap does not flicker
    const previous = held.url;
    Object.assign(held, { url, frame: camera.last_frame_ms });
    this.redraw();
    URL.revokeObjectURL(previous);
  }
}

export function every(ms, signal, action) {
  const timer = setInterval(action, ms);
  signal.addEventListener("abort", () => clearInterval(timer));
}
