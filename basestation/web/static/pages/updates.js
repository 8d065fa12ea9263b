// Updating the base and the cameras over the air.

import { API, ApiError, api, messageOf } from "../api.js";
import { h, morph } from "../dom.js";
import { bytes, duration, percent, plural, sentence } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { Loader } from "../loader.js";
import { dialog, every, heading, pill, report, section, swatch } from "../widgets.js";

/** @typedef {Schema["SiteUpdate"]} Update */
/** @typedef {Schema["UpdatedMachine"]} Machine */

const STATES = {
  needs_flash: ["Needs one last flash", "warn"],
  waiting: ["Not heard yet", ""],
  ready: ["Ready", ""],
  receiving: ["Receiving", "accent"],
  installing: ["Installing", "accent"],
  on_trial: ["On trial", "accent"],
  done: ["Updated", "good"],
  refused: ["Cannot take it", "warn"],
  rolled_back: ["Rolled back", "bad"],
};
const PHASES = {
  none: "",
  checked: "Nothing is installed yet. Below, each machine says whether it can take this update.",
  installing: "The base goes first, and then one camera after another. You may close this page.",
  halted: "The update failed on one machine, which runs its previous version. No other will try it.",
  finished: "Every machine that could take this update runs it.",
};
const FLASH =
  "It goes on working, but its software is older than updates. Flash its card once more; after that, it is updated from here.";

/** @param {File} file */
async function upload(file) {
  const response = await fetch(`${API}/update`, { method: "PUT", body: file }).catch(() => {
    throw new ApiError("the base station does not answer", 0);
  });
  if (response.ok) return;
  const { detail } = await response.json().catch(() => ({}));
  throw new ApiError(detail ?? `the base station answered ${response.status}`, response.status);
}

/** @param {Machine} machine */
function row({ camera: id, version, state, detail, progress }) {
  const camera = link.site.cameras.find((each) => each.id === id);
  const [label, tone] = state ? STATES[state] : [];
  const isAway = camera && !camera.online;
  const words = state === "needs_flash" ? FLASH : detail && `${sentence(detail)}.`;
  return h(
    "div.machine",
    h(
      "div",
      h("span.label", id !== null && swatch(id), h("strong", id === null ? "The base" : camera?.name)),
      h("span.muted.small", version ? `Runs ${version}` : "Its version is not known yet"),
    ),
    h(
      "span.pills",
      progress !== null && h("progress", { value: progress, "aria-label": percent(progress) }),
      isAway && pill("Offline"),
      label && pill(label, tone),
    ),
    words && h("p.small", words),
  );
}

/** @type {Page["open"]} */
function open(main, { user, signal }) {
  const body = h("div.stack");
  const picker = h("input", { type: "file", hidden: true, "aria-label": "Update file", onchange: send });
  const isAdmin = user.role === "admin";
  let [refusal, isSending] = ["", false];
  /** @type {string | null | undefined} */
  let baseVersion;
  const loader = new Loader(signal, body, async () => {
    try {
      draw(await api("GET /update", { signal }));
    } catch (error) {
      if (!(error instanceof ApiError && error.status === 409)) throw error;
      morph(body, h("p.card.muted", `${sentence(error.message)}.`));
    }
  });

  async function send() {
    const file = picker.files?.[0];
    if (!file) return;
    [refusal, isSending] = ["", true];
    loader.run();
    await upload(file).catch((error) => {
      refusal = `${file.name} was refused: ${messageOf(error)}.`;
    });
    picker.value = "";
    isSending = false;
    loader.run();
  }

  /** @param {Update} update */
  function install({ update, machines }) {
    const left = machines.filter(({ state }) => state === "refused" || state === "needs_flash").length;
    const text = `Each machine restarts once. It keeps the update after ${duration(1000 * (update?.trial_s ?? 0))} of steady video, and otherwise goes back. A camera records nothing while it restarts.`;
    dialog(
      `Install ${update?.version}?`,
      [
        h("p", text),
        left > 0 && h("p.note", `${plural(left, "camera")} cannot take it, and will be left out.`),
      ],
      { action: "Install", submit: () => api("POST /update/install").then(() => loader.run()) },
    );
  }

  const remove = () => api("DELETE /update").then(() => loader.run(), report);
  const stop = () =>
    dialog(
      "Stop the update?",
      h("p", "Machines that have kept it stay on it. A camera that is on trial goes back by itself."),
      { action: "Stop", danger: true, submit: remove },
    );

  /** @param {Update} state */
  function buttons(state) {
    const { phase, machines } = state;
    const choose = h(
      "button",
      { class: phase === "none" && "primary", disabled: isSending, onclick: () => picker.click() },
      isSending ? "Uploading…" : "Choose an update file",
    );
    if (phase === "none") return choose;
    const isBusy = machines[0].state === "installing" || machines[0].state === "on_trial";
    if (phase === "installing") return h("button", { disabled: isBusy, onclick: stop }, "Stop");
    const isBehind = machines.some(
      (each) => each.state !== "needs_flash" && each.version !== state.update?.version,
    );
    const action = { checked: "Install", halted: "Try again", finished: "Install on the rest" }[phase];
    const disabled = phase === "checked" && machines[0].state === "refused";
    return [
      choose,
      h("button", { onclick: remove }, "Remove"),
      (isBehind || phase !== "finished") &&
        h("button.primary", { disabled, onclick: () => install(state) }, action),
    ];
  }

  /** @param {Update} state */
  function draw(state) {
    const { update, phase, machines } = state;
    // The base now serves other scripts than those in this page.
    if (baseVersion && baseVersion !== machines[0].version) return location.reload();
    baseVersion = machines[0].version;
    morph(
      body,
      section(
        update ? `Overhear ${update.version}` : "No update is loaded",
        update && `${bytes(update.size)} for each camera`,
        update
          ? h("p", PHASES[phase])
          : h(
              "p",
              "In a clone of the newer Overhear, ",
              h("code", "make update SITE=DIR"),
              " makes the file.",
            ),
        state.waiting_for_air &&
          h("p.note", "Live video needs all the air at present, so the transfer waits."),
        refusal && h("p.note", { role: "alert" }, icon("alert"), refusal),
        isAdmin && h("div.actions", buttons(state)),
      ),
      h("div.card.rows", machines.map(row)),
    );
  }

  main.append(heading("Updates", h("a.button", { href: "#/cameras" }, "All cameras")), body, picker);
  every(1500, signal, () => loader.run());
  loader.run();
}

/** @type {Page} */
export default {
  path: "updates",
  title: "Updates",
  icon: "download",
  under: "cameras",
  needsCameras: true,
  open,
};
