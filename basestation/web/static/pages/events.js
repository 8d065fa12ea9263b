// The event log.

import { api } from "../api.js";
import { h, morph } from "../dom.js";
import { clock, longDay, sentence } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { empty, heading, pill, report, select, swatch } from "../widgets.js";

const PAGE = 100;
const MOST = 1000;

/** The camera's name, with which most texts begin, is a link. */
function wording({ camera, text }) {
  if (camera === null) return text;
  const name = link.nameOf(camera);
  return [swatch(camera), h("a", { href: `#/cameras/${camera}` }, name), text.startsWith(`${name} `) ? text.slice(name.length) : `: ${text}`];
}

const row = (event) =>
  h(
    "div.event",
    h("time.muted", clock(event.time_ms)),
    h("span", pill(sentence(event.kind.replaceAll("_", " ")), event.level === "alert" && "bad")),
    h("span.text", wording(event)),
    h("a.button.icon.quiet", { href: `#/playback?at=${event.time_ms - 5000}`, title: "Play from 5 s before", "aria-label": "Play from 5 s before" }, icon("play")),
  );

function open(main, { signal }) {
  let events = null;
  let [limit, before, asked] = [PAGE, null, 0];
  let [newest, rereads] = [undefined, 0];
  const body = h("div.stack");
  const filter = select({ "aria-label": "Show", onchange: () => turnTo(null) }, [["", "All events"], ["alert", "Alerts only"]]);
  main.append(heading("Events", filter), body);

  async function load() {
    const mine = ++asked;
    const found = await api("/events", { query: { limit, to_ms: before, level: filter.value || null }, signal });
    if (mine === asked) draw((events = found));
  }

  function turnTo(end) {
    [limit, before] = [PAGE, end];
    load().then(() => scrollTo(0, 0), report);
  }

  function older() {
    if (limit === MOST) return turnTo(events.at(-1).time_ms + 1);
    limit += PAGE;
    load().catch(report);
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
      !days.size && empty("events", "Nothing to report", h("p.muted", "Cameras coming and going, gaps and disk trouble are listed here.")),
      events.length === limit && h("button", { onclick: older }, "Show older events"),
    );
  }

  function update(site) {
    // An event is announced a moment before it can be read from the recording.
    if (site.last_event_ms !== newest) [newest, rereads] = [site.last_event_ms, 3];
    if (rereads-- > 0) load().catch(report);
  }
  return { update };
}

export default { path: "events", title: "Events", icon: "events", filtered: true, open };
