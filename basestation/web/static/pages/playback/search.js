// "When did something move here?": a box on one camera's picture, and the times at which it was entered.

import { api } from "../../api.js";
import { h, morph } from "../../dom.js";
import { clock, dayName, duration, plural } from "../../format.js";
import { link } from "../../link.js";
import { Loader } from "../../loader.js";
import { RegionPicker } from "../../region.js";
import { iconButton } from "../../widgets.js";

const GRID = 1000;
const LIMIT = 100;
const SETTLE_MS = 250; // an arrow key may be held

export class AreaSearch {
  element = h("section.card.area-search", { hidden: true, "aria-label": "Search an area" });
  /** @type {number | null} Null while no search is open. */
  camera = null;
  /** @type {{from_ms: number, to_ms: number}[] | null} Newest first. Null until there is an answer. */
  matches = null;
  #hasMore = false;
  /** @type {number | null} */
  #before = null;
  #overlay = h("div.search-area");
  #picker = new RegionPicker(this.#overlay, { width: GRID, height: GRID }, () => this.#ask(null));
  #timer = 0;
  #asked = 0;
  #loader;

  /**
   * @param {AbortSignal} signal
   * @param {import("./timeline.js").Timeline} timeline
   * @param {(time: number) => void} go
   */
  constructor(signal, timeline, go) {
    this.signal = signal;
    this.timeline = timeline;
    this.go = go;
    this.#loader = new Loader(signal, this.element, () => this.#load());
    this.#picker.allow(true);
  }

  /** Left, top, right and bottom as shares of the picture, for the API and for the address. */
  get box() {
    if (!this.#picker.region) return null;
    const { x, y, width, height } = this.#picker.region;
    return [x, y, x + width, y + height].map((side) => side / GRID).join();
  }

  /**
   * @param {import("../../video/tile.js").Tile} tile
   * @param {string | null} [box] from an address
   */
  open(tile, box) {
    this.camera = tile.camera;
    this.tile = tile;
    tile.element.append(this.#overlay);
    const [x, y, right, bottom] = (box ?? "").split(",").map((side) => Math.round(Number(side) * GRID));
    const isBox = x >= 0 && y >= 0 && x < right && y < bottom && right <= GRID && bottom <= GRID;
    this.#picker.mark(isBox ? { x, y, width: right - x, height: bottom - y } : null);
    if (!box) this.#overlay.focus();
  }

  close() {
    this.camera = null;
    this.#overlay.remove();
    this.#picker.mark(null);
  }

  /** The picture may have bars beside it, which the box must not count. */
  fit() {
    if (this.camera === null || !this.tile) return;
    const { screen, canvas, player } = this.tile;
    const shape = canvas.hidden
      ? player.video.videoWidth / player.video.videoHeight
      : canvas.width / canvas.height;
    const width = Math.min(screen.clientWidth, shape ? screen.clientHeight * shape : Infinity);
    const height = shape ? width / shape : screen.clientHeight;
    const [left, top] = [(screen.clientWidth - width) / 2, (screen.clientHeight - height) / 2];
    for (const [name, value] of Object.entries({ left, top, width, height }))
      this.#overlay.style.setProperty(name, `${value}px`);
  }

  /** @param {number | null} before */
  #ask(before) {
    [this.#before, this.matches] = [before, null];
    this.#asked++;
    clearTimeout(this.#timer);
    if (this.#picker.isDragging) return; // nothing may move under the pointer
    this.#timer = setTimeout(() => this.#loader.run(), SETTLE_MS);
    this.#draw();
  }

  async #load() {
    const [{ camera, box, signal }, asked] = [this, this.#asked];
    if (camera === null || !box) return;
    const [first, last] = this.timeline.extent;
    const query = {
      camera,
      box,
      from_ms: first,
      to_ms: Math.max(first, this.#before ?? last) + 1,
      limit: LIMIT,
    };
    const { matches, more } = await api("GET /activity/search", { query, signal });
    if (asked !== this.#asked) return;
    [this.matches, this.#hasMore] = [matches, more];
    this.#draw();
  }

  #draw() {
    const { camera, matches } = this;
    this.element.hidden = camera === null;
    this.timeline.highlight(camera, matches);
    let summary = this.box ? "Searching…" : "Drag a box on the picture, or press Enter on it.";
    if (matches?.length)
      summary = `Something moved there ${this.#hasMore ? "over " : ""}${plural(matches.length, "time")}${this.#before ? " before that" : ""}.`;
    else if (matches) summary = "Nothing moved there in the video that has been analysed.";
    const oldest = matches?.at(-1);
    morph(
      this.element,
      h("strong", { role: "status" }, summary),
      iconButton("close", "End the search (Esc)", () => this.close(), { class: "quiet" }),
      h(
        "div.matches",
        this.#before !== null && h("button.quiet", { onclick: () => this.#ask(null) }, "Newest"),
        matches?.map(({ from_ms, to_ms }) =>
          h(
            "button",
            { onclick: () => this.go(from_ms) },
            h("span.muted.small", dayName(from_ms, link.now())),
            h("time", { datetime: new Date(from_ms).toISOString() }, clock(from_ms)),
            h("span.muted.small", duration(Math.max(1000, to_ms - from_ms))),
          ),
        ),
        oldest &&
          this.#hasMore &&
          h("button.quiet", { onclick: () => this.#ask(oldest.from_ms - 1) }, "Older"),
      ),
    );
  }
}
