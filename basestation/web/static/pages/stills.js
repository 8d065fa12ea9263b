// The gallery: each camera's stills over time.

import { wholeNumber } from "../address.js";
import { api } from "../api.js";
import { h, morph } from "../dom.js";
import { bytes, clock, day, duration, localTime, plural } from "../format.js";
import { link } from "../link.js";
import { Loader } from "../loader.js";
import { empty, heading, iconButton, pill, statePill, swatch } from "../widgets.js";
import { SCHEDULE, gallery, openStill, pictureUrl } from "./still.js";

const PAGE = innerWidth > 760 ? 12 : 4; // two rows

/** One camera's row. It shows the newest page until the operator goes back. */
class Strip {
  element = h("section.card.stack");
  stills = null;
  #more = false;
  #seen = null;
  #loader;

  /**
   * @param {number} id
   * @param {number[]} ends of the pages gone back through
   * @param {AbortSignal} signal
   * @param {() => void} redraw
   */
  constructor(id, ends, signal, redraw) {
    Object.assign(this, { id, ends, signal, redraw });
    this.#loader = new Loader(signal, this.element, () => this.#load());
  }

  goTo(ends) {
    this.ends = ends;
    this.#loader.run();
    this.redraw();
  }

  update(camera) {
    // Any new stage moves the camera's count of bytes.
    if (this.#seen !== camera.air_bytes && !document.hidden) {
      this.#seen = camera.air_bytes;
      this.#loader.run();
    }
    this.element.hidden =
      !this.stills || (!this.stills.length && !this.ends.length && camera.mode !== "stills");
    if (this.element.hidden) return;
    const every = camera.settings.interval ?? SCHEDULE.interval;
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
          iconButton("right", "Older stills", () => this.goTo([...this.ends, this.stills.at(-1).time_ms]), {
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
    const found = await api(`/cameras/${this.id}/stills`, { query, signal: this.signal });
    [this.stills, this.#more] = [found.slice(0, PAGE), found.length > PAGE];
    this.redraw();
  }
}

/** @param {Event} event A picture that was lost on its way is asked for again. */
function loadAgain({ target }) {
  const image = /** @type {HTMLImageElement} */ (target);
  setTimeout(() => image.isConnected && !image.naturalWidth && image.setAttribute("src", image.src), 3000);
}

function card(still, camera) {
  const isToday = day(still.time_ms) === day(link.now());
  const when = `${isToday ? "" : `${day(still.time_ms)} `}${clock(still.time_ms)}`;
  return h(
    "a.still",
    { href: `#/stills/${still.camera}-${still.time_ms}` },
    h(
      "span.thumb",
      h("img", {
        src: pictureUrl(still, still.stages.at(-1).stage, 360),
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

function openGallery(main, { query, remember, signal }) {
  const strips = new Map();
  const list = h("div.stack");
  const nothing = empty(
    "picture",
    "No stills yet",
    h("p.muted", "A camera in stills mode sends a coarse picture at intervals, and more of it when you ask."),
    !link.site.read_only && h("a", { href: "#/cameras" }, "Choose a camera's mode"),
  );
  let until = wholeNumber(query.get("until"));
  function onchange({ target }) {
    until = wholeNumber(`${Date.parse(target.value)}`);
    for (const strip of strips.values()) strip.goTo(until ? [until + 60000] : []);
  }
  const field = h("input", {
    type: "datetime-local",
    value: until && localTime(until).slice(0, 16),
    onchange,
  });
  main.append(heading("Stills", h("label.check", "Go to", field)), list, nothing);

  function addStrip(id) {
    const ends = (query.get(`before${id}`) ?? "").split("-").map(wholeNumber).filter(Boolean);
    strips.set(id, new Strip(id, ends, signal, update));
    list.append(strips.get(id).element);
  }

  function update() {
    for (const camera of link.site.cameras) {
      if (!strips.has(camera.id)) addStrip(camera.id);
      strips.get(camera.id).update(camera);
    }
    const pages = [...strips].map(([id, strip]) => [`before${id}`, strip.ends.join("-")]);
    gallery.address = remember({ until, ...Object.fromEntries(pages) });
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
