// Drawing and changing polygons on a picture, with a mouse, a finger or the keyboard.

import { h, morph, shareAt, svg } from "../../dom.js";
import { ARROWS } from "../../region.js";

/**
 * @typedef {[number, number]} Point across and down, as shares of the picture
 * @typedef {{kind: "zone" | "mask", name: string, points: Point[]}} Shape
 */

export const [FEWEST_CORNERS, MOST_CORNERS] = [3, 64];
const DRAG_PX = 8;
const CLOSING_PX = 16;
const SMALLEST_SIDE = 0.01;
const [KEY_STEP, LONG_KEY_STEP] = [0.01, 0.05];

/** @param {number} share */
const tidy = (share) => Math.round(Math.max(0, Math.min(1, share)) * 10_000) / 10_000;
/** @type {(a: number[], b: number[]) => Point[]} */
const rectangle = ([x0, y0], [x1, y1]) => [
  [x0, y0],
  [x1, y0],
  [x1, y1],
  [x0, y1],
];
/** @param {number[]} point */
const placed = ([x, y]) => ({ left: `${100 * x}%`, top: `${100 * y}%` });
/** @type {(points: Point[], index: number) => Point} */
const midpoint = (points, index) => {
  const [[ax, ay], [bx, by]] = [points[index], points[(index + 1) % points.length]];
  return [tidy((ax + bx) / 2), tidy((ay + by) / 2)];
};

/**
 * The points moved together, as far as keeps them all on the picture.
 * @type {(points: Point[], by: number[]) => Point[]}
 */
function moved(points, by) {
  const [dx, dy] = by.map((wanted, axis) => {
    const values = points.map((point) => point[axis]);
    return Math.max(-Math.min(...values), Math.min(1 - Math.max(...values), wanted));
  });
  return points.map(([x, y]) => [tidy(x + dx), tidy(y + dy)]);
}

export class ShapeEditor {
  /** @type {Shape[]} */
  shapes = [];
  /** @type {Shape | null} */
  selected = null;
  /** @type {number | null} The selected shape's corner that was used last. */
  corner = null;
  /** @type {Shape | null} The one that is being drawn. It is not among `shapes` yet. */
  draft = null;
  element = h("div.shapes");

  /**
   * @param {boolean} isEditable
   * @param {{changed: () => void, chosen: () => void}} listeners for a finished edit, and for all else
   */
  constructor(isEditable, listeners) {
    this.isEditable = isEditable;
    this.listeners = listeners;
    if (!isEditable) return;
    const ariaLabel = "Picture. Arrows move the chosen shape, and Tab reaches its corners.";
    Object.assign(this.element, { tabIndex: 0, role: "group", ariaLabel });
    this.element.onpointerdown = (event) => event.button || !event.isPrimary || this.#press(event);
    this.element.onfocus = () => this.#chooseCorner(null);
    this.element.onkeydown = (event) => this.#key(event);
  }

  /** @param {Shape | null} shape */
  select(shape) {
    [this.selected, this.corner, this.draft] = [shape, null, null];
    this.#tell("chosen");
  }

  /**
   * @param {Shape["kind"]} kind
   * @param {string} name
   */
  begin(kind, name) {
    [this.selected, this.corner, this.draft] = [null, null, { kind, name, points: [] }];
    this.element.focus();
    this.#tell("chosen");
  }

  /** Without any corner, it becomes a rectangle in the middle, which the keyboard can go on from. */
  finish() {
    const { draft } = this;
    if (draft && !draft.points.length) draft.points = rectangle([0.35, 0.35], [0.65, 0.65]);
    if (!draft || draft.points.length < FEWEST_CORNERS) return;
    this.shapes.push(draft);
    [this.selected, this.draft] = [draft, null];
    this.#tell("changed");
  }

  /** @param {Shape} shape */
  remove(shape) {
    this.shapes = this.shapes.filter((other) => other !== shape);
    if (shape === this.selected) [this.selected, this.corner] = [null, null];
    this.#tell("changed");
  }

  removeCorner() {
    const { selected, corner } = this;
    if (!selected || corner === null || selected.points.length <= FEWEST_CORNERS) return;
    selected.points.splice(corner, 1);
    this.corner = null;
    this.#tell("changed");
    this.element.focus();
  }

  draw() {
    const { selected, draft } = this;
    const all = draft ? [...this.shapes, draft] : this.shapes;
    const outlines = all.map((shape, index) =>
      svg(shape === draft ? "polyline" : "polygon", {
        class: `${shape.kind}${shape === selected ? " selected" : ""}`,
        points: shape.points.join(" "),
        "data-shape": index,
      }),
    );
    const names = this.shapes.map(({ kind, name, points }) => {
      const middle = [0, 1].map(
        (axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length,
      );
      return h("span.shape-name", { style: placed(middle) }, kind === "mask" ? "Ignored" : name);
    });
    const points = (this.isEditable && (draft ?? selected)?.points) || [];
    const corners = points.map((point, index) =>
      h("button.corner", {
        type: "button",
        style: placed(point),
        "data-corner": index,
        "aria-label": `Corner ${index + 1}. Arrows move it, + adds one after it, and Delete removes it.`,
        "aria-pressed": `${index === this.corner}`,
        onfocus: () => this.#chooseCorner(index),
      }),
    );
    const edges =
      !draft &&
      points.length < MOST_CORNERS &&
      points.map((_, index) =>
        h("span.corner.edge", { style: placed(midpoint(points, index)), "data-edge": index }),
      );
    this.element.classList.toggle("drawing", Boolean(draft));
    this.element.classList.toggle("editing", points.length > 0);
    morph(
      this.element,
      svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": "true" }, outlines),
      h("div", names),
      h("div", edges),
      h("div", corners),
    );
  }

  /** @param {"changed" | "chosen"} what */
  #tell(what) {
    this.draw();
    this.listeners[what]();
  }

