// One camera: its health and its settings.

import { alertRow } from "../alerts.js";
import { API, api } from "../api.js";
import { h, morph } from "../dom.js";
import { ago, bitRate, bytes, clock, day, percent, sentence } from "../format.js";
import { cameraForm } from "../forms/camera.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { MODES, codecOf, gearOf, isLight, quantiserOf } from "../modes.js";
import { Thumbnails, copyable, dialog, empty, facts, pill, section, statePill } from "../widgets.js";

/**
 * Items that are not listed here are shown under their own names.
 * @type {Record<string, [string, (value: any) => string]>}
 */
const HEALTH = {
  temperature_c: ["Temperature", (value) => `${Math.round(value)} °C`],
  signal_dbm: ["Signal", (value) => `${value} dBm`],
  cpu_percent: ["Processor in use", (value) => `${Math.round(value)}%`],
  spool_bytes: ["Waiting to be sent", bytes],
  encoder: ["Encoder", String],
  av1: ["AV1", String],
  governor: ["Coding", String],
  skipped_frames: ["Frames skipped for lack of CPU", String],
  estimated_psnr_db: ["Estimated quality", (value) => `${value} dB`],
  measurement_rate: ["Measurements per pixel", String],
  parity_frames_percent: ["Frames sent as parity", (value) => `${Math.round(value)}%`],
  stills: ["Stills fault", String],
  skipped_stills: ["Stills skipped for lack of CPU", String],
  encoder_reason: ["Why that encoder", String],
  skew_ms: ["Capture skew", (value) => `${Number(value).toFixed(1)} ms`],
};

/** @param {string} key */
const labelOf = (key) => sentence(key.replaceAll("_", " "));
/** @param {unknown} value */
const plain = (value) => (typeof value === "boolean" ? (value ? "Yes" : "No") : `${value}`);

/** @param {Camera} camera */
export const pictureOf = ({ width, height, fps, mode, last_frame_ms }) =>
  width
    ? `${width} × ${height} · ${mode === "stills" || !fps ? "" : `${Number(fps.toPrecision(fps < 1 ? 2 : 3))} fps · `}${MODES[mode]}`
    : last_frame_ms
      ? sentence(MODES[mode])
      : "No picture yet";

/** @param {Camera} camera */
export const encoderOf = ({ mode, codec, health }) =>
  mode === "video" ? `${codec === "av1" ? "SVT-AV1" : (health.encoder ?? "")}` : null;

/** @param {Camera} camera */
export function concerns(camera) {
  const { online, health, hearing, loss } = camera;
  const found = [
    health.stills && "Stills fault",
    health.fault && "Camera fault",
    camera.settings_change.state === "rolled_back" && "Settings not taken",
    camera.needs_flash && "Needs one last flash",
    health.governor && "Short of CPU",
    health.under_voltage && "Low voltage",
    health.throttled && "Throttled",
    Number(health.temperature_c) >= 80 && "Hot",
    Number(health.signal_dbm) < -80 && "Weak signal",
    loss > 0.1 && "High loss",
    hearing && !camera.hearing_off && !isLight(camera) && "Cannot overhear",
  ];
  return online ? found.filter(Boolean) : [];
}

export const offlineAdvice = () =>
  h(
    "p.note",
    icon("info"),
    h(
      "span",
      "Check an offline camera's power, and that it is in range of the base's Wi-Fi. A new card takes a few minutes to install itself. A camera that has power keeps filming, and sends that video when it is back.",
    ),
  );

