// The gallery: each camera's stills over time.

import { api } from "../api.js";
import { h, morph } from "../dom.js";
import { bytes, clock, day, duration, plural } from "../format.js";
import { link } from "../link.js";
import { empty, heading, iconButton, pill, report, statePill, swatch } from "../widgets.js";
import { SCHEDULE, openStill, pictureUrl } from "./still.js";

const PAGE = innerWidth > 760 ? 12 : 4; // two rows

/** One camera's row. It shows the newest page until the operator goes back. */
class Strip {
  element = h("section.card.stack");
  stills = null;
  #ends = []; // of the pages gone back through
  #more = false;
  #seen = null;
  #asked = 0;

  constructor(id, signal, redraw) {
    Object.assign(this, { id, signal, redraw });
  }

  goTo(ends) {
    this.#ends = ends;
    this.#load();
  }

  update(camera) {
    // Any new stage moves the camera's count of bytes.
    if (this.#seen !== camera.air_bytes && !document.hidden) {
      this.#seen = camera.air_bytes;
      this.#load();
    }
    this.element.hidden = !this.stills || (!this.stills.length && !this.#ends.length && camera.mode !== "stills");
    if (this.element.hidden) return;
    const every = camera.settings.interval ?? SCHEDULE.interval;
    const note = camera.mode === "stills" ? (every >= 1 ? `A still every ${duration(1000 * every)}` : "") : `Now in ${camera.mode} mode`;
    morph(
      this.element,
      h(
        "div.heading",
        h("h2.label", swatch(camera.id), h("span", camera.name)),
        !camera.online && statePill(camera),
        h("span.muted.small", note),
        h(
          "div.group.pager",
          iconButton("left", "Newer stills", () => this.goTo(this.#ends.slice(0, -1)), { class: "quiet", disabled: !this.#ends.length }),
          iconButton("right", "Older stills", () => this.goTo([...this.#ends, this.stills.at(-1).time_ms]), { class: "quiet", disabled: !this.#more }),
        ),
      ),
      this.stills.length ? h("div.strip", this.stills.map((still) => card(still, camera))) : h("p.muted", "No stills from that time."),
    );
  }

  async #load() {
    const mine = ++this.#asked;
    try {
      const found = await api(`/cameras/${this.id}/stills`, { query: { to_ms: this.#ends.at(-1), limit: PAGE + 1 }, signal: this.signal });
      if (mine !== this.#asked) return;
      [this.stills, this.#more] = [found.slice(0, PAGE), found.length > PAGE];
      this.redraw();
    } catch (error) {
      report(error);
    }
  }
}

function card(still, camera) {
  const isToday = day(still.time_ms) === day(link.now());
  const when = `${isToday ? "" : `${day(still.time_ms)} `}${clock(still.time_ms)}`;
  return h(
    "a.still",
    { href: `#/stills/${still.camera}-${still.time_ms}` },
    h("span.thumb", h("img", { src: pictureUrl(still, still.stages.at(-1).stage, 360), loading: "lazy", alt: `${camera.name} at ${when}` })),
    still.state === "waiting" ? pill("Refining…", "accent") : still.stages.length > 1 && pill(plural(still.stages.length, "stage"), "good"),
    h("span.caption", h("strong", when), h("span.muted.small", bytes(still.bytes))),
  );
}

function openGallery(main, { signal }) {
  const strips = new Map();
  const list = h("div.stack");
  const nothing = empty(
    "picture",
    "No stills yet",
    h("p.muted", "A camera in stills mode sends a coarse picture at intervals, and more of it when you ask."),
    h("a", { href: "#/cameras" }, "Choose a camera's mode"),
  );
  function onchange({ target }) {
    const until = Date.parse(target.value);
    for (const strip of strips.values()) strip.goTo(until > 0 ? [until + 60000] : []);
  }
  main.append(heading("Stills", h("label.check", "Go to", h("input", { type: "datetime-local", onchange }))), list, nothing);

  function update() {
    for (const camera of link.site.cameras) {
      if (!strips.has(camera.id)) list.append(strips.set(camera.id, new Strip(camera.id, signal, update)).get(camera.id).element);
      strips.get(camera.id).update(camera);
    }
    nothing.hidden = [...strips.values()].some((strip) => !strip.stills || !strip.element.hidden);
  }
  return { update };
}

export default {
  path: "stills",
  title: "Stills",
  icon: "picture",
  filtered: true,
  when: (site) => site.has_stills,
  open: (main, context) => (context.argument ? openStill : openGallery)(main, context),
};
