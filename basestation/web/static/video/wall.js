// Lays tiles out as large as the space allows, or one of them enlarged above the others.

import { h } from "../dom.js";
import { Tile } from "./tile.js";

const GAP = 12;
const PADDING = 8;
const CAPTION = 38;
const NARROWEST = 170;

export class Wall {
  element = h("div.wall");
  /** @type {Map<number, Tile>} */
  tiles = new Map();
  /** @type {number | null} */
  enlarged = null;
  #shape = 16 / 9;
  #space = h("div.space", this.element);

  /**
   * `choose(camera)` is called for a click, and with null for one on the enlarged tile.
   * @param {Element} parent
   * @param {AbortSignal} signal
   * @param {(camera: number | null) => void} choose
   */
  constructor(parent, signal, choose) {
    this.choose = choose;
    parent.append(this.#space);
    const observer = new ResizeObserver(() => this.#arrange());
    observer.observe(this.#space);
    signal.addEventListener("abort", () => {
      observer.disconnect();
      for (const tile of this.tiles.values()) tile.player.reset();
    });
  }

  /** @param {{id: number, name: string, width?: number, height?: number}[]} cameras */
  show(cameras) {
    for (const [id, tile] of this.tiles) {
      if (cameras.some((camera) => camera.id === id)) continue;
      tile.player.reset();
      tile.element.remove();
      this.tiles.delete(id);
    }
    cameras.forEach(({ id, name }, index) => {
      const tile = this.tiles.get(id) ?? new Tile(id, () => this.choose(this.enlarged === id ? null : id));
      if (!this.tiles.has(id)) this.element.insertBefore(tile.element, this.element.children[index]);
      this.tiles.set(id, tile);
      tile.screen.setAttribute("aria-label", `Enlarge ${name}`);
    });
    const shapes = cameras
      .flatMap(({ width, height }) => (width && height ? [width / height] : []))
      .sort((a, b) => a - b);
    this.#shape = Math.max(0.75, shapes[shapes.length >> 1] ?? 16 / 9);
    this.#space.hidden = !cameras.length;
    this.enlarge(this.enlarged);
  }

  /** @param {number | null} camera */
  enlarge(camera) {
    this.enlarged = camera;
    for (const [id, tile] of this.tiles) {
      tile.element.classList.toggle("enlarged", id === camera);
      tile.screen.setAttribute("aria-pressed", `${id === camera}`);
    }
    this.#arrange();
  }

  /**
   * The camera `steps` places after the enlarged one.
   * @param {number} steps
   */
  neighbour(steps) {
    const ids = [...this.element.children].map((tile) => Number(tile.getAttribute("data-camera")));
    const at = ids.indexOf(this.enlarged ?? -1);
    return ids.at(at < 0 ? Math.min(0, steps) : (at + steps) % ids.length) ?? null;
  }

  #arrange() {
    const [width, height] = [this.#space.clientWidth - PADDING, this.#space.clientHeight - PADDING];
    const count = this.tiles.size;
    const focused = this.tiles.has(this.enlarged ?? -1);
    /** @type {(columns: number, rows: number) => number} */
    const fitting = (columns, rows) =>
      Math.min(
        (width - GAP * (columns - 1)) / columns,
        ((height - GAP * (rows - 1)) / rows - CAPTION) * this.#shape,
      );
    let columns = 1;
    let size = 0;
    for (let tried = 1; tried <= count; tried++) {
      const fits = fitting(tried, Math.ceil(count / tried));
      if (fits > size) [columns, size] = [tried, fits];
    }
    if (size < NARROWEST) {
      columns = Math.max(1, Math.min(count, Math.floor(width / NARROWEST)));
      size = (width - GAP * (columns - 1)) / columns;
    }
    const strip = count > 1 ? 128 / this.#shape + CAPTION + GAP : 0;
    const large = Math.max(NARROWEST, Math.min(width, (height - CAPTION - strip) * this.#shape));
    this.element.classList.toggle("focused", focused);
    const layout = { shape: this.#shape, columns, size: `${Math.floor(focused ? large : size)}px` };
    for (const [name, value] of Object.entries(layout))
      this.element.style.setProperty(`--${name}`, `${value}`);
  }
}
