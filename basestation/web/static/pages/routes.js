// The way that each camera's video takes to the base, where cameras relay for each other.

import { h, svg } from "../dom.js";
import { percent, plural } from "../format.js";
import { colourOf, swatch } from "../widgets.js";

const BASE = 0;
const [WIDTH, HEIGHT, STEP_X, STEP_Y] = [124, 48, 196, 60];

export const hasRelays = (cameras) => cameras.some((camera) => Object.keys(camera.links).length);

/** Each camera's column and row in the tree that hangs from the base. */
function arrange(cameras) {
  const placed = [];
  let rows = 0;
  const place = (camera, depth, parent) => {
    const spot = { camera, depth, parent };
    const clients = cameras.filter((other) => (other.route[0] ?? BASE) === (camera?.id ?? BASE));
    const theirs = clients.map((client) => place(client, depth + 1, spot));
    spot.row = theirs.length ? (theirs[0] + theirs.at(-1)) / 2 : rows++;
    placed.unshift(spot);
    return spot.row;
  };
  place(null, 0, null);
  return { placed, rows, depth: Math.max(...placed.map((spot) => spot.depth)) };
}

function box({ camera, depth, row }) {
  const style = { left: `${depth * STEP_X}px`, top: `${row * STEP_Y}px`, width: `${WIDTH}px`, height: `${HEIGHT}px` };
  if (!camera) return h("div.node", { style }, h("span.label", h("strong", "Base")), h("span.label.muted.small", "Records"));
  return h(
    "a.node",
    { href: `#/cameras/${camera.id}`, style, title: camera.name },
    h("span.label", swatch(camera.id), h("strong", camera.name)),
    h("span.label.muted.small", plural(depth, "hop")),
  );
}

function hop({ camera, depth, row, parent }) {
  const [x0, y0] = [depth * STEP_X, row * STEP_Y + HEIGHT / 2];
  const [x1, y1] = [parent.depth * STEP_X + WIDTH + 1, parent.row * STEP_Y + HEIGHT / 2];
  const bend = x1 + 16;
  const delivery = camera.links[parent.camera?.id ?? BASE];
  const d = `M${x0} ${y0}H${bend + 8}Q${bend} ${y0} ${bend} ${(y0 + y1) / 2}T${x1 + 8} ${y1}H${x1}m7 -5l-7 5l7 5`;
  const style = { left: `${x0 - 27}px`, top: `${y0}px` };
  return {
    arrow: svg("path", { d, style: { stroke: colourOf(camera.id) } }),
    label: delivery !== undefined && h("span.saving", { style, title: "Link quality" }, percent(delivery)),
  };
}

export function routes(cameras) {
  const { placed, rows, depth } = arrange(cameras.filter((camera) => camera.online));
  const hops = placed.filter((spot) => spot.parent).map(hop);
  const style = { width: `${depth * STEP_X + WIDTH}px`, height: `${(rows - 1) * STEP_Y + HEIGHT}px` };
  const arrows = svg("svg", { "aria-hidden": "true" }, hops.map(({ arrow }) => arrow));
  return h("div.cluster.routes", { tabindex: 0 }, h("div.tree", { style }, arrows, placed.map(box), hops.map(({ label }) => label)));
}
