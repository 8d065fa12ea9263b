// The chosen time at a glance: when each camera saw something. A drag or a tap narrows the time.

import { api } from "../../api.js";
import { h, morph, shareAt } from "../../dom.js";
import { link } from "../../link.js";
import { Loader } from "../../loader.js";
import { ticksOf } from "../../ticks.js";
import { colourOf, swatch } from "../../widgets.js";
import { queryOf } from "./filters.js";

const MINUTE_MS = 60_000;
const SHORTEST_MS = 2 * MINUTE_MS;
const MOST_LANES = 6; // more cameras share one
const TAP_PX = 6;
const TAP_SHARE = 1 / 8;
const RENEW_MS = 3000;

export class Overview {
  #names = h("div.names");
  #lanes = h("div");
  #range = h("div.selection", { hidden: true });
  #track = h(
    "div.track",
    { title: "Drag across a time, or click it, to see only that" },
    this.#lanes,
    this.#range,
  );
  element = h(
    "section.card.overview",
    { hidden: true, "aria-hidden": "true" },
    h("div.timeline", this.#names, this.#track),
  );
  #interval = [0, 1];
  /** @type {import("./filters.js").Choices | null} */
  #choices = null;
  #asked = -Infinity;
  #timer = 0;
  #loader;

  /**
   * @param {AbortSignal} signal
   * @param {(from: number, to: number) => void} narrow
   */
  constructor(signal, narrow) {
    this.signal = signal;
    this.narrow = narrow;
    this.#loader = new Loader(signal, this.element, () => this.#load());
    this.#track.onpointerdown = (event) => event.button || this.#drag(event);
  }

  /** @param {import("./filters.js").Choices} choices */
  show(choices) {
    const wait = choices === this.#choices ? this.#asked + RENEW_MS - performance.now() : 0;
    this.#choices = choices;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#loader.run(), wait);
  }

  async #load() {
    const { signal } = this;
    if (!this.#choices) return;
    this.#asked = performance.now();
    const filters = queryOf(this.#choices);
    const first = await api("GET /activity/next", { query: { at_ms: 0, direction: 1 }, signal });
    const end = Math.round(Math.min(filters.to_ms ?? Infinity, link.now()));
    // No room goes to the time before the first event.
    const from_ms = Math.max(filters.from_ms ?? 0, Math.min(first?.start_ms ?? end, end - SHORTEST_MS));
    this.element.hidden = !first || from_ms >= end;
    if (this.element.hidden) return;
    const width = this.#track.clientWidth || 300;
    const query = { ...filters, from_ms, to_ms: end, buckets: Math.min(2000, Math.ceil(width / 4)) };
    const { cameras } = await api("GET /activity/timeline", { query, signal });
    this.#interval = [from_ms, end];
    this.#draw(cameras, width);
  }

  /**
   * @param {Answer<"GET /activity/timeline">["cameras"]} cameras
   * @param {number} width
   */
  #draw(cameras, width) {
    const [from, to] = this.#interval;
    /** @param {number} ms */
    const share = (ms) => `${(100 * ms) / (to - from)}%`;
    /** @param {Camera} camera */
    const bars = ({ id }) =>
      cameras
        .find((lane) => lane.id === id)
        ?.spans.map(({ from_ms, to_ms }) =>
          h("span", {
            style: { left: share(from_ms - from), width: share(to_ms - from_ms), background: colourOf(id) },
          }),
        );
    const shown = link.site.cameras.filter(({ id }) => id === (this.#choices?.camera ?? id));
    const lanes = shown.length > MOST_LANES ? [shown] : shown.map((camera) => [camera]);
    morph(
      this.#names,
      lanes.map(([{ id, name }, more]) =>
        h("span.label", !more && swatch(id), h("span", more ? "All cameras" : name)),
      ),
    );
    morph(
      this.#lanes,
      h(
        "div.ruler",
        ticksOf(from, to, width).map(({ time, label }) =>
          h("span", { style: { left: share(time - from) } }, label),
        ),
      ),
      lanes.map((lane) => h("div.lane", lane.map(bars))),
    );
  }

  /** @param {PointerEvent} start */
  #drag(start) {
    const [track, [from, to]] = [this.#track, this.#interval];
    /** @param {PointerEvent} event */
    const ends = (event) => [shareAt(track, start)[0], shareAt(track, event)[0]].sort((a, b) => a - b);
    track.setPointerCapture(start.pointerId);
    track.onpointermove = (event) => {
      const [left, right] = ends(event);
      this.#range.hidden = false;
      Object.assign(this.#range.style, { left: `${100 * left}%`, width: `${100 * (right - left)}%` });
    };
    track.onpointerup = (event) => {
      const margin = Math.abs(event.clientX - start.clientX) < TAP_PX ? TAP_SHARE / 2 : 0;
      const [left, right] = ends(event);
      /** @param {number} share */
      const minutes = (share) => Math.max(0, from + share * (to - from)) / MINUTE_MS;
      const first = Math.floor(minutes(left - margin));
      this.narrow(first * MINUTE_MS, Math.max(first + 1, Math.ceil(minutes(right + margin))) * MINUTE_MS);
    };
    track.onlostpointercapture = () => {
      track.onpointermove = track.onpointerup = null;
      this.#range.hidden = true;
    };
  }
}
