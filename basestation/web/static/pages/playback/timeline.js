// One lane for each camera: what is recorded, where there are gaps, and how much moved.

import { api } from "../../api.js";
import { contextOf, h, morph } from "../../dom.js";
import { clock, day, longDay } from "../../format.js";
import { link } from "../../link.js";
import { Loader } from "../../loader.js";
import { colourOf, swatch } from "../../widgets.js";

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const TICKS = [1, 2, 5, 10, 15, 30]
  .flatMap((n) => [n * SECOND, n * MINUTE])
  .concat(
    [1, 3, 6, 12].map((n) => n * HOUR),
    [1, 2, 7, 30, 90].map((n) => n * DAY),
  )
  .sort((a, b) => a - b);
const [SHORTEST, LONGEST] = [10 * SECOND, 400 * DAY];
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
  #loader;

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

  load() {
    return this.#loader.run();
  }

  async #fetch() {
    const [from_ms, to_ms, now] = [this.from, this.to, link.now()];
    const buckets = Math.max(20, Math.min(2000, Math.round(this.track.clientWidth / 5)));
    const timeline = await api("GET /timeline", { query: { from_ms, to_ms, buckets }, signal: this.signal });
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
  #timeAt({ clientX }) {
    const { left, width } = this.track.getBoundingClientRect();
    return this.from + Math.max(0, Math.min(1, (clientX - left) / width)) * (this.to - this.from);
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

    const tick = TICKS.find((tick) => x(this.from + tick) >= (tick < MINUTE ? 68 : 56)) ?? Math.max(...TICKS);
    const zone = new Date(this.from).getTimezoneOffset() * MINUTE;
    for (let time = Math.floor((this.from - zone) / tick) * tick + zone; time < this.to; time += tick) {
      const label =
        tick >= DAY || clock(time) === "00:00:00"
          ? day(time + 2 * HOUR)
          : clock(time).slice(0, tick < MINUTE ? 8 : 5);
      ink("--edge").fillRect(Math.round(x(time)), 4, 1, RULER - 6);
      if (x(time) >= 0 && x(time) + 5 + pen.measureText(label).width <= width)
        ink("--muted").fillText(label, x(time) + 5, 14);
    }

    this.lanes.forEach((lane, index) => {
      const [top, tall] = [RULER + index * this.#laneHeight + 1, this.#laneHeight - 3];
      ink("--sunken").fillRect(0, top, width, tall);
      for (const span of lane.spans) {
        const left = x(span.from_ms);
        if (span.kind === "recorded") ink(colourOf(lane.id), 0.3);
        else ink("--bad", 0.8);
        pen.fillRect(left, top, Math.max(1, x(span.to_ms) - left), tall);
      }
      // Bytes for each frame, against the lane's busier moments: a lone key frame must not flatten the rest.
      const costs = lane.activity.map(({ bytes, frames }) => bytes / Math.max(1, frames));
      const sorted = [...costs].sort((a, b) => a - b);
      const busy = Math.max(sorted[Math.floor((sorted.length - 1) * 0.95)], 3 * sorted[sorted.length >> 1]);
      const bucket = lane.activity.reduce(
        (least, { from_ms }, at, all) => (at ? Math.min(least, from_ms - all[at - 1].from_ms) : least),
        Math.max(SECOND, (this.to - this.from) / 100),
      );
      ink(colourOf(lane.id));
      lane.activity.forEach(({ from_ms }, at) => {
        const bar = Math.max(1, Math.min(1, costs[at] / busy) * tall);
        pen.fillRect(x(from_ms), top + tall - bar, Math.max(1, x(from_ms + bucket) - x(from_ms) - 1), bar);
      });
    });
    this.#placeSelection();
  }
}
