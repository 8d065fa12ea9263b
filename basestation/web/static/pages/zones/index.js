// Where and how keenly a camera looks for activity. Each change is saved at once, so the preview shows it.

import { api, isTransient, messageOf } from "../../api.js";
import { h, morph } from "../../dom.js";
import { sentence } from "../../format.js";
import { icon } from "../../icons.js";
import { link } from "../../link.js";
import { Loader } from "../../loader.js";
import { iconButton, noCameras, report, section, select } from "../../widgets.js";
import { reviewHeading } from "../review/tabs.js";
import { FEWEST_CORNERS, ShapeEditor } from "./editor.js";
import { Preview } from "./preview.js";

/**
 * @import { Shape } from "./editor.js"
 * @typedef {Required<Answer<"GET /activity/cameras/{camera}">>} Detection
 */

const MOST_SHAPES = 16; // of each kind
const MOST_UNDONE = 100;
const SETTLE_MS = 400; // a held arrow key makes one change

/**
 * @param {ShapeEditor} editor
 * @returns {string}
 */
function hint({ draft, selected }) {
  if (draft)
    return "Drag a rectangle, or click each corner and then the first again. Enter places a rectangle.";
  if (selected)
    return "Drag the shape or its corners, or use the arrow keys. A small dot becomes a new corner.";
  return "Yellow marks what differs from the background. A red box counts as activity.";
}

/**
 * @param {HTMLElement} main
 * @param {Camera} camera
 * @param {PageContext} context
 */
