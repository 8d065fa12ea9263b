// What the list and the open event both say of an event.

import { h } from "../../dom.js";
import { duration, sentence } from "../../format.js";
import { link } from "../../link.js";
import { iconButton, loadAgain, pill } from "../../widgets.js";

/** An event's times are the activity's own, so playing and exporting add this on both sides. */
export const MARGIN_MS = 2000;

/**
 * @typedef {object} Actions
 * @property {((event: Activity) => unknown) | null} keep null for someone who may not
 * @property {(event: Activity) => unknown} toggleSeen
 * @property {(event: Activity) => unknown} save exports it
 */

/** @param {Activity} event */
export const paddedOf = ({ start_ms, end_ms }) => [Math.max(0, start_ms - MARGIN_MS), end_ms + MARGIN_MS];

/** @param {Activity} event */
export const camerasOf = ({ views }) => views.map(({ camera }) => link.nameOf(camera)).join(", ");

/** @param {Activity} event */
export const lengthOf = ({ start_ms, end_ms, ongoing }) =>
  ongoing ? pill("Now", "bad") : pill(duration(Math.max(1000, end_ms - start_ms)));

/** @param {Activity} event */
export const tagsOf = ({ labels, zones }) => [
  labels.map((label) => pill(sentence(label), "accent")),
  zones.map((zone) => pill(zone)),
];

/**
 * @param {Activity} event
 * @param {Actions} actions
 */
export function buttonsOf(event, { keep, toggleSeen, save }) {
  const kept = { class: "quiet keep", "aria-pressed": `${event.kept}`, disabled: !keep };
  return [
    iconButton(
      event.seen ? "unseen" : "seen",
      event.seen ? "Mark as unseen" : "Mark as seen",
      () => toggleSeen(event),
      { class: "quiet" },
    ),
    (keep || event.kept) && iconButton("star", "Keep for good", () => keep?.(event), kept),
    iconButton("download", "Export", () => save(event), { class: "quiet" }),
  ];
}

/**
 * A view's best picture, with a box round what moved.
 * @param {Activity["views"][number]} view
 * @param {boolean} [isMoving] whether to lay its preview over it
 */
export function pictureOf({ picture_url, preview_url, box: [left, top, right, bottom] }, isMoving) {
  const inset = [top, 1 - right, 1 - bottom, left].map((share) => `calc(${100 * share}% - 4px)`).join(" ");
  return h(
    "span.thumb.shot",
    h(
      "span",
      h("img", { src: `${picture_url}&size=320`, alt: "", loading: "lazy", onerror: loadAgain }),
      h("span.outline", { style: { inset } }),
      isMoving && h("img.moving", { src: preview_url, alt: "" }),
    ),
  );
}
