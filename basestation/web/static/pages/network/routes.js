// The way that each camera's video takes to the base, where cameras relay for each other.

import { h, svg } from "../../dom.js";
import { percent, plural } from "../../format.js";
import { colourOf, swatch } from "../../widgets.js";

const BASE = 0;
const [WIDTH, HEIGHT] = [124, 48];
const MARGINS = 116; // of the page, the card and the tree's frame

/** @typedef {{camera: Camera | null, depth: number, row: number, parent: Spot | null}} Spot The base has no camera. */

/** @param {Camera[]} cameras */
export const hasRelays = (cameras) => cameras.some((camera) => Object.keys(camera.links).length);

/**
 * Each camera's column and row in the tree that hangs from the base.
 * @param {Camera[]} cameras
 */
function arrange(cameras) {
  /** @type {Spot[]} */
  const placed = [];
  let rows = 0;
  /** @type {(camera: Camera | null, depth: number, parent: Spot | null) => number} */
  const place = (camera, depth, parent) => {
    const spot = { camera, depth, parent, row: 0 };
    const clients = cameras.filter((other) => (other.route[0] ?? BASE) === (camera?.id ?? BASE));
    const theirs = clients.map((client) => place(client, depth + 1, spot));
    spot.row = theirs.length ? (theirs[0] + theirs[theirs.length - 1]) / 2 : rows++;
    placed.unshift(spot);
    return spot.row;
  };
  place(null, 0, null);
  return { placed, rows, depth: Math.max(...placed.map((spot) => spot.depth)) };
}

/**
 * A box's top left corner, in a tree that grows downwards or to the right.
 * @param {{depth: number, row: number}} spot
 * @param {boolean} down
 */
const corner = ({ depth, row }, down) =>
  down ? [row * (WIDTH + 12), depth * (HEIGHT + 64)] : [depth * (WIDTH + 92), row * (HEIGHT + 12)];

/**
 * @param {Spot} spot
 * @param {boolean} down
 */
function box({ camera, depth, row }, down) {
  const [left, top] = corner({ depth, row }, down);
  const style = { left: `${left}px`, top: `${top}px`, width: `${WIDTH}px`, height: `${HEIGHT}px` };
  if (!camera)
    return h(
      "div.node",
      { style },
      h("span.label", h("strong", "Base")),
      h("span.label.muted.small", "Records"),
    );
  return h(
    "a.node",
    { href: `#/cameras/${camera.id}`, style, title: camera.name },
    h("span.label", swatch(camera.id), h("strong", camera.name)),
    h("span.label.muted.small", plural(depth, "hop")),
  );
}

/**
 * @param {Spot} spot
 * @param {boolean} down
 */
function hop({ camera, depth, row, parent }, down) {
  if (!camera || !parent) return [];
  const [[ax, ay], [bx, by]] = [corner({ depth, row }, down), corner(parent, down)];
  const [x0, y0, x1, y1] = down
    ? [ax + WIDTH / 2, ay, bx + WIDTH / 2, by + HEIGHT + 1]
    : [ax, ay + HEIGHT / 2, bx + WIDTH + 1, by + HEIGHT / 2];
  const delivery = camera.links[parent.camera?.id ?? BASE];
  const d = down
    ? `M${x0} ${y0}V${y1 + 20}H${x1}V${y1}m-5 7l5 -7l5 7`
    : `M${x0} ${y0}H${x1 + 20}V${y1}H${x1}m7 -5l-7 5l7 5`;
  const style = { left: `${x0 - (down ? 0 : 35)}px`, top: `${y0 - (down ? 21 : 0)}px` };
  return {
    arrow: svg("path", { d, style: { stroke: colourOf(camera.id) } }),
    label: delivery !== undefined && h("span.saving", { style, title: "Link quality" }, percent(delivery)),
  };
}

/**
 * @param {Camera[]} cameras
 * @param {number} room
 */
export function routes(cameras, room) {
  const { placed, rows, depth } = arrange(cameras.filter((camera) => camera.online));
  const far = { depth, row: rows - 1 };
  const down = corner(far, false)[0] + WIDTH + MARGINS > room && corner(far, true)[0] < corner(far, false)[0];
  const hops = placed.flatMap((spot) => hop(spot, down));
  const [right, bottom] = corner(far, down);
  const style = { width: `${right + WIDTH}px`, height: `${bottom + HEIGHT}px` };
  const arrows = svg(
    "svg",
    { "aria-hidden": "true" },
    hops.map(({ arrow }) => arrow),
  );
  return h(
    "div.cluster.routes",
    { tabindex: 0 },
    h(
      "div.tree",
      { style },
      arrows,
      placed.map((spot) => box(spot, down)),
      hops.map(({ label }) => label),
    ),
  );
}
