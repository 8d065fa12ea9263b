// The live wall.

import { FRAGMENT, request } from "../api.js";
import { h, morph } from "../dom.js";
import { bitRate, clock, duration, percent } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { MODES, isAllVideo, isLight, qualityOf, showsPreview } from "../modes.js";
import { Delay } from "../video/delay.js";
import { playsVideo } from "../video/player.js";
import { Wall } from "../video/wall.js";
import { every, heading, iconButton, noCameras, pill, select, shortcuts, swatch } from "../widgets.js";
import { SCHEDULE } from "./still.js";

const STALE_MS = 1800;
const QUALITIES = [["auto", "Auto quality"], ["low", "Low quality"], ["pictures", "Pictures only"]];

const isSlow = (camera) => camera.mode === "stills" || (camera.fps > 0 && camera.fps < 2);
// A still may wait its turn and take seconds to code.
const pauseMs = (camera) => (camera.mode === "stills" ? 10000 + 1500 * (camera.settings.interval ?? SCHEDULE.interval) : 1500 / camera.fps);
const go = (camera) => (location.hash = camera === null ? "#/live" : `#/live/${camera}`);

function summary(site) {
  return [
    site.synthetic && pill("Synthetic scene", "warn"),
    h("span.stat", h("strong", bitRate(site.bit_rate)), " on the air"),
    site.saving_over_rtsp !== null && isAllVideo(site.cameras) &&
      h("a.stat", { href: "#/network" }, h("strong", `≈${percent(site.saving_over_rtsp)}`), " saved over RTSP (estimate)"),
  ];
}

function order({ order, saving, saving_measured: measured }) {
  const names = order.map((id) => h("li", swatch(id), link.nameOf(id)));
  const saved = saving !== null && h("span.stat", "Overhearing saves ", h("strong", percent(saving)), measured ? " (measured)" : " (estimate)");
  return names.length > 1 && [h("span.muted", "Sending order"), h("ol", names), saved];
}

function role(camera) {
  const { id, mode, last_frame_ms: taken } = camera;
  if (mode === "stills" && taken) return h("a", { href: `#/stills/${id}-${taken}` }, `Refine the still of ${clock(taken)}`);
  if (isLight(camera)) return [MODES[mode], !showsPreview(camera) && qualityOf(camera)].filter(Boolean).join(" · ");
  const sources = camera.references.map((id) => link.nameOf(id)).join(", ");
  return sources ? [icon("from"), h("span.words", "predicts from "), sources] : camera.hearing ? "cannot overhear" : "codes alone";
}

function caption(camera) {
  return [
    swatch(camera.id),
    h("a.name", { href: `#/cameras/${camera.id}` }, camera.name),
    h("span.role.muted", { title: camera.hearing || null }, camera.online && role(camera)),
    h("span.rate", camera.online && bitRate(camera.bit_rate)),
  ];
}

function mark(tile, camera, now, opened) {
  const age = tile.time === null ? null : now - tile.time;
  if (!camera.online) tile.mark(camera.last_frame_ms ? `Offline · last seen ${duration(now - camera.last_frame_ms)} ago` : "Offline · no picture yet", "bad");
  else if (age === null) tile.mark(now - opened > STALE_MS ? "Waiting for a picture" : "");
  else if (age > STALE_MS + (isSlow(camera) ? pauseMs(camera) : 0)) tile.mark(`Stale · ${duration(age)} old`, "warn");
  else tile.mark(showsPreview(camera) ? camera.health.live_view : "", "busy");
}

function open(main, { argument, signal }) {
  let quality = localStorage.getItem("quality") ?? "auto";
  const onchange = ({ target }) => localStorage.setItem("quality", (quality = target.value));
  const stats = h("div.stats");
  const sequence = h("div.order");
  const blank = h("div");
  const step = (steps) => go(wall.neighbour(steps));
  const stepping = h(
    "div.group",
    iconButton("left", "Previous viewpoint (←)", () => step(-1)),
    iconButton("right", "Next viewpoint (→)", () => step(1)),
    iconButton("live", "All cameras (Esc)", () => go(null)),
  );
  const fullScreen = () => (document.fullscreenElement ? document.exitFullscreen() : main.parentNode.requestFullscreen?.());
  const tools = h(
    "div.group",
    playsVideo && select({ "aria-label": "Quality", onchange }, QUALITIES, quality),
    document.fullscreenEnabled && iconButton("expand", "Full screen (F)", fullScreen),
  );
  main.append(heading("Live", stats, stepping, tools), sequence, blank);

  const wall = new Wall(main, signal, go);
  const delay = new Delay();
  const opened = link.now();
  let watched = new Map();

  // Only what is on the screen is sent, at the size that it has there.
  function watch() {
    const wishes = new Map();
    for (const [camera, tile] of document.hidden ? [] : wall.tiles) {
      const { top, bottom } = tile.element.getBoundingClientRect();
      if (bottom < -200 || top > innerHeight + 200) continue;
      const format = playsVideo && quality !== "pictures" && !isSlow(link.camera(camera)) ? "h264" : "jpeg";
      wishes.set(camera, { camera, format, size: quality === "low" ? 320 : tile.side });
    }
    for (const [camera, tile] of wall.tiles) {
      if (wishes.get(camera)?.format !== "h264") tile.freeze();
      if (wishes.has(camera) && !watched.has(camera)) showSnapshot(tile).catch(() => {});
    }
    watched = wishes;
    link.watch([...wishes.values()]);
  }

  async function showSnapshot(tile) {
    if (link.camera(tile.camera).last_frame_ms === null) return;
    const response = await request(`/cameras/${tile.camera}/snapshot.jpg`, { query: { size: tile.side }, signal });
    const time = Number(response.headers.get("X-Capture-Time-Ms"));
    const bitmap = await tile.decode(await response.blob());
    if (tile.player.time === null && !(tile.pictureTime > time)) tile.paint(time, bitmap);
  }

  link.onpart = (part) => {
    if (!watched.has(part.camera)) return;
    if (part.kind === FRAGMENT) delay.arrived(part.camera, part.time, link.now());
    wall.tiles.get(part.camera)?.feed(part);
  };
  every(50, signal, () => {
    const now = link.now();
    for (const [camera, behind] of delay.all(now)) wall.tiles.get(camera)?.steer(now - behind);
    for (const [camera, tile] of wall.tiles) mark(tile, link.camera(camera), now, opened);
  });
  every(300, signal, watch);
  document.addEventListener("visibilitychange", watch, { signal });
  signal.addEventListener("abort", () => {
    link.onpart = null;
    link.watch([]);
  });
  shortcuts(signal, { ArrowLeft: () => step(-1), ArrowRight: () => step(1), Escape: () => go(null), f: fullScreen });

  function navigate(camera) {
    wall.enlarge(camera ? Number(camera) : null);
    stepping.hidden = !camera;
    if (camera) scrollTo(0, 0);
  }
  navigate(argument);

  function update(site) {
    const cameras = site.cameras.filter((camera) => !camera.revoked);
    wall.show(cameras);
    for (const camera of cameras) morph(wall.tiles.get(camera.id).caption, caption(camera));
    morph(stats, cameras.length > 0 && summary(site));
    morph(sequence, order(site));
    morph(blank, !cameras.length && noCameras());
    tools.hidden = !cameras.length;
    watch();
  }
  return { update, navigate };
}

export default { path: "live", title: "Live", icon: "live", filtered: true, open };
