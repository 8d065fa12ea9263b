// Who predicts from whom: one tree for each cluster.

import { h, svg } from "../../dom.js";
import { bitRate, percent, plural } from "../../format.js";
import { colourOf, swatch } from "../../widgets.js";

/**
 * @import { Thumbnails } from "../../widgets.js"
 * @typedef {{nodes: {camera: Camera, depth: number, row: number}[], rows: number}} Tree
 */

/**
 * Each camera's cluster, depth and row. A reference that is absent or circular makes a root.
 * @param {Camera[]} cameras
 * @param {number[]} order
 */
function trees(cameras, order) {
  /** @param {Camera} camera */
  const turn = (camera) => (order.includes(camera.id) ? order.indexOf(camera.id) : order.length + camera.id);
  const sorted = [...cameras].sort((a, b) => turn(a) - turn(b));
  /** @param {Camera} camera */
  const parentOf = (camera) => camera.online && sorted.find((other) => other.id === camera.references[0]);
  const placed = new Set();
  const found = [];
  for (const root of [...sorted.filter((camera) => !parentOf(camera)), ...sorted]) {
    if (placed.has(root)) continue;
    /** @type {Tree} */
    const tree = { nodes: [], rows: 0 };
    /** @type {(camera: Camera, depth: number) => number} */
    const place = (camera, depth) => {
      placed.add(camera);
      const children = sorted.filter((other) => parentOf(other) === camera && !placed.has(other));
      const rows = children.map((child) => place(child, depth + 1));
      const row = rows.length ? (rows[0] + rows[rows.length - 1]) / 2 : tree.rows++;
      tree.nodes.push({ camera, depth, row });
      return row;
    };
    place(root, 0);
    tree.nodes.sort((a, b) => turn(a.camera) - turn(b.camera));
    found.push(tree);
  }
  return found;
}

/**
 * @param {Camera} camera
 * @param {Site} site
 * @param {Thumbnails} thumbnails
 * @param {Record<string, string>} style
 */
function node(camera, site, thumbnails, style) {
  const url = thumbnails.of(camera);
  const turn = site.order.indexOf(camera.id) + 1;
  return h(
    "a.node",
    { href: `#/cameras/${camera.id}`, style, class: !camera.online && "offline" },
    h("span.thumb", url && h("img", { src: url, alt: "" })),
    h("span.label", swatch(camera.id), h("strong", camera.name)),
    h("span.label.muted.small", camera.online ? bitRate(camera.bit_rate) : "Offline"),
    turn > 0 && h("span.turn", { title: `Number ${turn} in the sending order` }, turn),
  );
}

/**
 * @param {Tree} tree
 * @param {Site} site
 * @param {Thumbnails} thumbnails
 * @param {number} room
 */
function drawTree(tree, site, thumbnails, room) {
  const depths = Math.max(...tree.nodes.map(({ depth }) => depth)) + 1;
  const down = Math.max(2, depths) * 250 > room && room < 700; // on a phone, a tree grows downwards
  const [width, height] = down ? [136, 124] : [152, 134];
  const [stepX, stepY] = down ? [width + 14, height + 52] : [width + 84, height + 14];
  /** @param {{depth: number, row: number}} node */
  const corner = ({ depth, row }) => (down ? [row * stepX, depth * stepY] : [depth * stepX, row * stepY]);
  const [right, bottom] = corner({ depth: depths - 1, row: tree.rows - 1 });
  const size = { width: `${right + width}px`, height: `${bottom + height}px` };
  const arrows = [];
  const labels = [];
  for (const to of tree.nodes) {
    for (const from of tree.nodes.filter(
      ({ camera }) => to.camera.online && to.camera.references.includes(camera.id),
    )) {
      const [[ax, ay], [bx, by]] = [corner(from), corner(to)];
      const [x0, y0, x1, y1] = down
        ? [ax + width / 2, ay + height, bx + width / 2, by - 1]
        : [ax + width, ay + height / 2, bx - 1, by + height / 2];
      const [x, y] = [(x0 + x1) / 2, (y0 + y1) / 2];
      const curve = down
        ? `C${x0} ${y} ${x1} ${y} ${x1} ${y1}m-5 -7l5 7l5 -7`
        : `C${x} ${y0} ${x} ${y1} ${x1} ${y1}m-7 -5l7 5l-7 5`;
      arrows.push(svg("path", { d: `M${x0} ${y0}${curve}`, style: { stroke: colourOf(from.camera.id) } }));
      const { saving, saving_measured: measured } = to.camera;
      if (saving === null || !measured || to.camera.references[0] !== from.camera.id) continue;
      const style = { left: `${x - (down ? 0 : 3)}px`, top: `${y - (down ? 3 : 0)}px` };
      labels.push(h("span.saving", { style, title: "Air saved, measured" }, percent(saving)));
    }
  }
  const nodes = tree.nodes.map((placed) => {
    const [left, top] = corner(placed);
    return node(placed.camera, site, thumbnails, {
      left: `${left}px`,
      top: `${top}px`,
      width: `${width}px`,
      height: `${height}px`,
    });
  });
  const title = tree.nodes.length > 1 ? `Cluster of ${plural(tree.nodes.length, "camera")}` : "On its own";
  return h(
    "div.cluster",
    !site.limited && h("span.muted.small", title),
    h("div.tree", { style: size }, svg("svg", { "aria-hidden": "true" }, arrows), nodes, labels),
  );
}

/**
 * @param {Camera[]} cameras
 * @param {Site} site
 * @param {Thumbnails} thumbnails
 * @param {number} room
 */
export function graph(cameras, site, thumbnails, room) {
  const found = trees(cameras, site.order).sort((a, b) => b.nodes.length - a.nodes.length);
  return h(
    "div.graph",
    found.map((tree) => drawTree(tree, site, thumbnails, room)),
  );
}
