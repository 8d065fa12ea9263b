import { svg } from "./dom.js";

/** @type {(x: number, y: number, r: number) => string} */
const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

// Strokes on a 24 × 24 grid.
const PATHS = {
  live: "M4 5h7v6H4zM13 5h7v6h-7zM4 13h7v6H4zM13 13h7v6h-7z",
  network: `${circle(5.5, 12, 2.5)}${circle(18.5, 6, 2.5)}${circle(18.5, 18, 2.5)}M8 11l8-4M8 13l8 4`,
  playback: `${circle(12, 12, 8.5)}M12 7.5V12l3 2`,
  camera: "M3 7h12v10H3zM15 11l6-3v8l-6-3",
  events: "M9 7h11M9 12h11M9 17h11M4.5 7h.01M4.5 12h.01M4.5 17h.01",
  access: `${circle(12, 8, 3.5)}M5 20c.5-4 3.5-5.5 7-5.5s6.5 1.5 7 5.5`,
  picture: `M4 5h16v14H4zM4 16l5-5 4 4 2-2 5 5M15.5 9h.01`,
  chart: "M4 4v16h16M8 15l4-5 3 3 5-6",
  theme: "M20 14.5A8 8 0 0 1 9.5 4 8.3 8.3 0 1 0 20 14.5z",
  leave: "M10 4H5v16h5M15 8l4 4-4 4M19 12H9",
  alert: "M12 4l9 16H3zM12 10v4M12 17h.01",
  info: `${circle(12, 12, 8.5)}M12 11v5M12 8h.01`,
  play: "M8 5l11 7-11 7z",
  pause: "M8 5v14M16 5v14",
  back: "M6 6v12M18 6l-8 6 8 6z",
  forward: "M18 6v12M6 6l8 6-8 6z",
  left: "M14.5 6l-6 6 6 6",
  right: "M9.5 6l6 6-6 6",
  close: "M6 6l12 12M18 6L6 18",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  download: "M12 4v11M7.5 11l4.5 4.5 4.5-4.5M5 20h14",
  expand: "M4 9V4h5M15 4h5v5M20 15v5h-5M9 20H4v-5",
  trash: "M5 7h14M10 7V4h4v3M7 7l1 13h8l1-13",
  copy: "M9 9h11v11H9zM15 5V4H4v11h1",
  from: "M6 5v8h12M14 9l4 4-4 4",
  markIn: "M14 5H9v14h5",
  markOut: "M10 5h5v14h-5",
  review: "M3 12h4l3-7 4 14 3-7h4",
  star: "M12 4l2.5 5.2 5.6.8-4.1 4 1 5.6-5-2.7-5 2.7 1-5.6-4.1-4 5.6-.8z",
  seen: "M5 12.5l4.5 4.5L19 7.5",
  unseen: circle(12, 12, 5),
  earlier: `M13 7l-5 5 5 5${circle(18, 12, 1)}`,
  later: `M11 7l5 5-5 5${circle(6, 12, 1)}`,
  search: `${circle(11, 11, 6)}M15.5 15.5L20 20`,
  shape: "M5 8l9-4 6 8-5 8-10-3z",
  undo: "M9 6l-4 4 4 4M5 10h9a4.5 4.5 0 0 1 0 9h-3",
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export const icon = (name) =>
  svg("svg.glyph", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
