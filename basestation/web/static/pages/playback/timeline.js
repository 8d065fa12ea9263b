// One lane for each camera: what is recorded, where there are gaps, and when there was activity.

import { api } from "../../api.js";
import { contextOf, h, morph, shareAt } from "../../dom.js";
import { clock, longDay } from "../../format.js";
import { link } from "../../link.js";
import { Loader } from "../../loader.js";
import { ticksOf } from "../../ticks.js";
import { colourOf, swatch } from "../../widgets.js";

const [SHORTEST, LONGEST] = [10_000, 400 * 86_400_000];
const RULER = 22;

export class Timeline {
  /** @type {(Schema["Lane"] & {first_ms: number, last_ms: number})[]} */
  lanes = [];
  size = 0;
  /** @type {[number, number] | null} */
  selection = null;
  from = 0;
  to = 1;
  #canvas = h("canvas");
  #names = h("div.names");
  #head = h("div.playhead");
  #range = h("div.selection", { hidden: true });
  #known = [0, 0]; // the interval that `lanes` describes
  /** @type {Answer<"GET /activity/timeline">["cameras"]} */
  #activity = [];
  /** @type {{camera: number | null, spans: {from_ms: number, to_ms: number}[] | null}} */
  #found = { camera: null, spans: null };
  #loader;
  #activityLoader;

