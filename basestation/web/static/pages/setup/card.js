// Adding a camera, or giving one a new card: its name, the files for the card, and its arrival.

import { api, urlOf } from "../../api.js";
import { h, morph } from "../../dom.js";
import { sentence } from "../../format.js";
import { icon } from "../../icons.js";
import { link } from "../../link.js";
import { Loader } from "../../loader.js";
import { Thumbnails, empty, form, heading, pill, section } from "../../widgets.js";
import { backupSection } from "./backup.js";

/** @param {Child[]} text */
const note = (...text) => h("p.note", icon("info"), h("span", text));

function naming() {
  /** @param {FormData} fields */
  async function submit(fields) {
    const { id } = await api("POST /cameras", { body: { name: `${fields.get("name")}` } });
    await link.refresh();
    location.replace(`#/new-card/${id}`);
  }
  const name = h("input", { name: "name", required: true, maxlength: 64, autocomplete: "off" });
  return section(
    "What will it watch?",
    "You need a Pi with a camera module, a microSD card of 8 GB or more, and a computer with Raspberry Pi Imager.",
    form(submit, h("label", "Name", name), h("button.primary", "Add camera")),
  );
}

/**
 * @param {number} camera
 * @param {Schema["CardReport"]} card
 */
function steps(camera, { problem, bundle_bytes: size }) {
  if (problem) return note(`${sentence(problem)}.`);
  const href = urlOf("GET /cameras/{camera}/card.zip", { path: { camera } });
  const label = `Download files${size ? ` (${Math.ceil(size / 1e6)} MB)` : ""}`;
  return h(
    "ol.steps",
    h(
      "li",
      h("strong", "Flash the card. "),
      "In Raspberry Pi Imager, choose “Use custom”, and the image file of Raspberry Pi OS Lite (64-bit) that this site was set up with. Skip the customisation.",
    ),
    h(
      "li",
      h("strong", "Download and unpack its files. "),
      "They hold this camera's key, so delete them afterwards.",
      h("p", h("a.button.primary", { href, download: true }, icon("download"), label)),
    ),
    h(
      "li",
      h("strong", "Copy them onto the card. "),
      [
        "Insert it again, and copy both ",
        h("code", "cmdline.txt"),
        " and the folder ",
        h("code", "overhear"),
      ],
      [" onto the drive ", h("code", "bootfs"), ". Replace the file that is there."],
      " If Windows offers to format a drive, cancel.",
    ),
    size === null &&
      h(
        "li",
        h("strong", "Add the software, which this base does not have. "),
        ["Copy ", h("code", "overhear-node-arm64.tar"), ", from ", h("code", "make bundles")],
        [", into the folder ", h("code", "overhear"), " on the card."],
      ),
    h(
      "li",
      h("strong", "Eject the card, and start the Pi "),
      "in range of the base. It installs itself and restarts once, so leave the power on.",
    ),
  );
}

/**
 * @param {HTMLElement} main
 * @param {Camera} first
 * @param {AbortSignal} signal
 */
function openCard(main, first, signal) {
  const [instructions, arrival] = [h("div"), h("div.stack", { role: "status" })];
  const thumbnails = new Thumbnails(signal, update, 640);
  const isReplacement = first.online || first.last_frame_ms !== null;
  let oldCardRuns = first.online;
  const path = { camera: first.id };
  const load = async () =>
    morph(instructions, steps(first.id, await api("GET /cameras/{camera}/card", { path, signal })));
  new Loader(signal, instructions, load).run();
  main.append(
    heading(`A card for ${first.name}`),
    h(
      "div.columns",
      section(
        "Prepare the card",
        isReplacement &&
          "The camera keeps its key, its settings and its recordings. If the old card was lost or stolen, revoke the camera and add a new one instead.",
        instructions,
      ),
      h(
        "div.stack",
        section("The camera", null, arrival),
        !isReplacement && backupSection("Only this base knows the new camera's key, so keep a fresh backup."),
      ),
    ),
  );

  function update() {
    const camera = link.camera(first.id) ?? first;
    oldCardRuns &&= camera.online;
    /** @type {(state: Element, text: Child, ...more: Child[]) => void} */
    const show = (state, text, ...more) => morph(arrival, h("div", state), h("p.muted", text), more);
    if (camera.revoked) return show(pill("Revoked"), "Its key no longer works.");
    if (oldCardRuns) return show(pill("Online", "good"), "Switch it off before you start a new card.");
    if (!camera.online)
      return show(pill("Waiting for it to join", "accent"), [
        "The first start takes some minutes, and you need not keep this page open. If the Pi switches itself off, ",
        [h("code", "overhear/install.log"), " on the card says why."],
      ]);
    const url = thumbnails.of(camera);
    show(
      pill("It has joined", "good"),
      camera.health.fault ? `${sentence(`${camera.health.fault}`)}.` : "The base records what it sends.",
      url && h("div.thumb.preview", h("img", { src: url, alt: `A recent picture from ${camera.name}` })),
      h("div.actions", h("a.button", { href: `#/cameras/${camera.id}` }, "Open the camera")),
    );
  }
  return { update };
}

/** @type {Page["open"]} */
function open(main, { argument, user, signal }) {
  const back = h("a", { href: "#/cameras" }, "See all cameras");
  if (user.role !== "admin") return main.append(empty("camera", "Only an admin can add a camera", back));
  if (!argument) return main.append(heading("Add a camera"), h("div.columns", naming()));
  const camera = link.camera(Number(argument));
  if (!camera) return main.append(empty("camera", "There is no such camera", back));
  return openCard(main, camera, signal);
}

/** @type {Page} */
export default {
  path: "new-card",
  title: "Add a camera",
  icon: "camera",
  under: "cameras",
  needsCameras: true,
  open,
};
