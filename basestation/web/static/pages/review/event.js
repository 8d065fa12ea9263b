// One event, played in all the views that saw it, on one clock.

import { wholeNumber, withPlace } from "../../address.js";
import { api, statusOf } from "../../api.js";
import { h, morph } from "../../dom.js";
import { clock, dayName, preciseClock } from "../../format.js";
import { icon } from "../../icons.js";
import { link } from "../../link.js";
import { Loader } from "../../loader.js";
import { shortcuts } from "../../shortcuts.js";
import { Transport } from "../../video/transport.js";
import { Wall } from "../../video/wall.js";
import { empty, every, iconButton, report, stamp, swatch } from "../../widgets.js";
import { buttonsOf, lengthOf, paddedOf, pictureOf, tagsOf } from "./parts.js";

const RENEW_MS = 2000;

/**
 * @typedef {object} Surroundings
 * @property {import("./parts.js").Actions} actions
 * @property {(event: Activity) => void} opened
 * @property {(event: Activity, direction: 1 | -1) => unknown} step goes to the later or the earlier event
 * @property {() => void} close
 * @property {(place: Place) => void} remember
 */

export class EventPlayer {
  /** @type {Activity | null} */
  event = null;
  #heading = h("div.heading");
  #views = h("div.best-views");
  #whole = h("a.button", icon("playback"), "Open in Playback");
  #toggle = iconButton("play", "Play (Space)", () => this.#play(), { class: "primary" });
  #slider = h("input", { type: "range", step: 1, "aria-label": "Time" });
  element = h("div.event-player", this.#heading);
  /** Whether it has played to the end, and now shows the best picture. */
  #hasEnded = false;
  #wall;
  #transport;
  #loader;

  /**
   * @param {number} id
   * @param {URLSearchParams} query
   * @param {AbortSignal} signal
   * @param {Surroundings} around
   */
  constructor(id, query, signal, around) {
    this.id = id;
    this.query = query;
    this.signal = signal;
    this.around = around;
    this.#wall = new Wall(this.element, signal, (camera) => {
      this.#wall.enlarge(camera);
      if (!transport.playing) transport.seek(transport.position); // for pictures of the new size
    });
    const transport = new Transport(this.#wall, signal, report);
    this.#transport = transport;
    this.#slider.oninput = this.#slider.onchange = ({ type }) => {
      Object.assign(transport, { playing: false, scrubbing: type === "input" });
      transport.seek(Number(this.#slider.value));
    };
    this.#loader = new Loader(signal, this.#heading, () => this.#load());
    this.#loader.run();
    every(50, signal, () => this.#tick());
    every(RENEW_MS, signal, () => this.event?.ongoing && this.#loader.run());
    /** @type {(act: ((event: Activity) => unknown) | null) => () => unknown} */
    const onEvent = (act) => () => this.event && act?.(this.event);
    shortcuts(signal, {
      " ": () => this.#play(),
      ArrowLeft: () => transport.step(-1),
      ArrowRight: () => transport.step(1),
      p: onEvent((event) => around.step(event, -1)),
      n: onEvent((event) => around.step(event, 1)),
      k: onEvent(around.actions.keep),
      Escape: () => (this.#wall.enlarged === null ? around.close() : this.#wall.choose(null)),
    });
  }

  renew() {
    return this.#loader.run();
  }

  async #load() {
    try {
      this.show(await api("GET /activity/events/{event}", { path: { event: this.id }, signal: this.signal }));
    } catch (error) {
      if (![403, 404, 422].includes(statusOf(error) ?? 0)) throw error;
      this.event = null;
      this.#transport.play(false);
      const back = h("button", { onclick: this.around.close }, "See all events");
      this.element.replaceChildren(
        empty(
          "review",
          "There is no such event",
          h("p.muted", "It may have been deleted with its video."),
          back,
        ),
      );
    }
  }

  /** @param {Activity} event */
  show(event) {
    const isFirst = !this.event;
    [this.event, this.id] = [event, event.id];
    const [from, to] = paddedOf(event);
    const { actions, step, close } = this.around;
    Object.assign(this.#slider, { min: from, max: to });
    this.#wall.show(
      event.views.map(({ camera }) => ({ ...link.camera(camera), id: camera, name: link.nameOf(camera) })),
    );
    // Until its video has come, a view shows its best picture, dimmed.
    for (const { camera, picture_url } of event.views)
      this.#wall.tiles.get(camera)?.screen.style.setProperty("--poster", `url("${picture_url}&size=320")`);
    morph(
      this.#heading,
      iconButton("left", "All events (Esc)", close, { class: "quiet" }),
      h("h1", `${dayName(event.start_ms, link.now())}, ${clock(event.start_ms)}`),
      h(
        "div.stats",
        h("span.pills", lengthOf(event), tagsOf(event)),
        h("span.group", buttonsOf(event, actions)),
      ),
      h(
        "div.group",
        iconButton("earlier", "Earlier event (P)", () => step(event, -1)),
        iconButton("later", "Later event (N)", () => step(event, 1)),
      ),
    );
    morph(
      this.#views,
      event.views.map((view) => {
        const label = `The best picture from ${link.nameOf(view.camera)}`;
        const onclick = () => this.#rest(view.picture_ms);
        return h("button", { type: "button", title: label, "aria-label": label, onclick }, pictureOf(view));
      }),
    );
    if (isFirst) this.#begin(event);
  }

  /** @param {Activity} event */
  #begin(event) {
    const transport = this.#transport;
    const buttons = h(
      "div.group",
      iconButton("back", "Previous frame (←)", () => transport.step(-1)),
      this.#toggle,
      iconButton("forward", "Next frame (→)", () => transport.step(1)),
    );
    this.element.append(
      h("section.card.controls", h("div.bar", buttons, this.#slider, this.#views, this.#whole)),
    );
    const [pausedAt, enlarged] = ["at", "view"].map((name) => wholeNumber(this.query.get(name)));
    this.#wall.enlarge(event.cameras.find((camera) => camera === enlarged) ?? null);
    if (pausedAt === null) this.#play(paddedOf(event)[0]);
    else this.#rest(pausedAt);
    this.around.opened(event);
  }

  /** @param {number} [from] */
  #play(from) {
    const transport = this.#transport;
    if (!this.event) return;
    const [first, last] = paddedOf(this.event);
    const isOver = this.#hasEnded || transport.position >= last;
    transport.position = from ?? (isOver && !transport.playing ? first : transport.position);
    this.#hasEnded = false;
    transport.play(!transport.playing);
  }

  /** @param {number} time */
  #rest(time) {
    this.#hasEnded = false;
    this.#transport.playing = false;
    this.#transport.seek(time);
  }

  #tick() {
    const [event, transport] = [this.event, this.#transport];
    if (!event) return;
    const [from, to] = paddedOf(event);
    transport.tick();
    if (transport.playing && transport.position >= to && !event.ongoing) {
      this.#rest(event.views[0].picture_ms);
      this.#hasEnded = true;
    }
    const at = Math.round(transport.position);
    this.#hasEnded &&= at === event.views[0].picture_ms;
    Object.assign(this.#slider, { value: at, ariaValueText: preciseClock(at) });
    this.#toggle.title = this.#toggle.ariaLabel = transport.playing ? "Pause (Space)" : "Play (Space)";
    morph(this.#toggle, icon(transport.playing ? "pause" : "play"));
    const span = Math.max(120_000, 4 * (to - from));
    const place = { at, from: Math.max(0, Math.round((from + to - span) / 2)), span, in: from, out: to };
    this.#whole.href = withPlace("#/playback", place);
    this.around.remember({ at: !transport.playing && at, view: this.#wall.enlarged });
    for (const [camera, tile] of this.#wall.tiles) {
      tile.element.toggleAttribute("data-blank", tile.time === null);
      const isFar = tile.time === null || Math.abs(at - tile.time) > 1000;
      if (transport.failing) tile.mark("Waiting for the base station", "warn");
      else if (transport.loading) tile.mark(isFar ? "Seeking…" : "", "busy");
      else tile.mark(tile.time === null ? "No picture at this time" : "");
      morph(
        tile.caption,
        swatch(camera),
        h("span.name", link.nameOf(camera)),
        h("span.role"),
        stamp(tile.time),
      );
    }
  }
}
