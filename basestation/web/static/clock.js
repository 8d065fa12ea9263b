// Where the site's time comes from, and the means to set it.

import { api } from "./api.js";
import { h, morph } from "./dom.js";
import { clock, duration, localTime } from "./format.js";
import { icon } from "./icons.js";
import { link } from "./link.js";
import { dialog, facts, report, toast } from "./widgets.js";

const AGREED_MS = 3000; // the page knows the site's time only to within a message's delay
const FAR_OFF_MS = 60_000;

/** @type {Record<string, [string, string]>} A short and a long name. */
const SOURCES = {
  network: ["Network time", "The base's clock, which follows a time server"],
  system: ["Base's clock", "The base's own clock"],
  camera: ["A camera", "A camera that kept time while the base was off"],
  recording: ["Last known", "The end of the recording, from which the base counted on"],
  operator: ["Set by hand", "An admin, who set it"],
};

/** @param {string} source */
const namesOf = (source) => SOURCES[source] ?? [source, source];
const aheadOfBrowser = () => link.now() - Date.now();
const differs = () => Math.abs(aheadOfBrowser()) > AGREED_MS;
const isDoubtful = () => !link.site.clock.trusted || differs();
/** @param {number} ms */
const offsetOf = (ms) => `${duration(Math.abs(ms))} ${ms > 0 ? "ahead of" : "behind"}`;
/** @param {number} ms */
const moment = (ms) => localTime(ms).replace("T", " ");

/** @param {number | null} time_ms Null returns to the base's system clock. */
async function setClock(time_ms) {
  try {
    await api("PUT /site/clock", { body: { time_ms } });
    toast("the site's time is set");
    await link.refresh();
  } catch (error) {
    report(error);
  }
}

/** @param {boolean} isAdmin */
function details(isAdmin) {
  const { source, trusted, system_offset_ms: offset } = link.site.clock;
  const isOffSystem = Math.abs(offset) >= 1000 || !["network", "system"].includes(source);
  /** @type {(label: string, time: () => number | null) => Element} */
  const setter = (label, time) => h("button", { type: "button", onclick: () => setClock(time()) }, label);
  return [
    facts([
      ["Site time", moment(link.now())],
      ["Comes from", namesOf(source)[1]],
      ["This browser", differs() ? moment(Date.now()) : "Agrees"],
      isOffSystem && ["The base's system clock", moment(link.now() + offset)],
    ]),
    !trusted && h("p.note", icon("alert"), "Neither a time server nor an admin has confirmed this time."),
    (isDoubtful() || isOffSystem) && [
      h("p.muted", "Video is filed under the site's time. What is already recorded keeps its time."),
      !isAdmin && h("p.muted", "Only an admin can set it."),
      isAdmin &&
        h(
          "div.choices",
          isDoubtful() && setter("Set from this browser", Date.now),
          isOffSystem && setter("Use the base's system clock", () => null),
        ),
    ],
  ];
}

/** @param {boolean} isAdmin */
export function showClock(isAdmin) {
  const body = h("div.stack.clock-details", details(isAdmin));
  const timer = setInterval(() => {
    if (!body.isConnected) clearInterval(timer);
    else morph(body, link.connected ? details(isAdmin) : h("p.muted", "No connection to the base station."));
  }, 250);
  dialog("Site time", body);
}

/** @param {boolean} isAdmin */
export function clockButton(isAdmin) {
  if (link.site.read_only || !link.connected) return null;
  const { source } = link.site.clock;
  const attributes = {
    type: "button",
    title: "Site time",
    "data-source": source,
    class: differs() && "doubtful",
    onclick: () => showClock(isAdmin),
  };
  return h(
    "button.quiet.site-clock",
    attributes,
    icon(differs() ? "alert" : "playback"),
    h("strong", clock(link.now()).slice(0, 5)),
    h("span.small", namesOf(source)[0]),
  );
}

/** Against a time server, it is the browser that is wrong, and no banner is called for. */
export function clockWarning() {
  const ahead = aheadOfBrowser();
  if (link.site.read_only || link.site.clock.source === "network") return null;
  return Math.abs(ahead) > FAR_OFF_MS ? `The site's time is ${offsetOf(ahead)} this browser's` : null;
}
