// The gallery: each camera's stills over time.

import { wholeNumber } from "../address.js";
import { api } from "../api.js";
import { h, morph } from "../dom.js";
import { bytes, clock, day, duration, localTime, plural } from "../format.js";
import { link } from "../link.js";
import { Loader } from "../loader.js";
import { empty, heading, iconButton, loadAgain, pill, statePill, swatch } from "../widgets.js";
import { gallery, openStill, pictureUrl } from "./still.js";

const PAGE = innerWidth > 760 ? 12 : 4; // two rows

/** One camera's row. It shows the newest page until the operator goes back. */
class Strip {
  element = h("section.card.stack");
  /** @type {Schema["Still"][] | null} */
  stills = null;
  #more = false;
  /** @type {number | null} */
  #seen = null;
  #loader;

  /**
   * @param {number} id
   * @param {number[]} ends of the pages gone back through
   * @param {AbortSignal} signal
   * @param {() => void} redraw
   */
  constructor(id, ends, signal, redraw) {
    this.id = id;
    this.ends = ends;
    this.signal = signal;
    this.redraw = redraw;
    this.#loader = new Loader(signal, this.element, () => this.#load());
  }

  /** @param {number[]} ends */
  goTo(ends) {
    this.ends = ends;
    this.#loader.run();
    this.redraw();
  }

  /** @param {Camera} camera */
  update(camera) {
    // Any new stage moves the camera's count of bytes.
    if (this.#seen !== camera.air_bytes && !document.hidden) {
      this.#seen = camera.air_bytes;
      this.#loader.run();
    }
    this.element.hidden =
      !this.stills || (!this.stills.length && !this.ends.length && camera.mode !== "stills");
    if (this.element.hidden || !this.stills) return;
    const oldest = this.stills.slice(-1).map((still) => still.time_ms);
    const every = Number(camera.settings.interval);
    const note = link.site.read_only
      ? ""
      : camera.mode === "stills"
        ? every >= 1
          ? `A still every ${duration(1000 * every)}`
          : ""
        : `Now in ${camera.mode} mode`;
    morph(
      this.element,
      h(
        "div.heading",
        h("h2.label", swatch(camera.id), h("span", camera.name)),
        !camera.online && !link.site.read_only && statePill(camera),
        h("span.muted.small", note),
        h(
          "div.group.pager",
          iconButton("left", "Newer stills", () => this.goTo(this.ends.slice(0, -1)), {
            class: "quiet",
            disabled: !this.ends.length,
          }),
          iconButton("right", "Older stills", () => this.goTo([...this.ends, ...oldest]), {
            class: "quiet",
            disabled: !this.#more,
          }),
        ),
      ),
      this.stills.length
        ? h(
            "div.strip",
            this.stills.map((still) => card(still, camera)),
          )
        : h("p.muted", "No stills from that time."),
    );
  }

  async #load() {
    const query = { to_ms: this.ends.at(-1), limit: PAGE + 1 };
    const found = await api("GET /cameras/{camera}/stills", {
      path: { camera: this.id },
      query,
      signal: this.signal,
    });
    [this.stills, this.#more] = [found.slice(0, PAGE), found.length > PAGE];
    this.redraw();
  }
}

/**
 * @param {Schema["Still"]} still
 * @param {Camera} camera
 */
function card(still, camera) {
  const isToday = day(still.time_ms) === day(link.now());
  const when = `${isToday ? "" : `${day(still.time_ms)} `}${clock(still.time_ms)}`;
  return h(
    "a.still",
    { href: `#/stills/${still.camera}-${still.time_ms}` },
    h(
      "span.thumb",
      h("img", {
        src: pictureUrl(still, 360),
        loading: "lazy",
        onerror: loadAgain,
        alt: `${camera.name} at ${when}`,
      }),
    ),
    still.state === "waiting"
      ? pill("Refining…", "accent")
      : still.stages.length > 1 && pill(plural(still.stages.length, "stage"), "good"),
    h("span.caption", h("strong", when), h("span.muted.small", bytes(still.bytes))),
  );
}

/** @type {Page["open"]} */
function openGallery(main, { query, remember, signal }) {
  /** @type {Map<number, Strip>} */
  const strips = new Map();
  const list = h("div.stack");
  const nothing = empty(
    "picture",
    "No stills yet",
    h("p.muted", "A camera in stills mode sends a coarse picture at intervals, and more of it when you ask."),
    !link.site.read_only && h("a", { href: "#/cameras" }, "Choose a camera's mode"),
  );
  let until = wholeNumber(query.get("until"));
  function onchange() {
    until = wholeNumber(`${Date.parse(field.value)}`);
    for (const strip of strips.values()) strip.goTo(until ? [until + 60000] : []);
  }
  const field = h("input", {
    type: "datetime-local",
    value: until && localTime(until).slice(0, 16),
    onchange,
  });
  main.append(heading("Stills", h("label.check", "Go to", field)), list, nothing);

  /** @param {number} id */
  function addStrip(id) {
    const ends = (query.get(`before${id}`) ?? "").split("-").flatMap((text) => wholeNumber(text) || []);
    const strip = new Strip(id, ends, signal, update);
    strips.set(id, strip);
    list.append(strip.element);
    return strip;
  }

  function update() {
    for (const camera of link.site.cameras) {
      (strips.get(camera.id) ?? addStrip(camera.id)).update(camera);
    }
    const pages = [...strips].map(([id, strip]) => [`before${id}`, strip.ends.join("-")]);
    gallery.address = remember({ until, ...Object.fromEntries(pages) });
    nothing.hidden = [...strips.values()].some((strip) => !strip.stills || !strip.element.hidden);
  }
  return { update };
}

/** @type {Page} */
export default {
  path: "stills",
  title: "Stills",
  icon: "picture",
  filtered: true,
  when: (site) => site.has_stills,
  open: (main, context) => (context.argument ? openStill : openGallery)(main, context),
};
