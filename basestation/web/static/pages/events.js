// The event log.

import { wholeNumber } from "../address.js";
import { alertRow, standingAlerts } from "../alerts.js";
import { api } from "../api.js";
import { h, morph } from "../dom.js";
import { clock, longDay, sentence } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { Loader } from "../loader.js";
import { empty, heading, pill, select, swatch } from "../widgets.js";

const PAGE = 100;
const MOST = 1000;

/**
 * The camera's name, with which most texts begin, is a link.
 * @param {Schema["Event"]} event
 */
function wording({ camera, text, predicate }) {
  if (camera == null) return text;
  const name = link.nameOf(camera);
  const subject = link.site.read_only ? h("strong", name) : h("a", { href: `#/cameras/${camera}` }, name);
  return [swatch(camera), subject, predicate ? ` ${predicate}` : `: ${text}`];
}

/** @param {Schema["Event"]} event */
const row = (event) =>
  h(
    "div.event",
    { "data-kind": event.kind },
    h("time.muted", clock(event.time_ms)),
    h("span", pill(sentence(event.kind.replaceAll("_", " ")), event.level === "alert" && "bad")),
    h("span.text", wording(event)),
    h(
      "a.button.icon.quiet",
      {
        href: `#/playback?at=${event.time_ms - 5000}`,
        title: "Play from 5 s before",
        "aria-label": "Play from 5 s before",
      },
      icon("play"),
    ),
  );

/** @type {Page["open"]} */
function open(main, { query, remember, user, signal }) {
  /** @type {Schema["Event"][]} */
  let events = [];
  let limit = Math.max(PAGE, Math.min(MOST, wholeNumber(query.get("limit")) ?? PAGE));
  let before = wholeNumber(query.get("before"));
  /** @type {number | null | undefined} */
  let newest;
  let rereads = 0;
  const body = h("div.stack");
  const standing = h("section.card.rows.standing", { hidden: true });
  const levels = [
    ["", "All events"],
    ["alert", "Alerts only"],
  ];
  const filter = select({ "aria-label": "Show", onchange: () => turnTo(null) }, levels, query.get("level"));
  main.append(heading("Log", filter), standing, body);

  const loader = new Loader(signal, body, async () => {
    const level = filter.value ? "alert" : null;
    events = await api("GET /events", { query: { limit, to_ms: before, level }, signal });
    draw();
  });

  function load() {
    remember({ level: filter.value, before, limit: limit > PAGE && limit });
    loader.run();
  }

  /** @param {number | null} end */
  function turnTo(end) {
    [limit, before] = [PAGE, end];
    load();
    scrollTo(0, 0);
  }

  function older() {
    if (limit >= MOST) return turnTo(events[events.length - 1].time_ms + 1);
    limit = Math.min(MOST, limit + PAGE);
    load();
  }

  function draw() {
    const days = new Map();
    for (const event of events) {
      const day = longDay(event.time_ms);
      days.set(day, [...(days.get(day) ?? []), row(event)]);
    }
    morph(
      body,
      before !== null && h("button", { onclick: () => turnTo(null) }, "Back to the newest events"),
      [...days].map(([day, rows]) => h("section.card.rows", h("h2", day), rows)),
      !days.size &&
        empty(
          "events",
          "Nothing to report",
          h("p.muted", "Cameras coming and going, gaps, disk trouble and who changed what are listed here."),
        ),
      events.length === limit && h("button", { onclick: older }, "Show older events"),
    );
  }

  /** @param {Site} site */
  function update(site) {
    const alerts = standingAlerts().map((alert) => alertRow(alert, user.role === "admin"));
    standing.hidden = !alerts.length;
    morph(standing, h("h2", "Wrong now"), alerts);
    // An event is announced a moment before it can be read from the recording.
    if (site.last_event_ms !== newest) [newest, rereads] = [site.last_event_ms, 3];
    if (rereads-- > 0) load();
  }
  return { update };
}

/** @type {Page} */
export default { path: "events", title: "Log", icon: "events", filtered: true, open };
