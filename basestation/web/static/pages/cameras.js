// The list of cameras.

import { h, morph } from "../dom.js";
import { bitRate, percent } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { codecOf, gearOf, qualityOf, quantiserOf } from "../modes.js";
import { Thumbnails, heading, noCameras, pill, statePill, swatch } from "../widgets.js";
import { concerns, encoderOf, offlineAdvice, openCamera, pictureOf } from "./camera.js";

/**
 * @param {Camera} camera
 * @param {Thumbnails} thumbnails
 */
function row(camera, thumbnails) {
  const url = thumbnails.of(camera);
  /** @type {(label: string, value: Child) => Element} */
  const cell = (label, value) =>
    h("span.cell", h("span.muted.small", label), h("span", camera.online && value != null ? value : "–"));
  const signal = camera.health.signal_dbm;
  return h(
    "a.camera-row",
    { href: `#/cameras/${camera.id}`, class: !camera.online && "offline" },
    h("span.thumb", url && h("img", { src: url, alt: "" })),
    h(
      "span.identity",
      h("span.label", swatch(camera.id), h("strong", camera.name)),
      h("span.muted.small", pictureOf(camera)),
      h(
        "span.pills",
        statePill(camera),
        camera.codec && pill(`${gearOf(camera)} · ${codecOf(camera)}`),
        concerns(camera).map((concern) => pill(concern, "warn")),
      ),
    ),
    cell("Air", bitRate(camera.bit_rate)),
    cell("Encoder", encoderOf(camera)),
    camera.mode === "cs" ? cell("Quality", qualityOf(camera)) : cell("Quantiser", quantiserOf(camera)),
    cell("Loss", percent(camera.loss, 1)),
    cell("Signal", signal == null ? null : `${signal} dBm`),
  );
}

/** @type {Page["open"]} */
function open(main, options) {
  if (options.argument) return openCamera(main, options);
  const body = h("div.stack");
  const count = h("div.stats");
  const thumbnails = new Thumbnails(options.signal, () => update(link.site));
  const add =
    options.user.role === "admin" && h("a.button", { href: "#/new-card" }, icon("plus"), "Add camera");
  main.append(
    heading("Cameras", count, !options.user.cameras && h("a.button", { href: "#/updates" }, "Updates"), add),
    body,
  );

  /** @param {Site} site */
  function update({ cameras }) {
    const active = cameras.filter((camera) => !camera.revoked);
    const rows = [...active, ...cameras.filter((camera) => camera.revoked)].map((camera) =>
      row(camera, thumbnails),
    );
    const online = active.filter((camera) => camera.online).length;
    morph(
      count,
      active.length > 0 && h("span.stat", h("strong", `${online} of ${active.length}`), " online"),
    );
    morph(
      body,
      rows.length > 0 && h("div.card.rows", rows),
      online < active.length && offlineAdvice(),
      !active.length && noCameras(),
    );
  }
  return { update };
}

/** @type {Page} */
export default {
  path: "cameras",
  title: "Cameras",
  icon: "camera",
  filtered: true,
  needsCameras: true,
  open,
};
