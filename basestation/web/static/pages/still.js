// One still: its stages, what each cost, and the means to ask for more.

import { wholeNumber } from "../address.js";
import { api, request, statusOf, urlOf } from "../api.js";
import { h, morph } from "../dom.js";
import { bytes, clock, day, duration } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { Loader } from "../loader.js";
import { RegionPicker } from "../region.js";
import { shortcuts } from "../shortcuts.js";
import { empty, every, iconButton, report, section } from "../widgets.js";

/** The page of the gallery that was open last, to which a still leads back. */
export const gallery = { address: "#/stills" };

/** @param {Schema["Still"]} still */
const lastStage = ({ stages }) => stages[stages.length - 1].stage;

/** @type {(still: Schema["Still"], size: number) => string} */
export const pictureUrl = (still, size) =>
  urlOf("GET /cameras/{camera}/stills/{time_ms}/picture.jpg", {
    path: still,
    query: { stage: lastStage(still), size },
  });

/** @type {Partial<Record<Schema["Still"]["state"], string>>} */
const TROUBLE = {
  expired: "The camera no longer has the original, so this still cannot be refined.",
  unanswered: "The camera did not answer the last request. You can try again.",
  complete: "This still cannot get any sharper.",
};

/** The picture. A new stage is wiped in over the one before, and a drag or the keyboard marks a region. */
class Viewer {
  /** @type {{still: Schema["Still"], stage: number, alt: string} | null} */
  #wanted = null;
  /** @type {number | null} */
  #shown = null;
  #loader;

  /**
   * @param {Schema["Still"]} still
   * @param {AbortSignal} signal
   * @param {(() => void) | null} onregion
   */
  constructor({ width, height }, signal, onregion) {
    this.signal = signal;
    this.layers = h("div.layers");
    this.element = h("div.viewer", { style: { "--shape": width / height } }, this.layers);
    this.#loader = new Loader(signal, this.layers, () => this.#load());
    this.picker = onregion && new RegionPicker(this.element, { width, height }, onregion);
  }

  get region() {
    return this.picker?.region ?? null;
  }

