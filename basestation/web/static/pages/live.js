// The live wall.

import { FRAGMENT, request } from "../api.js";
import { h, morph } from "../dom.js";
import { ago, bitRate, clock, duration, percent } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { MODES, isAllVideo, isLight, longestHoldMs, qualityOf, showsPreview } from "../modes.js";
import { shortcuts } from "../shortcuts.js";
import { Delay } from "../video/delay.js";
import { playsVideo } from "../video/player.js";
import { Wall } from "../video/wall.js";
import { every, heading, iconButton, noCameras, pill, select, swatch } from "../widgets.js";

/** @import { Tile } from "../video/tile.js" */

const STALE_MS = 1800;
const CURRENT_MS = 1000;
const POLLED_PICTURE_MS = 400;
const QUALITIES = [
  ["auto", "Auto quality"],
  ["low", "Low quality"],
  ["pictures", "Pictures only"],
];

/** @param {Camera} camera */
const isSlow = (camera) => camera.mode === "stills" || (camera.fps > 0 && camera.fps < 2);
// A still may wait its turn and take seconds to code.
/** @param {Camera} camera */
const pauseMs = (camera) =>
  camera.mode === "stills" ? 10000 + 1500 * Number(camera.settings.interval) : 1500 / camera.fps;
/** @param {number} camera */
const intervalOf = (camera) => 1000 / (link.camera(camera)?.fps || Infinity);
/** @param {number | null} camera */
const go = (camera) => (location.hash = camera === null ? "#/live" : `#/live/${camera}`);

/** @param {Site} site */
function summary(site) {
  return [
    site.synthetic && pill("Synthetic scene", "warn"),
    h("span.stat", h("strong", bitRate(site.bit_rate)), " on the air"),
    site.saving_over_rtsp !== null &&
      isAllVideo(site.cameras) &&
      h(
        "a.stat",
        { href: "#/network" },
        h("strong", `≈${percent(site.saving_over_rtsp)}`),
        " saved over RTSP",
      ),
  ];
}

/** @param {Site} site */
function order({ order, saving, saving_measured: measured }) {
  const names = order.map((id) => h("li", swatch(id), link.nameOf(id)));
  const saved =
    saving !== null && measured && h("span.stat", "Overhearing saves ", h("strong", percent(saving)));
  return names.length > 1 && [h("span.muted", "Sending order"), h("ol", names), saved];
}

/** @param {Camera} camera */
function role(camera) {
  const { id, mode, last_frame_ms: taken } = camera;
  if (mode === "stills" && taken)
    return h("a", { href: `#/stills/${id}-${taken}` }, `Refine the still of ${clock(taken)}`);
  if (isLight(camera))
    return [MODES[mode], !showsPreview(camera) && qualityOf(camera)].filter(Boolean).join(" · ");
  const sources = camera.references.map((id) => link.nameOf(id)).join(", ");
  if (sources) return [icon("from"), h("span.words", "predicts from "), sources];
  if (camera.hearing && !camera.hearing_off) return "cannot overhear";
  return !link.site.limited && "codes alone"; // or it may predict from one that this viewer may not see
}

/** @param {Camera} camera */
function caption(camera) {
  return [
    swatch(camera.id),
    h("a.name", { href: `#/cameras/${camera.id}` }, camera.name),
    h("span.role.muted", { title: camera.hearing || null }, camera.online && role(camera)),
    h("span.rate", camera.online && bitRate(camera.bit_rate)),
  ];
}

/**
 * @param {Tile} tile
 * @param {Camera} camera
 * @param {number} now
 * @param {number} opened when the view came onto the screen
 */