  /**
   * @param {AbortSignal} signal
   * @param {{seek: (time: number, scrubbing: boolean) => void, loaded: () => void}} listeners
   */
  constructor(signal, { seek, loaded }) {
    this.signal = signal;
    this.loaded = loaded;
    this.track = h(
      "div.track",
      { role: "slider", tabindex: 0, "aria-label": "Time" },
      this.#canvas,
      this.#range,
      this.#head,
    );
    this.element = h("div.timeline", this.#names, this.track);
    this.#loader = new Loader(signal, this.element, () => this.#fetch());
    // Apart, so that video can be played whatever is the matter with the events.
    this.#activityLoader = new Loader(signal, this.#names, () => this.#fetchActivity());
    /** @type {number | null} */
    let anchor = null;
    /** @param {PointerEvent} event */
    const drag = (event) => {
      const time = this.#timeAt(event);
      if (anchor === null) seek(time, event.type === "pointermove");
      else this.select(Math.min(anchor, time), Math.max(anchor, time));
    };
    this.track.onpointerdown = (event) => {
      if (event.button) return;
      this.track.setPointerCapture(event.pointerId);
      anchor = event.shiftKey ? this.#timeAt(event) : null;
      drag(event);
    };
    this.track.onpointermove = (event) => this.track.hasPointerCapture(event.pointerId) && drag(event);
    this.track.onwheel = (event) => {
      event.preventDefault();
      if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.pan(event.deltaX / this.track.clientWidth);
      else this.zoom(Math.exp(Math.max(-1, Math.min(1, event.deltaY / 400))), this.#timeAt(event));
    };
    const observer = new ResizeObserver(() => this.#draw());
    observer.observe(this.track);
    addEventListener("themechange", () => this.#draw(), { signal });
    signal.addEventListener("abort", () => observer.disconnect());
  }

  /** @returns {[number, number]} The first and the last time in the whole recording. */
  get extent() {
    const [firsts, lasts] = [this.lanes.map((lane) => lane.first_ms), this.lanes.map((lane) => lane.last_ms)];
    return [Math.min(...firsts), Math.max(...lasts)];
  }

  /**
   * @param {number} from
   * @param {number} length
   */
  view(from, length) {
    length = Math.max(SHORTEST, Math.min(LONGEST, length));
    const end = Math.max(link.now(), this.extent[1]); // the clock may have been set back
    this.from = Math.round(Math.max(0, Math.min(from, end - length * 0.5)));
    this.to = Math.round(this.from + length);
    this.#draw();
    return this.load();
  }

  /**
   * @param {number} factor
   * @param {number} around
   */
  zoom(factor, around) {
    const length = Math.max(SHORTEST, Math.min(LONGEST, (this.to - this.from) * factor));
    this.view(around - Math.max(0, Math.min(1, this.#share(around))) * length, length);
  }

  /** @param {number} share */
  pan(share) {
    this.view(this.from + share * (this.to - this.from), this.to - this.from);
  }

  /**
   * Bring a time into view.
   * @param {number} time
   */
  reveal(time) {
    if (time < this.from || time > this.to) this.view(time - (this.to - this.from) / 4, this.to - this.from);
  }

  select(from = 0, to = 0) {
    this.selection = to > from ? [Math.round(from), Math.round(to)] : null;
    this.#placeSelection();
  }

  /** @param {number} time */
  point(time) {
    this.#head.style.left = `${100 * this.#share(time)}%`;
    const values = {
      min: this.from,
      max: this.to,
      now: Math.round(time),
      text: `${longDay(time)} ${clock(time)}`,
    };
    for (const [name, value] of Object.entries(values))
      this.track.setAttribute(`aria-value${name}`, `${value}`);
  }

  /**
   * "recorded", "overflow", "lost" or "gap"; null where the timeline does not know.
   * @param {number} camera
   * @param {number} time
   */
  kindAt(camera, time) {
    const lane = this.lanes.find(({ id }) => id === camera);
    if (!lane || time < this.#known[0] || time > this.#known[1]) return null;
    return lane.spans.find((span) => span.from_ms - 250 <= time && time <= span.to_ms + 250)?.kind ?? "gap";
  }

  /**
   * Sets a search's matches off against the rest of the activity.
   * @param {number | null} camera
   * @param {{from_ms: number, to_ms: number}[] | null} spans
   */
  highlight(camera, spans) {
    this.#found = { camera, spans };
    this.#draw();
  }

  load() {
    this.#activityLoader.run();
    return this.#loader.run();
  }

  async #fetchActivity() {
    const buckets = Math.max(20, Math.min(2000, Math.round(this.track.clientWidth / 3)));
    const query = { from_ms: this.from, to_ms: this.to, buckets };
    this.#activity = (await api("GET /activity/timeline", { query, signal: this.signal })).cameras;
    this.#draw();
  }

  async #fetch() {
    const [from_ms, to_ms, now] = [this.from, this.to, link.now()];
    const timeline = await api("GET /timeline", {
      query: { from_ms, to_ms, buckets: 1 },
      signal: this.signal,
    });
    this.lanes = timeline.cameras.flatMap(({ first_ms, last_ms, ...lane }) =>
      first_ms === null || last_ms === null ? [] : [{ ...lane, first_ms, last_ms }],
    );
    this.size = timeline.size_bytes;
    const isGrowing = !link.site.read_only && from_ms < now;
    this.#known = [from_ms, isGrowing ? Math.min(to_ms, now - 3000) : to_ms];
    morph(
      this.#names,
      this.lanes.map(({ id, name }) => h("span.label", swatch(id), h("span", name))),
    );
    this.element.style.setProperty("--lane", `${this.#laneHeight}px`);
    this.element.style.setProperty("--lanes", `${this.lanes.length}`);
    this.#draw();
    this.loaded();
  }

  get #laneHeight() {
    return this.lanes.length > 6 ? 16 : 22;
  }

  /** @param {number} time */
  #share(time) {
    return (time - this.from) / (this.to - this.from);
  }

  /** @param {MouseEvent} event */
  #timeAt(event) {
    return this.from + shareAt(this.track, event)[0] * (this.to - this.from);
  }

  #placeSelection() {
    this.#range.hidden = !this.selection;
    const [from, to] = this.selection?.map((time) => 100 * this.#share(time)) ?? [0, 0];
    Object.assign(this.#range.style, { left: `${from}%`, width: `${to - from}%` });
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.track;
    Object.assign(this.#canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = contextOf(this.#canvas);
    const style = getComputedStyle(this.track);
    /** @param {string} variable */
    const ink = (variable, alpha = 1) =>
      Object.assign(pen, {
        fillStyle: style.getPropertyValue(variable.replace(/^var\(|\)$/g, "")),
        globalAlpha: alpha,
      });
    /** @param {number} time */
    const x = (time) => this.#share(time) * width;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `11px ${style.fontFamily}`;

    for (const { time, label } of ticksOf(this.from, this.to, width)) {
      ink("--edge").fillRect(Math.round(x(time)), 4, 1, RULER - 6);
      ink("--muted").fillText(label, x(time) + 5, 14);
    }

    this.lanes.forEach((lane, index) => {
      const [top, tall] = [RULER + index * this.#laneHeight + 1, this.#laneHeight - 3];
      ink("--sunken").fillRect(0, top, width, tall);
      for (const span of lane.spans) {
        const left = x(span.from_ms);
        if (span.kind === "recorded") ink(colourOf(lane.id), 0.22);
        else ink("--bad", 0.8);
        pen.fillRect(left, top, Math.max(1, x(span.to_ms) - left), tall);
      }
      /** @param {{from_ms: number, to_ms: number}[]} spans */
      const fill = (spans) => {
        for (const { from_ms, to_ms } of spans)
          pen.fillRect(x(from_ms), top + 2, Math.max(3, x(to_ms) - x(from_ms)), tall - 4);
      };
      ink(colourOf(lane.id), this.#found.spans ? 0.35 : 1);
      fill(this.#activity.find(({ id }) => id === lane.id)?.spans ?? []);
      ink("--text");
      if (lane.id === this.#found.camera) fill(this.#found.spans ?? []);
    });
    this.#placeSelection();
  }
}
