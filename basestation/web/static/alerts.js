// What is wrong now: the banners above every page, and the full list in the Log.

import { clockWarning, showClock } from "./clock.js";
import { find, h, morph } from "./dom.js";
import { clock, day, plural, sentence } from "./format.js";
import { icon } from "./icons.js";
import { link } from "./link.js";

const MOST_BANNERS = 3;
const LOST = "No connection to the base station. Trying again…";

/** @typedef {Schema["Alert"]} Alert */

/** @returns {Alert[]} Those of the whole site first, so that many cameras cannot crowd them out. */
export function standingAlerts() {
  /** @type {Alert[]} */
  const alerts = [...link.site.alerts];
  const warning = clockWarning();
  if (warning && !alerts.some(({ kind }) => kind === "clock")) alerts.push({ kind: "clock", text: warning });
  return alerts.sort((a, b) => Number(a.camera != null) - Number(b.camera != null));
}

/** @param {number} time */
const since = (time) => `since ${day(time) === day(link.now()) ? "" : `${day(time)} `}${clock(time)}`;

/**
 * @param {Alert} alert
 * @param {boolean} isAdmin
 */
function remedy({ kind, camera }, isAdmin) {
  if (camera != null) return h("a", { href: `#/cameras/${camera}` }, "Details");
  if (kind === "budget") return h("a", { href: "#/network" }, "Details");
  return (
    kind === "clock" && h("button.link", { type: "button", onclick: () => showClock(isAdmin) }, "Details")
  );
}

/**
 * @param {Alert} alert
 * @param {boolean} isAdmin
 */
export function alertRow(alert, isAdmin) {
  const { kind, text, camera, since_ms } = alert;
  const words = h(
    "span",
    h("span.text", camera == null ? sentence(text) : text), // a name keeps its case
    since_ms != null && [" ", h("span.since", since(since_ms))],
  );
  return h("p.alert", { "data-kind": kind }, icon("alert"), words, remedy(alert, isAdmin));
}

/**
 * @param {boolean} isAdmin
 * @returns {boolean} whether anything is wrong
 */
export function drawBanners(isAdmin) {
  const alerts = link.connected ? standingAlerts() : [{ kind: "disconnected", text: LOST }];
  const shown = alerts.length > MOST_BANNERS ? alerts.slice(0, MOST_BANNERS - 1) : alerts;
  const more = alerts.length - shown.length;
  morph(
    find("#alerts"),
    shown.map((alert) => alertRow(alert, isAdmin)),
    more > 0 &&
      h("p.alert", icon("alert"), plural(more, "more alert"), h("a", { href: "#/events" }, "See all")),
  );
  return alerts.length > 0;
}