function mark(tile, camera, now, opened) {
  const age = tile.time === null ? null : now - tile.time;
  // Its first picture is the newest that the base had, from before whatever the camera was holding.
  const isOld = age !== null && age > CURRENT_MS && age < STALE_MS + 2 * longestHoldMs(camera);
  const isGoingLive = isOld && longestHoldMs(camera) > 0 && performance.now() - opened < STALE_MS;
  if (!camera.online)
    tile.mark(
      camera.last_frame_ms
        ? `Offline · last seen ${ago(camera.last_frame_ms, now)}`
        : "Offline · no picture yet",
      "bad",
    );
  else if (age === null) tile.mark(performance.now() - opened > STALE_MS ? "Waiting for a picture" : "");
  else if (age < -STALE_MS) tile.mark("From before the clock was set", "warn");
  else if (isGoingLive) tile.mark("Going live", "busy");
  else if (
    age >
    STALE_MS + (link.streaming ? 0 : 2 * POLLED_PICTURE_MS) + (isSlow(camera) ? pauseMs(camera) : 0)
  )
    tile.mark(`Stale · ${duration(age)} old`, "warn");
  else tile.mark(showsPreview(camera) ? `${camera.health.live_view}` : "", "busy");
}

/** @type {Page["open"]} */
function open(main, { argument, signal }) {
  let quality = localStorage.getItem("quality") ?? "auto";
  /** @param {Event} event */
  function onchange({ target }) {
    quality = /** @type {HTMLSelectElement} */ (target).value;
    localStorage.setItem("quality", quality);
  }
  const stats = h("div.stats");
  const sequence = h("div.order");
  const blank = h("div");
  /** @param {number} steps */
  const step = (steps) => go(wall.neighbour(steps));
  const stepping = h(
    "div.group.stepping",
    iconButton("left", "Previous viewpoint (←)", () => step(-1)),
    iconButton("right", "Next viewpoint (→)", () => step(1)),
    iconButton("live", "All cameras (Esc)", () => go(null)),
  );
  const fullScreen = () =>
    document.fullscreenElement ? document.exitFullscreen() : main.parentElement?.requestFullscreen?.();
  const tools = h(
    "div.group",
    playsVideo && select({ "aria-label": "Quality", onchange }, QUALITIES, quality),
    document.fullscreenEnabled && iconButton("expand", "Full screen (F)", fullScreen),
  );
  main.append(heading("Live", stats, stepping, tools), sequence, blank);

  const wall = new Wall(main, signal, go);
  const opened = performance.now();
  let delay = new Delay();
  let watched = new Map();
  /** @type {Map<number, number>} Since when each camera has been watched. */
  let since = new Map();
  /** @type {WeakMap<object, {busy: boolean, asked: number, frame?: number}>} The last snapshot of each tile. */
  let snapshots = new WeakMap();

  /** The tiles, each with its camera's state. */
  const views = () =>
    link.site.cameras.flatMap((camera) => {
      const tile = wall.tiles.get(camera.id);
      return tile ? [{ tile, camera }] : [];
    });

  // Only what is on the screen is sent, at the size that it has there.
  function watch() {
    const wishes = new Map();
    for (const { tile, camera } of document.hidden ? [] : views()) {
      const { top, bottom } = tile.element.getBoundingClientRect();
      if (bottom < -200 || top > innerHeight + 200) continue;
      const format = playsVideo && quality !== "pictures" && !isSlow(camera) ? "h264" : "jpeg";
      wishes.set(camera.id, { camera: camera.id, format, size: quality === "low" ? 320 : tile.side });
    }
    for (const { tile, camera } of views()) {
      const wish = wishes.get(camera.id);
      if (wish?.format !== "h264" || !link.streaming) tile.freeze();
      if (!wish) snapshots.delete(tile);
      else if (needsSnapshot(tile, camera)) showSnapshot(tile, camera, wish.size);
    }
    watched = wishes;
    since = new Map([...wishes.keys()].map((camera) => [camera, since.get(camera) ?? performance.now()]));
    link.watch([...wishes.values()]);
  }

  // A snapshot fills a view until video comes, and stands in for video where there is no socket.
  /**
   * @param {Tile} tile
   * @param {Camera} camera
   */
  function needsSnapshot(tile, camera) {
    const { last_frame_ms: newest, online } = camera;
    const last = snapshots.get(tile);
    if (newest === null || !link.connected || last?.busy) return false;
    if (!last) return true;
    if (performance.now() - last.asked < (last.frame ? POLLED_PICTURE_MS : 2000)) return false;
    if (!last.frame) return true;
    return !link.streaming && (last.frame !== newest || (online && !isSlow(camera)));
  }

  /**
   * @param {Tile} tile
   * @param {Camera} camera
   * @param {number} size
   */
  async function showSnapshot(tile, camera, size) {
    const frame = camera.last_frame_ms ?? 0;
    const snapshot = { busy: true, asked: performance.now(), frame: 0 };
    const pictureTime = tile.pictureTime;
    snapshots.set(tile, snapshot);
    try {
      const response = await request("GET /cameras/{camera}/snapshot.jpg", {
        path: { camera: camera.id },
        query: { size, watching: true },
        signal,
      });
      const time = Number(response.headers.get("X-Capture-Time-Ms"));
      const bitmap = await tile.decode(await response.blob());
      const isOvertaken = tile.pictureTime !== pictureTime && (tile.pictureTime ?? 0) > time;
      if (tile.player.time === null && !isOvertaken) tile.paint(time, bitmap);
      snapshot.frame = frame;
    } catch {
      // It is asked for again, and the view says meanwhile how old its picture is.
    }
    snapshot.busy = false;
  }

  function startAfresh() {
    delay = new Delay();
    snapshots = new WeakMap();
    for (const tile of wall.tiles.values()) tile.freeze();
  }
  link.addEventListener("step", startAfresh, { signal });
  link.addEventListener("resume", () => (snapshots = new WeakMap()), { signal });

  link.onpart = (part) => {
    if (!watched.has(part.camera)) return;
    if (part.kind === FRAGMENT) delay.arrived(part.camera, part.time, link.now(), intervalOf(part.camera));
    wall.tiles.get(part.camera)?.feed(part);
  };
  every(50, signal, () => {
    const now = link.now();
    for (const [camera, behind] of delay.all(now)) wall.tiles.get(camera)?.steer(now - behind);
    for (const { tile, camera } of views()) mark(tile, camera, now, since.get(camera.id) ?? opened);
  });
  every(300, signal, watch);
  document.addEventListener("visibilitychange", watch, { signal });
  signal.addEventListener("abort", () => {
    link.onpart = null;
    link.watch([]);
  });
  shortcuts(signal, {
    ArrowLeft: () => step(-1),
    ArrowRight: () => step(1),
    Escape: () => go(null),
    f: fullScreen,
  });

  /** @param {string | undefined} camera */
  function navigate(camera) {
    wall.enlarge(camera ? Number(camera) : null);
    stepping.hidden = !camera;
    if (camera) scrollTo(0, 0);
  }
  navigate(argument);

  /** @param {Site} site */
  function update(site) {
    const cameras = site.cameras.filter((camera) => !camera.revoked);
    wall.show(cameras);
    for (const { tile, camera } of views()) morph(tile.caption, caption(camera));
    const isPolling = link.connected && !link.streaming && performance.now() - opened > STALE_MS;
    const why = link.refusal || "This browser has no WebSocket connection to the base station";
    const polling =
      isPolling && h("span.pill.warn.polling", { title: why }, "Pictures only: no video connection");
    morph(stats, cameras.length > 0 && [polling, summary(site)]);
    morph(sequence, order(site));
    morph(blank, !cameras.length && noCameras());
    tools.hidden = !cameras.length;
    watch();
  }
  return { update, navigate };
}

/** @type {Page} */
export default { path: "live", title: "Live", icon: "live", filtered: true, needsCameras: true, open };
