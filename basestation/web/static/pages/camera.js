// @ts-nocheck
// One camera: its health and its settings.

import { alertRow } from "../alerts.js";
import { API, api } from "../api.js";
import { h, morph } from "../dom.js";
import { ago, bitRate, bytes, clock, day, percent, sentence } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { MODES, isLight, quantiserOf } from "../modes.js";
import {
  Thumbnails,
  copyable,
  dialog,
  empty,
  facts,
  form,
  pill,
  section,
  select,
  statePill,
  toast,
} from "../widgets.js";
import { SCHEDULE } from "./still.js";

const PRESETS = [
  "ultrafast",
  "superfast",
  "veryfast",
  "faster",
  "fast",
  "medium",
  "slow",
  "slower",
  "veryslow",
];
const PRIORITIES = ["Lowest", "Lower", "Low", "Normal", "High", "Higher", "Highest"].map((name, index) => [
  index - 3,
  name,
]);

// Settings and health items that are not listed here are shown under their own names.
const SETTINGS = {
  mode: {
    label: "Mode",
    options: [
      ["video", "Video"],
      ["stills", "Stills, refined on demand"],
      ["cs", "Compressed sensing"],
      ["wz", "Wyner-Ziv"],
    ],
  },
  priority: { label: "Priority", note: "Under a budget, higher keeps more quality.", options: PRIORITIES },
  interval: { label: "Seconds between stills", limits: { min: 0, max: 86400 } },
  bpp: {
    label: "Bits per pixel",
    note: "Of a still, in all its stages together.",
    limits: { min: 0.001, max: 4 },
  },
  stages: { label: "Stages", limits: { min: 1, max: 8, step: 1 } },
  automatic: { label: "Stages sent unasked", limits: { min: 1, max: 8, step: 1 } },
  keep: {
    label: "Seconds to keep originals",
    note: "After that, a still cannot be refined.",
    limits: { min: 1, max: 604800 },
  },
  rate: {
    label: "Measurements per pixel",
    note: "0.05 to 1. From 0.5, this camera helps to decode others.",
    limits: { min: 0.05, max: 1 },
  },
  target_psnr: {
    label: "Target quality",
    note: "15 to 50 dB steers the rate. 0 keeps it fixed.",
    limits: { min: 0, max: 50 },
  },
  side_info: {
    label: "Side information",
    options: [
      ["fused", "Fused (best)"],
      ["mcti", "Own frames (MCTI)"],
      ["dcvp", "Neighbours' pictures (DCVP)"],
      ["mvme", "Neighbours' motion (MVME)"],
    ],
  },
  qp: {
    label: "Quantiser",
    note: "10 to 51. Lower is sharper and needs more air.",
    limits: { min: 10, max: 51, step: 1 },
  },
  preset: {
    label: "Encoder effort",
    note: "Slower needs less air and more processor.",
    options: PRESETS.map((name) => [name, name]),
  },
  batch: { label: "Frames in a turn", note: "Fewer means less delay and more packets. 0 is automatic." },
  key_interval: { label: "Key frame interval", note: "In frames. 0 sends none." },
  inter_view: { label: "Predict from neighbours" },
  "camera.width": {
    label: "Width",
    placeholder: "The source's own",
    note: "Best a multiple of 64. Change it together with the height.",
  },
  "camera.height": { label: "Height", placeholder: "The source's own" },
  "camera.fps": { label: "Frames per second", placeholder: "The source's own" },
  "camera.encoder": { label: "Encoder", options: ["auto", "x264", "hardware"].map((name) => [name, name]) },
  "camera.lock_exposure": { label: "Lock exposure" },
  "camera.upside_down": { label: "Mounted upside down" },
  "radio.base": {
    label: "Base address",
    note: "A change that cuts the camera off is undone after a minute.",
  },
  "radio.port": { label: "Base port" },
  "radio.listen_adapter": { label: "Listening adapter", note: "Empty: any that can." },
  "radio.overhear": { label: "Listen to neighbours" },
};
// A camera reports the keys of its node.toml, such as camera.fps, along with its health.
const isSetting = ([key]) => key.includes(".");
const HEALTH = {
  temperature_c: ["Temperature", (value) => `${Math.round(value)} °C`],
  signal_dbm: ["Signal", (value) => `${value} dBm`],
  cpu_percent: ["Processor in use", (value) => `${Math.round(value)}%`],
  spool_bytes: ["Waiting to be sent", bytes],
  encoder: ["Encoder", String],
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

const RESTART_NOTE =
  "Changing the camera's own settings restarts it, and earlier stills can then no longer be refined.";

const labelOf = (key) => sentence(key.replaceAll("_", " "));
const plain = (value) => (typeof value === "boolean" ? (value ? "Yes" : "No") : `${value}`);

export const pictureOf = ({ width, height, fps, mode, last_frame_ms }) =>
  width
    ? `${width} × ${height} · ${mode === "stills" || !fps ? "" : `${Number(fps.toPrecision(fps < 1 ? 2 : 3))} fps · `}${MODES[mode]}`
    : last_frame_ms
      ? sentence(MODES[mode])
      : "No picture yet";

export const encoderOf = ({ mode, health }) => (mode === "video" ? health.encoder : null);

export function concerns(camera) {
  const { online, health, hearing, loss } = camera;
  const found = [
    health.stills && "Stills fault",
    health.fault && "Camera fault",
    /^(refused|rolled back)/.test(health.settings) && "Settings not taken",
    health.governor && "Short of CPU",
    health.under_voltage && "Low voltage",
    health.throttled && "Throttled",
    health.temperature_c >= 80 && "Hot",
    health.signal_dbm < -80 && "Weak signal",
    loss > 0.1 && "High loss",
    hearing && !isLight(camera) && "Cannot overhear",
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

function state(camera) {
  const { online, last_frame_ms: last } = camera;
  const saving = online && camera.saving !== null && camera.saving_measured ? percent(camera.saving) : null;
  const sources = camera.references.map((id) => link.nameOf(id)).join(", ");
  const lastFrame = () =>
    ago(last, link.now()) + (online || last > link.now() ? "" : ` · ${day(last)} ${clock(last)}`);
  // The governor says nothing while it sheds no work.
  const reported = {
    ...camera.health,
    encoder: encoderOf(camera) ?? "",
    governor: camera.online ? camera.health.governor || "Keeping up" : "",
  };
  const health = Object.entries(reported)
    .filter((entry) => !isSetting(entry))
    .map(([key, value]) => {
      const [label, show] = Object.hasOwn(HEALTH, key) ? HEALTH[key] : [labelOf(key), plain];
      return value !== "" && [label, show(value)];
    });
  return facts([
    ["Picture", pictureOf(camera)],
    ["Last frame", last ? lastFrame() : "None yet"],
    ["Frames since the base started", camera.frames.toLocaleString()],
    [
      "Air",
      online ? `${bitRate(camera.bit_rate)} · ${bytes(camera.air_bytes)} since the base started` : null,
    ],
    ["Quantiser in use", online ? quantiserOf(camera) : null],
    ["Loss", online ? percent(camera.loss, 1) : null],
    camera.route.length > 0 && ["Relayed by", camera.route.map((id) => link.nameOf(id)).join(", then ")],
    online &&
      !isLight(camera) && ["Predicts from", sources || (link.site.limited ? null : "No other camera")],
    ["Saved by overhearing", saving],
    [
      "Overhearing",
      isLight(camera) ? "Not used in this mode" : camera.hearing || (camera.online ? "Working" : null),
    ],
    ...health,
  ]);
}

function control(name, value) {
  const {
    label = labelOf(name),
    note,
    options,
    limits,
    placeholder,
  } = Object.hasOwn(SETTINGS, name) ? SETTINGS[name] : {};
  if (typeof value === "boolean")
    return h("label.check", h("input", { type: "checkbox", name, checked: value }), label);
  const kind =
    typeof value === "number" ? { type: "number", step: "any", required: !isSetting([name]), ...limits } : {};
  return h(
    "label",
    label,
    options ? select({ name }, options, value) : h("input", { name, value, placeholder, ...kind }),
    note && h("span.muted.small", note),
  );
}

function settingsForm(camera, editable) {
  const isStills = camera.mode === "stills";
  const saved = {
    mode: camera.mode,
    ...(isStills && SCHEDULE),
    priority: camera.priority,
    ...Object.fromEntries(Object.entries(camera.health).filter(isSetting)),
    ...camera.settings,
  };
  for (const key of isStills ? ["qp", "preset", "batch", "priority"] : Object.keys(SCHEDULE))
    delete saved[key];
  if (camera.mode === "cs") for (const key of ["qp", "preset"]) delete saved[key];
  if (isLight(camera)) for (const key of ["batch", "key_interval", "priority"]) delete saved[key];
  async function submit(fields) {
    const read = (key) =>
      typeof saved[key] === "boolean"
        ? fields.has(key)
        : typeof saved[key] === "number" && fields.get(key)
          ? Number(fields.get(key))
          : fields.get(key);
    const settings = Object.fromEntries(
      Object.keys(saved)
        .filter((key) => read(key) !== saved[key])
        .map((key) => [key, read(key)]),
    );
    await api("PATCH /cameras/{camera}", {
      path: { camera: camera.id },
      body: { name: fields.get("display-name"), settings },
    });
    Object.assign(saved, settings);
    toast("saved");
    await link.refresh();
    if (settings.mode) element.replaceWith(settingsForm(link.camera(camera.id), editable));
  }
  const name = h("input", {
    name: "display-name",
    value: camera.name,
    maxlength: 64,
    placeholder: camera.enrolled_name,
  });
  const place = (key) => [...Object.keys(SETTINGS), key].indexOf(key);
  const controls = Object.entries(saved).sort(
    ([one, a], [other, b]) =>
      (typeof a === "boolean") - (typeof b === "boolean") || place(one) - place(other),
  );
  const fields = h(
    "fieldset.fields",
    { disabled: !editable },
    h("label.wide", "Name", name),
    controls.map(([key, value]) => control(key, value)),
  );
  const buttons = editable && [
    h("button.danger.apart", { type: "button", onclick: () => revoke(link.camera(camera.id)) }, "Revoke…"),
    h("button.primary", "Save"),
  ];
  const element = form(submit, fields, buttons);
  return element;
}

function revoke(camera) {
  const warning =
    "Its key stops working, and the other cameras get a new group key. Its recordings stay. To bring it back, you must enrol it again.";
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
  main.append(
    top,
    h(
      "div.columns",
      h("section.card.stack", preview, details),
      h(
        "div.stack",
        section(
          "Settings",
          admin ? first.mode === "stills" && RESTART_NOTE : "Only an admin can change these.",
          settingsForm(first, admin && !first.revoked),
        ),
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
    );
  }
  return { update };
}