function openCamera(main, camera, { user, signal }) {
  const isAdmin = user.role === "admin";
  const path = { camera: camera.id };
  /** @type {string[]} The settings after each change, as JSON. The last are the present ones. */
  let versions = [];
  let [saved, problem, timer] = ["", "", 0];

  const preview = new Preview(camera.id, signal);
  const editor = new ShapeEditor(isAdmin, { changed, chosen: draw });
  preview.element.append(editor.element);
  const enabled = h("input", { type: "checkbox" });
  const zonesOnly = h("input", { type: "checkbox" });
  const sensitivity = h("input", { type: "range", min: 1, max: 100, oninput: draw });
  const quiet = h("input", { type: "number", min: 1, max: 300, step: "any", required: true });
  const others = link.site.cameras
    .filter(({ id, revoked }) => id !== camera.id && !revoked)
    .map(({ id, name }) => ({ id, name, box: h("input", { type: "checkbox" }) }));
  const [level, tools, shapes, status] = [h("span.muted"), h("div.tools"), h("div.entries"), h("span.small")];
  const help = h("p.muted.small");
  const fields = h(
    "fieldset.stack",
    { disabled: true, onchange: () => quiet.reportValidity() && changed() },
    h("label.check", enabled, "Look for activity in this camera"),
    h(
      "label",
      h("span.spread", "Sensitivity", level),
      sensitivity,
      h("span.muted.small", "Higher finds smaller and fainter things."),
    ),
    h("label.check", zonesOnly, "Ignore everything outside the zones"),
    h("label", "Seconds of quiet that end an event", quiet),
    others.length > 0 &&
      h(
        "fieldset",
        h("legend", "Shares its events with"),
        h(
          "div.choices",
          others.map(({ name, box }) => h("label.check", box, name)),
        ),
        h("p.muted.small", "Cameras whose views overlap do so by themselves."),
      ),
  );
  main.append(
    h(
      "div.zone-columns",
      h(
        "section.card.stack",
        h("div.spread", tools, preview.state),
        preview.element,
        h("div.spread", help, status),
      ),
      h(
        "div.stack",
        section(
          "Zones and masks",
          "A zone names a place, so that you can filter by it. Whatever happens in a mask is ignored.",
          shapes,
        ),
        section("Detection", !isAdmin && "Only an admin can change this.", fields),
      ),
    ),
  );

  /** @param {Detection} settings */
  function fill(settings) {
    [enabled.checked, zonesOnly.checked] = [settings.enabled, settings.zones_only];
    [sensitivity.value, quiet.value] = [`${settings.sensitivity}`, `${settings.quiet_s}`];
    for (const { id, box } of others) box.checked = settings.same_place.includes(id);
    editor.shapes = [
      ...settings.zones.map((zone) => /** @type {Shape} */ ({ kind: "zone", ...zone })),
      ...settings.masks.map((mask) => /** @type {Shape} */ ({ kind: "mask", name: "", ...mask })),
    ];
    fields.disabled = !isAdmin;
    editor.select(null);
  }

  /** @param {Shape["kind"]} kind */
  const shapesOf = (kind) => editor.shapes.filter((shape) => shape.kind === kind);
  /** @returns {Detection} */
  const present = () => JSON.parse(versions[versions.length - 1]);

  /** @returns {Detection} */
  const read = () => ({
    enabled: enabled.checked,
    sensitivity: Number(sensitivity.value),
    quiet_s: quiet.validity.valid ? Number(quiet.value) : present().quiet_s,
    zones: shapesOf("zone").map(({ name, points }) => ({ name, points })),
    zones_only: zonesOnly.checked,
    masks: shapesOf("mask").map(({ points }) => ({ points })),
    same_place: others.filter(({ box }) => box.checked).map(({ id }) => id),
  });

  const isUnsaved = () => versions.length > 0 && versions.at(-1) !== saved;
  const save = () => api("PUT /activity/cameras/{camera}", { path, body: present() });

  const loader = new Loader(signal, status, async () => {
    if (!versions.length) {
      fill(/** @type {Detection} */ (await api("GET /activity/cameras/{camera}", { path, signal })));
      saved = JSON.stringify(read());
      versions = [saved];
    } else if (isUnsaved()) {
      const sent = versions[versions.length - 1];
      try {
        await save();
        saved = sent;
      } catch (error) {
        if (isTransient(error)) throw error;
        problem = messageOf(error);
      }
    }
    draw();
  });

  function saveSoon() {
    problem = "";
    clearTimeout(timer);
    timer = setTimeout(() => loader.run(), SETTLE_MS);
    draw();
  }

  function changed() {
    const version = JSON.stringify(read());
    if (version !== versions.at(-1)) versions = [...versions.slice(-MOST_UNDONE), version];
    saveSoon();
  }

  function undo() {
    versions.pop();
    fill(present());
    saveSoon();
  }

  /** @param {Shape["kind"]} kind */
  function adder(kind) {
    const names = shapesOf("zone").map(({ name }) => name);
    let number = 1;
    while (names.includes(`Zone ${number}`)) number++;
    const isFull = shapesOf(kind).length >= MOST_SHAPES;
    const onclick = () => editor.begin(kind, kind === "zone" ? `Zone ${number}` : "");
    const title = isFull && `A camera can have at most ${MOST_SHAPES}`;
    return h("button", { onclick, title, disabled: isFull || !versions.length }, icon("plus"), `Add ${kind}`);
  }

  /** @param {Shape} shape */
  function row(shape) {
    const title = shape.kind === "zone" ? shape.name : `Mask ${shapesOf("mask").indexOf(shape) + 1}`;
    /** @param {Event} event */
    function onchange({ target }) {
      shape.name = /** @type {HTMLInputElement} */ (target).value.trim() || shape.name;
      editor.draw();
      changed();
    }
    function edit() {
      editor.select(shape);
      editor.element.focus();
    }
    const canName = isAdmin && shape.kind === "zone";
    return h(
      "div",
      { class: shape === editor.selected && "selected" },
      h("span.swatch", { class: shape.kind }),
      canName
        ? h("input", { "aria-label": "Zone's name", value: title, maxlength: 64, onchange })
        : h("strong", title),
      isAdmin && [
        iconButton("shape", `Change the shape of ${title}`, edit, { class: "quiet" }),
        iconButton("trash", `Remove ${title}`, () => editor.remove(shape), { class: "quiet" }),
      ],
    );
  }

  function draw() {
    const { draft, selected, corner } = editor;
    preview.isEnabled = enabled.checked || !versions.length;
    level.textContent = versions.length ? sensitivity.value : "";
    help.textContent = hint(editor);
    const canFinish = draft && (!draft.points.length || draft.points.length >= FEWEST_CORNERS);
    const canCut = corner !== null && (selected?.points.length ?? 0) > FEWEST_CORNERS;
    morph(
      tools,
      draft && [
        h("button.primary", { onclick: () => editor.finish(), disabled: !canFinish }, "Finish"),
        h("button", { onclick: () => editor.select(null) }, "Cancel"),
      ],
      !draft &&
        isAdmin && [
          adder("zone"),
          adder("mask"),
          iconButton("undo", "Undo", undo, { disabled: versions.length < 2 }),
          iconButton("minus", "Remove this corner", () => editor.removeCorner(), { disabled: !canCut }),
        ],
    );
    morph(
      shapes,
      editor.shapes.length
        ? editor.shapes.map(row)
        : versions.length > 0 && h("p.muted", "None yet. The whole picture is watched."),
    );
    // A field that was typed in no longer follows its attribute.
    for (const name of shapes.querySelectorAll("input"))
      if (name !== document.activeElement) name.value = name.defaultValue;
    status.className = `small save-state ${problem ? "error" : "muted"}`;
    status.textContent = problem
      ? `Not saved. ${sentence(problem)}.`
      : isUnsaved()
        ? "Saving…"
        : versions.length > 1
          ? "Saved"
          : "";
  }

  signal.addEventListener("abort", () => isUnsaved() && save().catch(report));
  addEventListener("beforeunload", (event) => isUnsaved() && event.preventDefault(), { signal });
  loader.run();
  draw();
}

/** @type {Page["open"]} */
function open(main, context) {
  const cameras = link.site.cameras.filter(({ revoked }) => !revoked);
  const camera = cameras.find(({ id }) => `${id}` === context.argument) ?? cameras.at(0);
  const onchange = () => (location.hash = `#/zones/${chooser.value}`);
  /** @type {HTMLSelectElement} */
  const chooser = select(
    { "aria-label": "Camera", onchange },
    cameras.map(({ id, name }) => [id, name]),
    camera?.id,
  );
  main.append(reviewHeading("zones", context.user, camera && chooser));
  if (camera) openCamera(main, camera, context);
  else main.append(noCameras());
}

/** @type {Page} */
export default {
  path: "zones",
  title: "Zones",
  icon: "review",
  under: "review",
  filtered: true,
  needsCameras: true,
  open,
};