/** @param {Camera} camera */
function state(camera) {
  const { online, last_frame_ms: last } = camera;
  const saving = online && camera.saving !== null && camera.saving_measured ? percent(camera.saving) : null;
  const sources = camera.references.map((id) => link.nameOf(id)).join(", ");
  /** @param {number} last */
  const lastFrame = (last) =>
    ago(last, link.now()) + (online || last > link.now() ? "" : ` · ${day(last)} ${clock(last)}`);
  // The governor says nothing while it sheds no work.
  const reported = {
    ...camera.health,
    encoder: encoderOf(camera) ?? "",
    governor: camera.online ? camera.health.governor || "Keeping up" : "",
  };
  const health = Object.entries(reported)
    .filter(
      ([key]) => !["settings", "live_preview"].includes(key) && !Object.hasOwn(camera.own_settings, key),
    )
    .map(([key, value]) => {
      const [label, show] = Object.hasOwn(HEALTH, key) ? HEALTH[key] : [labelOf(key), plain];
      return value !== "" && [label, show(value)];
    });
  return facts([
    ["Picture", pictureOf(camera)],
    ["Last frame", last ? lastFrame(last) : "None yet"],
    ["Frames since the base started", camera.frames.toLocaleString()],
    [
      "Air",
      online ? `${bitRate(camera.bit_rate)} · ${bytes(camera.air_bytes)} since the base started` : null,
    ],
    [
      "Sending",
      camera.holding ? `Holding up to ${camera.settings.hold} s while nobody watches` : gearOf(camera),
    ],
    ["Codec", codecOf(camera)],
    ["Quantiser in use", online ? quantiserOf(camera) : null],
    ["Loss", online ? percent(camera.loss, 1) : null],
    camera.route.length > 0 && ["Relayed by", camera.route.map((id) => link.nameOf(id)).join(", then ")],
    online &&
      !isLight(camera) && ["Predicts from", sources || (link.site.limited ? null : "No other camera")],
    ["Saved by overhearing", saving],
    [
      "Overhearing",
      isLight(camera)
        ? "Not used in this mode"
        : camera.hearing_off
          ? "Switched off"
          : camera.hearing || (camera.online ? "Working" : null),
    ],
    ...health,
  ]);
}

/** @param {Camera} camera */
function revoke(camera) {
  const warning =
    "Its key stops working, and the other cameras get a new group key. Its recordings stay. To bring it back, you must add it again.";
  dialog(`Revoke ${camera.name}?`, h("p", warning), {
    action: "Revoke",
    danger: true,
    async submit() {
      await api("POST /cameras/{camera}/revoke", { path: { camera: camera.id } });
      await link.refresh();
      location.hash = "#/cameras";
    },
  });
}

/** @type {Page["open"]} */
export function openCamera(main, { argument, user, signal }) {
  const id = Number(argument);
  const first = link.camera(id);
  if (!first)
    return void main.append(
      empty("camera", "There is no such camera", h("a", { href: "#/cameras" }, "See all cameras")),
    );
  const [top, preview, details] = [h("div.heading"), h("div.thumb.preview"), h("div.stack")];
  const thumbnails = new Thumbnails(signal, update, 960);
  const admin = user.role === "admin";
  const settings = cameraForm(first, {
    editable: admin && !first.revoked,
    buttons: h(
      "button.danger.apart",
      { type: "button", onclick: () => revoke(link.camera(id) ?? first) },
      "Revoke…",
    ),
    signal,
  });
  main.append(
    top,
    h(
      "div.columns",
      h("section.card.stack", preview, details),
      h(
        "div.stack",
        section("Settings", !admin && "Only an admin can change these.", settings.element),
        section(
          "Stream for other players",
          "VLC and ffplay open this address. An admin makes tokens under Access.",
          copyable(`${location.origin}${API}/cameras/${id}/stream.ts?token=TOKEN`),
        ),
      ),
    ),
  );

  function update() {
    const camera = link.camera(id) ?? first;
    if (!camera) return;
    settings.update(camera);
    const url = thumbnails.of(camera);
    morph(
      top,
      h("a.button.icon.quiet", { href: "#/cameras", "aria-label": "All cameras" }, icon("left")),
      h("h1", camera.name),
      h(
        "div.stats",
        statePill(camera),
        concerns(camera).map((concern) => pill(concern, "warn")),
      ),
      h(
        "div.group",
        !camera.revoked && h("a.button", { href: `#/live/${id}` }, icon("live"), "Watch"),
        camera.last_frame_ms !== null &&
          h("a.button", { href: `#/playback?camera=${id}` }, icon("playback"), "Replay"),
        url &&
          h(
            "a.button",
            { href: `${API}/cameras/${id}/snapshot.jpg`, download: true },
            icon("download"),
            "Snapshot",
          ),
      ),
    );
    preview.classList.toggle("offline", !camera.online);
    morph(preview, url && h("img", { src: url, alt: `A recent picture from ${camera.name}` }));
    const alerts = link.site.alerts.filter((alert) => alert.camera === id);
    morph(
      details,
      alerts.map((alert) => alertRow(alert, admin)),
      !camera.online && !camera.revoked && offlineAdvice(),
      state(camera),
      admin &&
        !camera.revoked &&
        h("p.small", h("a", { href: `#/new-card/${id}` }, "Prepare a card for this camera")),
    );
  }
  return { update };
}
