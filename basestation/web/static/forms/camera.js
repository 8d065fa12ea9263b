// A camera's name and settings, and what became of the last change to them.

import { api } from "../api.js";
import { h, morph } from "../dom.js";
import { sentence } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { SettingsForm } from "./settings.js";

/** @typedef {Schema["FormField"]} Field */

const RETRY_MS = 3000;
const RESTARTS =
  "Saving this restarts the camera. If it then sends no video, it undoes the change by itself.";
const FORGETS = "Earlier stills can no longer be sharpened after a restart.";

/** @type {(camera: Camera) => Field} */
const nameField = (camera) => ({
  name: "name",
  value: camera.name,
  label: "Name",
  help: "",
  type: "string",
  minimum: null,
  maximum: null,
  choices: [],
  unset: camera.enrolled_name,
  everyday: true,
  restarts: false,
  modes: [],
});

/** @type {(camera: Camera, fields: Field[]) => Child} */
function outcomeOf({ settings_change: { state, detail, undone }, online }, fields) {
  const labelOf = (/** @type {string} */ name) => fields.find((field) => field.name === name)?.label ?? name;
  const spelled = (/** @type {unknown} */ value) => (value === true ? "on" : value === false ? "off" : value);
  const tried = Object.entries(undone).map(
    ([name, value]) => `${labelOf(name)} (${spelled(value) || "empty"})`,
  );
  const text = {
    kept: "",
    pending: online
      ? "Waiting for the camera to take the change."
      : "The camera is away. It may be trying the change, or else will when it is back.",
    on_trial: "The camera is trying the change, and keeps it once video has flowed steadily.",
    rolled_back: `The camera undid the change to ${tried.join(", ")}. ${sentence(detail)}.`,
  }[state];
  const failed = state === "rolled_back";
  return text && h("p.note", { class: failed ? "warn" : null }, icon("info"), h("span", text));
}

/**
 * @param {Camera} first
 * @param {{ editable: boolean, buttons: Child, signal: AbortSignal }} options
 */
export function cameraForm(first, { editable, buttons, signal }) {
  const path = { camera: first.id };
  const outcome = h("div.outcome", { role: "status" });
  let latest = first;
  /** @type {Field[]} */
  let fields = [];
  let [shownFor, asked] = ["", 0];
  const form = new SettingsForm({
    editable,
    buttons,
    applies: ({ modes }, { mode }) => !modes.length || modes.includes(`${mode}`),
    restartNote: ({ mode }) => (mode === "stills" ? `${RESTARTS} ${FORGETS}` : RESTARTS),
    async save({ name, ...settings }) {
      const body = { ...(name !== undefined && { name: `${name}` }), settings };
      const saved = await api("PATCH /cameras/{camera}", { path, body });
      await Promise.all([load(), link.refresh()]);
      return [nameField(saved), ...fields];
    },
  });

  async function load() {
    const turn = ++asked;
    try {
      const answer = await api("GET /cameras/{camera}/settings", { path, signal });
      if (turn === asked) fields = answer;
    } catch {
      setTimeout(() => (shownFor = ""), RETRY_MS);
    }
  }

  function draw() {
    form.show([nameField(latest), ...fields]);
    morph(outcome, outcomeOf(latest, fields));
  }

  /** @param {Camera} camera */
  function update(camera) {
    const { name, online, settings, own_settings, settings_change } = camera;
    const state = JSON.stringify([name, online, settings, own_settings, settings_change]);
    latest = camera;
    if (state === shownFor) return;
    shownFor = state;
    load().then(draw);
  }

  draw();
  return { element: h("div.stack", outcome, form.element), update };
}
