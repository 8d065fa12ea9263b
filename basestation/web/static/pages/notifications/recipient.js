// The form for one recipient of notifications.

import { api } from "../../api.js";
import { h } from "../../dom.js";
import { duration, sentence } from "../../format.js";
import { link } from "../../link.js";
import { dialog, select } from "../../widgets.js";

/** @typedef {Schema["RecipientReport"]} Recipient */

const COOLDOWNS_S = [0, 30, 60, 300, 900, 3600];

/** @type {(name: string, label: string, checked: boolean | undefined, value?: string | number) => HTMLElement} */
const box = (name, label, checked, value) =>
  h("label.check", h("input", { type: "checkbox", name, checked, value }), label);

/**
 * What is chosen but no longer exists is still offered, so that it can be removed.
 * @template {string | number} T
 * @param {string} name
 * @param {string} legend
 * @param {T[]} offered
 * @param {T[]} chosen
 * @param {(value: T) => string} title
 */
function filter(name, legend, offered, chosen, title) {
  const boxes = [...new Set([...offered, ...chosen])].map((value) =>
    box(name, title(value), chosen.includes(value), value),
  );
  return boxes.length > 0 && h("fieldset.stack", h("legend", legend), h("div.choices", boxes));
}

/** @param {number} id */
export const cameraName = (id) =>
  link.site.cameras.find((camera) => camera.id === id)?.name ?? `Camera ${id}`;

/** @param {Recipient} [own] */
function addressField(own) {
  const placeholder = own ? `Unchanged (${own.service})` : "ntfy://a-long-secret-topic";
  const plain = { autocomplete: "off", autocapitalize: "none", spellcheck: "false" };
  const help = { href: "https://github.com/caronc/apprise/wiki", target: "_blank", rel: "noreferrer" };
  return h(
    "div.field",
    h(
      "label",
      "Address",
      h("input", { name: "address", required: !own, maxlength: 2000, placeholder, ...plain }),
    ),
    h(
      "span.muted.small",
      "Such as ",
      h("code", "tgram://token/chat"),
      " or ",
      h("code", "mailto://user:password@gmail.com"),
      ". ",
      h("a", help, "Apprise lists the services"),
      ". Once saved, it is never shown again.",
    ),
  );
}

/** @param {FormData} fields */
function bodyOf(fields) {
  const texts = (/** @type {string} */ name) => fields.getAll(name).map(String);
  const [start, end] = [`${fields.get("start")}`, `${fields.get("end")}`];
  if (!fields.has("activity") && !fields.has("faults")) throw new Error("choose activity, faults or both");
  return {
    name: `${fields.get("name")}`,
    address: `${fields.get("address")}`.trim() || null,
    enabled: !fields.has("paused"),
    activity: fields.has("activity"),
    faults: fields.has("faults"),
    picture: fields.has("picture"),
    cameras: texts("camera").map(Number),
    zones: texts("zone"),
    labels: texts("label"),
    cooldown_s: Number(fields.get("cooldown")),
    quiet: fields.has("quiet") ? { start, end, hold_faults: fields.has("hold") } : null,
  };
}

/**
 * @param {Recipient | undefined} own
 * @param {Schema["LabelsReport"]} labels
 * @param {(body: ReturnType<typeof bodyOf>) => Promise<unknown>} save
 */
export async function editRecipient(own, labels, save) {
  const cameras = link.site.cameras.filter((camera) => !camera.revoked).map((camera) => camera.id);
  // Zones are on the recording's disk. If that has failed, faults must still be able to get out.
  const detections = await Promise.all(
    cameras.map((camera) => api("GET /activity/cameras/{camera}", { path: { camera } }).catch(() => null)),
  );
  const zones = detections.flatMap((each) => each?.zones?.map((zone) => zone.name) ?? []);
  const cooldown = own?.cooldown_s ?? 60;
  const cooldowns = [...new Set([...COOLDOWNS_S, cooldown])].sort((a, b) => a - b);
  /** @type {(label: string, name: string, value: string) => HTMLElement} */
  const time = (label, name, value) =>
    h("label", label, h("input", { type: "time", name, value, required: true }));
  const isQuiet = box("quiet", "Quiet hours, in the site's time", Boolean(own?.quiet));
  const hours = h(
    "div.stack",
    { hidden: !own?.quiet },
    h(
      "div.pair",
      time("From", "start", own?.quiet?.start ?? "22:00"),
      time("Until", "end", own?.quiet?.end ?? "07:00"),
    ),
    box("hold", "Faults also wait until they end", own?.quiet?.hold_faults),
  );
  isQuiet.onchange = () => hours.toggleAttribute("hidden", !isQuiet.querySelector(":checked"));
  const name = { name: "name", required: true, maxlength: 64, autocomplete: "off", placeholder: "My phone" };
  dialog(
    own ? `Edit ${own.name}` : "Add a recipient",
    [
      h("label", "Name", h("input", { ...name, value: own?.name })),
      addressField(own),
      h(
        "fieldset.stack",
        h("legend", "Send"),
        h(
          "div.choices",
          box("activity", "Activity", own?.activity ?? true),
          box("picture", "Its picture", own?.picture ?? true),
          box("faults", "Faults", own?.faults ?? true),
        ),
      ),
      filter("camera", "Only these cameras", cameras, own?.cameras ?? [], cameraName),
      filter("zone", "Only these zones", zones, own?.zones ?? [], String),
      filter(
        "label",
        "Only these labels",
        labels.state === "off" ? [] : labels.labels,
        own?.labels ?? [],
        sentence,
      ),
      h("p.muted.small", "A list with nothing ticked lets everything through."),
      h(
        "label",
        "Cool-down for each camera",
        select(
          { name: "cooldown" },
          cooldowns.map((s) => [s, s ? duration(1000 * s) : "None"]),
          cooldown,
        ),
      ),
      isQuiet,
      hours,
      own && box("paused", "Pause this recipient", !own.enabled),
    ],
    { action: own ? "Save" : "Add recipient", submit: (fields) => save(bodyOf(fields)) },
  );
}