  /** @param {number | null} index */
  #chooseCorner(index) {
    if (this.draft || this.element.onpointermove || index === this.corner) return;
    this.corner = index;
    this.#tell("chosen");
  }

  /** @param {PointerEvent} start */
  #press(start) {
    if (this.draft) return this.#sketch(this.draft, start);
    const { corner, edge, shape: index } = /** @type {HTMLElement} */ (start.target).dataset;
    if (corner === undefined && edge === undefined) this.select(this.shapes[Number(index)] ?? null);
    const shape = this.selected;
    if (!shape) return;
    if (edge !== undefined) shape.points.splice(Number(edge) + 1, 0, midpoint(shape.points, Number(edge)));
    if (index === undefined) this.corner = edge === undefined ? Number(corner) : Number(edge) + 1;
    const [before, [x0, y0]] = [[...shape.points], shareAt(this.element, start)];
    this.#follow(
      start,
      ([x, y]) => this.#move(shape, before, [x - x0, y - y0]),
      (wasDragged) => this.#tell(wasDragged || edge !== undefined ? "changed" : "chosen"),
    );
  }

  /**
   * A drag draws a rectangle, and each click adds a corner until one falls on the first or the last.
   * @param {Shape} draft
   * @param {PointerEvent} start
   */
  #sketch(draft, start) {
    const [x, y] = shareAt(this.element, start).map(tidy);
    const isFirst = !draft.points.length;
    const { width, height } = this.element.getBoundingClientRect();
    /** @param {Point} point */
    const isNear = (point) => Math.hypot((point[0] - x) * width, (point[1] - y) * height) < CLOSING_PX;
    this.#follow(
      start,
      (point) => {
        if (isFirst) draft.points = rectangle([x, y], point.map(tidy));
      },
      (wasDragged, wasCancelled) => {
        const [first, , far] = draft.points;
        if (isFirst && wasDragged) {
          const isBox = Math.min(Math.abs(far[0] - x), Math.abs(far[1] - y)) >= SMALLEST_SIDE;
          if (isBox && !wasCancelled) return this.finish();
          draft.points = [];
        } else if (!isFirst && [first, ...draft.points.slice(-1)].some(isNear)) return this.finish();
        else if (!wasCancelled && draft.points.push([x, y]) === MOST_CORNERS) return this.finish();
        this.#tell("chosen");
      },
    );
  }

  /**
   * @param {PointerEvent} start
   * @param {(point: number[]) => void} drag
   * @param {(wasDragged: boolean, wasCancelled: boolean) => void} end
   */
  #follow(start, drag, end) {
    const { element } = this;
    let isDrag = false;
    element.setPointerCapture(start.pointerId);
    element.onpointermove = (event) => {
      isDrag ||=
        event.isPrimary &&
        Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) >= DRAG_PX;
      if (!isDrag || !event.isPrimary) return;
      drag(shareAt(element, event));
      this.draw();
    };
    element.onpointerup = element.onpointercancel = ({ type }) => {
      element.onpointermove = element.onpointerup = element.onpointercancel = null;
      end(isDrag, type === "pointercancel");
    };
  }

  /**
   * Moves the chosen corner, or else the whole shape.
   * @param {Shape} shape
   * @param {Point[]} from
   * @param {number[]} by
   */
  #move(shape, from, by) {
    const { corner } = this;
    shape.points =
      corner === null
        ? moved(from, by)
        : from.map((point, index) => (index === corner ? moved([point], by)[0] : point));
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const [{ key }, shape] = [event, this.selected];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key === "Escape") this.select(null);
    else if (this.draft && key === "Enter") this.finish();
    else if (!shape) return;
    else if (Object.hasOwn(ARROWS, key)) {
      const step = event.shiftKey ? LONG_KEY_STEP : KEY_STEP;
      this.#move(
        shape,
        shape.points,
        ARROWS[key].map((sign) => sign * step),
      );
      this.#tell("changed");
    } else if (key === "Delete" || key === "Backspace") {
      if (this.corner === null) this.remove(shape);
      else this.removeCorner();
    } else if (key === "+" && this.corner !== null && shape.points.length < MOST_CORNERS) {
      shape.points.splice(this.corner + 1, 0, midpoint(shape.points, this.corner));
      this.#tell("changed");
      /** @type {HTMLElement} */ (this.element.querySelector(`[data-corner="${this.corner + 1}"]`)).focus();
    } else return;
    event.preventDefault();
  }
}