  /**
   * Until the picture has come, the one before is dimmed, since it is of another stage.
   * @param {Schema["Still"]} still
   * @param {number} stage
   * @param {string} alt
   */
  show(still, stage, alt) {
    if (stage === this.#wanted?.stage) return;
    this.#wanted = { still, stage, alt };
    this.element.ariaBusy = `${stage !== this.#shown}`;
    this.#loader.run();
  }

  async #load() {
    if (!this.#wanted) return;
    const { still, stage, alt } = this.#wanted;
    if (stage === this.#shown) return;
    const response = await request("GET /cameras/{camera}/stills/{time_ms}/picture.jpg", {
      path: still,
      query: { stage, size: 4096 },
      signal: this.signal,
    });
    const src = URL.createObjectURL(await response.blob());
    const image = h("img", { src, alt, draggable: "false", class: this.layers.firstChild && "arriving" });
    this.signal.addEventListener("abort", () => URL.revokeObjectURL(src));
    await image.decode().catch(() => {
      throw new Error("the picture cannot be shown");
    });
    if (stage !== this.#wanted.stage) return;
    this.#shown = stage;
    this.element.ariaBusy = "false";
    while (this.layers.children.length > 1) this.layers.children[0].remove();
    this.layers.firstElementChild?.setAttribute("aria-hidden", "true");
    this.layers.append(image);
  }
}

/**
 * @param {Schema["StillStage"]} stage
 * @param {boolean} chosen
 * @param {() => void} onclick
 */
function stageRow(stage, chosen, onclick) {
  const what = stage.region
    ? `Region, ${stage.region.width} × ${stage.region.height}`
    : stage.stage === 1
      ? "Base layer"
      : "Whole picture";
  const help = stage.neighbours.length
    ? `, with ${stage.neighbours.map((id) => link.nameOf(id)).join(" and ")}`
    : "";
  return h(
    "button.stage",
    { type: "button", "aria-pressed": `${chosen}`, onclick },
    h("span.identity", h("strong", `Stage ${stage.stage}`), h("span.muted.small", what + help)),
    h(
      "span.identity",
      h("strong", `${stage.stage > 1 ? "+" : ""}${bytes(stage.bytes)}`),
      h("span.muted.small", `${stage.psnr.toFixed(1)} dB`),
    ),
  );
}

/** @type {Page["open"]} */
export function openStill(main, { argument = "", query, remember, user, signal }) {
  const [camera, time_ms] = argument.split("-").map(Number);
  const path = { camera, time_ms };
  const isAdmin = user.role === "admin" && !link.site.read_only;
  const [top, actions, stages, table] = [h("div.heading"), h("div.stack"), h("div.stages"), h("div.table")];
  const together = h("input", { type: "checkbox" });
  const withNeighbours = h("label.check", together, "Refine its neighbours too, in turns");
  /** @type {Schema["Still"] | null} */
  let still = null;
  /** @type {Viewer | null} */
  let viewer = null;
  /** @type {{older?: Schema["Still"], newer?: Schema["Still"]}} */
  let beside = {};
  let chosen = wholeNumber(query.get("stage"));
  let asked = 0;
  let searched = -Infinity; // when its neighbours were last looked for

  async function load(fetching = api("GET /cameras/{camera}/stills/{time_ms}", { path, signal })) {
    const mine = ++asked;
    const found = await fetching;
    if (mine !== asked) return;
    if (!viewer) {
      viewer = new Viewer(found, signal, isAdmin ? draw : null);
      table.replaceChildren(viewer.element);
      const aside = h(
        "div.stack",
        !link.site.read_only && section("Refine", null, actions, withNeighbours),
        section("Stages", "Choose one to see the picture as it was then.", stages),
      );
      main.replaceChildren(top, h("div.darkroom", table, aside));
    }
    const hasGrown = still && found.stages.length !== still.stages.length;
    if (hasGrown || !found.stages.some(({ stage }) => stage === chosen)) chosen = null;
    still = found;
    draw();
  }

  async function findNeighbours() {
    /** @param {Params<"GET /cameras/{camera}/stills">["query"]} query */
    const list = (query) => api("GET /cameras/{camera}/stills", { path, query, signal });
    const [older, newer] = await Promise.all([
      list({ to_ms: time_ms, limit: 1 }),
      list({ from_ms: time_ms + 1, limit: 1, oldest_first: true }),
    ]);
    beside = { older: older[0], newer: newer[0] };
    searched = performance.now();
    draw();
  }

  /** @param {Schema["Still"]} [other] */
  function go(other) {
    if (other) location.hash = `#/stills/${camera}-${other.time_ms}`;
  }

  function refine() {
    const body = { region: viewer?.region, neighbours: together.checked && !viewer?.region };
    load(api("POST /cameras/{camera}/stills/{time_ms}/refine", { path, body })).catch((error) => {
      report(error);
      loader.run();
    });
  }

  /**
   * @param {Schema["Still"]} still
   * @param {Viewer} viewer
   * @param {boolean} partners
   */
  function drawActions(still, viewer, partners) {
    const [isWaiting, canAsk] = [still.state === "waiting", ["ready", "unanswered"].includes(still.state)];
    const label = isWaiting
      ? "Waiting for the camera…"
      : viewer.region
        ? "Refine this region"
        : canAsk
          ? `Refine · ${bytes(still.next_bytes)}`
          : "Refine";
    const hint = viewer.region
      ? `${viewer.region.width} × ${viewer.region.height} pixels. Arrows move it, and with Shift resize it. A click or Esc unmarks it.`
      : "To refine only a region, drag across the picture or press Enter on it.";
    morph(
      actions,
      isAdmin
        ? h(
            "button.primary",
            { type: "button", "aria-disabled": `${!canAsk}`, onclick: canAsk ? refine : null },
            label,
          )
        : h("p.muted", "Only an admin can refine a still."),
      TROUBLE[still.state] && h("p.note", { role: "status" }, icon("alert"), TROUBLE[still.state]),
      isWaiting &&
        !link.camera(camera)?.online &&
        h(
          "p.note",
          { role: "status" },
          icon("alert"),
          "The camera is offline. The request stands for five minutes.",
        ),
      isAdmin &&
        (canAsk || isWaiting) &&
        h(
          "p.muted.small",
          `${hint} The camera keeps the original for ${duration(still.expires_ms - link.now())} more.`,
        ),
    );
    withNeighbours.hidden = !(isAdmin && partners && (canAsk || isWaiting) && !viewer.region);
  }

  function draw() {
    if (!still || !viewer) return;
    viewer.picker?.allow(!["expired", "complete"].includes(still.state));
    const [name, shown] = [link.nameOf(camera), chosen ?? lastStage(still)];
    viewer.show(still, shown, `${name} at ${clock(time_ms)}, stage ${shown}`);
    remember({ stage: chosen });
    morph(
      top,
      h("a.button.icon.quiet", { href: gallery.address, "aria-label": "All stills" }, icon("left")),
      h("h1", `${name} · ${day(time_ms)} ${clock(time_ms)}`),
      h(
        "div.stats",
        h("span.stat", h("strong", bytes(still.bytes)), " on air"),
        h("span.stat", `${still.width} × ${still.height}`),
      ),
      h(
        "div.group",
        iconButton("back", "Earlier still", () => go(beside.older), { disabled: !beside.older }),
        iconButton("forward", "Later still", () => go(beside.newer), { disabled: !beside.newer }),
        h(
          "a.button",
          {
            href: urlOf("GET /cameras/{camera}/stills/{time_ms}/picture.png", {
              path,
              query: { stage: shown },
            }),
            download: true,
          },
          icon("download"),
          "Download",
        ),
      ),
    );
    const group = link.camera(camera)?.group;
    drawActions(
      still,
      viewer,
      link.site.cameras.some((other) => other.id !== camera && other.group === group),
    );
    /** @param {number} stage */
    const choose = (stage) => () => {
      chosen = stage;
      draw();
    };
    morph(
      stages,
      still.stages.map((stage) => stageRow(stage, stage.stage === shown, choose(stage.stage))),
    );
  }

  async function refresh() {
    try {
      await load();
    } catch (error) {
      if (![403, 404, 422].includes(statusOf(error) ?? 0)) throw error;
      still = viewer = null;
      const back = h("a", { href: gallery.address }, "See all stills");
      return main.replaceChildren(empty("picture", "There is no such still", back));
    }
    if (!beside.newer && performance.now() - searched > 2500) await findNeighbours();
  }

  const loader = new Loader(signal, stages, refresh);
  loader.run();
  every(400, signal, () => still?.state === "waiting" && loader.run());
  every(3000, signal, () => still && !document.hidden && loader.run());
  shortcuts(signal, {
    ArrowLeft: () => go(beside.older),
    ArrowRight: () => go(beside.newer),
    Escape: () => viewer?.picker?.mark(null),
  });
  return { update: draw };
}
