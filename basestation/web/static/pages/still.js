// One still: its stages, what each cost, and the means to ask for more.

import { API, api } from "../api.js";
import { h, morph } from "../dom.js";
import { bytes, clock, day, duration } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { empty, every, iconButton, report, section, shortcuts } from "../widgets.js";

/** What holds for a camera whose settings do not say. */
export const SCHEDULE = { interval: 60, bpp: 0.5, stages: 3, automatic: 1, keep: 3600 };

const pathOf = ({ camera, time_ms }) => `/cameras/${camera}/stills/${time_ms}`;
export const pictureUrl = (still, stage, size = 4096) => `${API}${pathOf(still)}/picture.jpg?stage=${stage}&size=${size}`;

const TROUBLE = {
  expired: "The camera no longer has the original, so this still cannot be refined.",
  unanswered: "The camera did not answer the last request. You can try again.",
  complete: "This still cannot get any sharper.",
};
const SMALLEST_DRAG = 6;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEYS = "Enter marks a region. Arrows move it, and with Shift they resize it.";

/** The picture. A new stage is wiped in over the one before, and a drag or the keyboard marks a region. */
class Viewer {
  region = null;
  #url = null;
  #markable = false;

  constructor({ width, height }, onregion) {
    Object.assign(this, { width, height, onregion });
    this.marked = h("div.region", { hidden: true });
    this.layers = h("div.layers");
    this.element = h("div.viewer", { style: { "--shape": width / height } }, this.layers, this.marked);
    if (!onregion) return;
    Object.assign(this.element, { tabIndex: 0, role: "group", ariaLabel: `Picture. ${KEYS}` });
    this.element.onpointerdown = (event) => this.#markable && this.#drag(event);
    this.element.onkeydown = (event) => this.#markable && this.#press(event);
  }

  /** A region means something only while the still can be refined. */
  allowMarking(allowed) {
    this.#markable = allowed;
    this.element.classList.toggle("markable", allowed);
    if (!allowed && this.region) this.mark(null);
  }

  async show(url, alt) {
    if (url === this.#url) return;
    this.#url = url;
    const image = h("img", { src: url, alt, draggable: "false", class: this.layers.firstChild && "arriving" });
    await image.decode().catch(() => {
      throw new Error("the picture cannot be shown");
    });
    if (url !== this.#url) return;
    while (this.layers.children.length > 1) this.layers.firstChild.remove();
    this.layers.firstChild?.setAttribute("aria-hidden", "true");
    this.layers.append(image);
  }

  mark(region) {
    this.region = region;
    this.marked.hidden = !region;
    const share = (value, whole) => `${(100 * value) / whole}%`;
    if (region) {
      const { x, y, width, height } = region;
      Object.assign(this.marked.style, { left: share(x, this.width), top: share(y, this.height), width: share(width, this.width), height: share(height, this.height) });
    }
    this.onregion?.();
  }

  #press(event) {
    const [across, down] = [Math.ceil(this.width / 16), Math.ceil(this.height / 16)];
    const within = (value, least, most) => Math.max(least, Math.min(most, value));
    if (event.key === "Enter") {
      const [width, height] = [this.width >> 2, this.height >> 2];
      this.mark(this.region ? null : { x: (this.width - width) >> 1, y: (this.height - height) >> 1, width, height });
    } else if (this.region && Object.hasOwn(ARROWS, event.key)) {
      const [dx, dy] = [ARROWS[event.key][0] * across, ARROWS[event.key][1] * down];
      const { x, y, width, height } = this.region;
      if (event.shiftKey) this.mark({ x, y, width: within(width + dx, 1, this.width - x), height: within(height + dy, 1, this.height - y) });
      else this.mark({ x: within(x + dx, 0, this.width - width), y: within(y + dy, 0, this.height - height), width, height });
    } else return;
    event.preventDefault();
    event.stopPropagation(); // or the arrows would also turn to another still
  }

  #drag(start) {
    if (start.button) return;
    const box = this.element.getBoundingClientRect();
    const within = (share, whole) => Math.round(Math.min(Math.max(share, 0), 1) * whole);
    const at = ({ clientX, clientY }) => [within((clientX - box.left) / box.width, this.width), within((clientY - box.top) / box.height, this.height)];
    const [x0, y0] = at(start);
    this.mark(null);
    this.element.setPointerCapture(start.pointerId);
    this.element.onlostpointercapture = () => (this.element.onpointermove = null);
    this.element.onpointermove = (event) => {
      const [x1, y1] = at(event);
      const region = { x: Math.min(x0, x1), y: Math.min(y0, y1), width: Math.abs(x1 - x0), height: Math.abs(y1 - y0) };
      const isDrag = Math.min(Math.abs(event.clientX - start.clientX), Math.abs(event.clientY - start.clientY)) >= SMALLEST_DRAG;
      this.mark(isDrag && region.width && region.height ? region : null);
    };
  }
}

function stageRow(stage, chosen, onclick) {
  const what = stage.region ? `Region, ${stage.region.width} × ${stage.region.height}` : stage.stage === 1 ? "Base layer" : "Whole picture";
  const help = stage.neighbours.length ? `, with ${stage.neighbours.map((id) => link.nameOf(id)).join(" and ")}` : "";
  return h(
    "button.stage",
    { type: "button", "aria-pressed": `${chosen}`, onclick },
    h("span.identity", h("strong", `Stage ${stage.stage}`), h("span.muted.small", what + help)),
    h("span.identity", h("strong", `${stage.stage > 1 ? "+" : ""}${bytes(stage.bytes)}`), h("span.muted.small", `${stage.psnr.toFixed(1)} dB`)),
  );
}

export function openStill(main, { argument, user, signal }) {
  const [camera, time_ms] = argument.split("-").map(Number);
  const path = pathOf({ camera, time_ms });
  const isAdmin = user.role === "admin";
  const [top, actions, stages, table] = [h("div.heading"), h("div.stack"), h("div.stages"), h("div.table")];
  const together = h("input", { type: "checkbox" });
  let [still, viewer, chosen, beside, asked] = [null, null, null, {}, 0];

  async function load(fetching = api(path, { signal })) {
    const mine = ++asked;
    const found = await fetching;
    if (mine !== asked) return;
    if (!viewer) {
      viewer = new Viewer(found, isAdmin && draw);
      table.append(viewer.element);
      const aside = h("div.stack", section("Refine", null, actions), section("Stages", "Choose one to see the picture as it was then.", stages));
      main.append(top, h("div.darkroom", table, aside));
    }
    if (found.stages.length !== still?.stages.length) chosen = null;
    still = found;
    draw();
  }

  async function findNeighbours() {
    const list = (query) => api(`/cameras/${camera}/stills`, { query, signal });
    const [older, newer] = await Promise.all([
      list({ to_ms: time_ms, limit: 1 }),
      list({ from_ms: time_ms + 1, limit: 1, oldest_first: true }),
    ]);
    beside = { older: older[0], newer: newer[0] };
    draw();
  }

  function go(other) {
    if (other) location.hash = `#/stills/${camera}-${other.time_ms}`;
  }

  function refine() {
    const body = { region: viewer.region, neighbours: together.checked && !viewer.region };
    load(api(`${path}/refine`, { method: "POST", body })).catch((error) => (report(error), load().catch(report)));
  }

  function drawActions(partners) {
    const [isWaiting, canAsk] = [still.state === "waiting", ["ready", "unanswered"].includes(still.state)];
    const label = isWaiting ? "Waiting for the camera…" : viewer.region ? "Refine this region" : canAsk ? `Refine · ${bytes(still.next_bytes)}` : "Refine";
    const hint = viewer.region ? `${viewer.region.width} × ${viewer.region.height} pixels. Arrows move it, and with Shift resize it. A click or Esc unmarks it.` : "To refine only a region, drag across the picture or press Enter on it.";
    morph(
      actions,
      isAdmin ? h("button.primary", { type: "button", "aria-disabled": `${!canAsk}`, onclick: canAsk ? refine : null }, label) : h("p.muted", "Only an admin can refine a still."),
      TROUBLE[still.state] && h("p.note", { role: "status" }, icon("alert"), TROUBLE[still.state]),
      isWaiting && !link.camera(camera)?.online && h("p.note", { role: "status" }, icon("alert"), "The camera is offline. The request stands for five minutes."),
      isAdmin && (canAsk || isWaiting) && h("p.muted.small", `${hint} The camera keeps the original for ${duration(still.expires_ms - link.now())} more.`),
    );
    together.parentNode.hidden = !(isAdmin && partners && (canAsk || isWaiting) && !viewer.region);
  }

  function draw() {
    if (!still) return;
    viewer.allowMarking(isAdmin && !["expired", "complete"].includes(still.state));
    const [name, shown] = [link.nameOf(camera), chosen ?? still.stages.at(-1).stage];
    viewer.show(pictureUrl(still, shown), `${name} at ${clock(time_ms)}, stage ${shown}`).catch(report);
    morph(
      top,
      h("a.button.icon.quiet", { href: "#/stills", "aria-label": "All stills" }, icon("left")),
      h("h1", `${name} · ${day(time_ms)} ${clock(time_ms)}`),
      h("div.stats", h("span.stat", h("strong", bytes(still.bytes)), " on air"), h("span.stat", `${still.width} × ${still.height}`)),
      h(
        "div.group",
        iconButton("back", "Earlier still", () => go(beside.older), { disabled: !beside.older }),
        iconButton("forward", "Later still", () => go(beside.newer), { disabled: !beside.newer }),
        h("a.button", { href: `${API}${path}/picture.png?stage=${shown}`, download: true }, icon("download"), "Download"),
      ),
    );
    const group = link.camera(camera)?.group;
    if (!together.parentNode) actions.after(h("label.check", together, "Refine its neighbours too, in turns"));
    drawActions(link.site.cameras.some((other) => other.id !== camera && other.group === group));
    const choose = (stage) => () => draw((chosen = stage));
    morph(stages, still.stages.map((stage) => stageRow(stage, stage.stage === shown, choose(stage.stage))));
  }

  const missing = () => signal.aborted || main.append(empty("picture", "There is no such still", h("a", { href: "#/stills" }, "See all stills")));
  load().then(() => findNeighbours().catch(report), missing);
  every(400, signal, () => still?.state === "waiting" && load().catch(() => {}));
  every(3000, signal, () => still && !document.hidden && Promise.all([load(), beside.newer || findNeighbours()]).catch(() => {}));
  shortcuts(signal, { ArrowLeft: () => go(beside.older), ArrowRight: () => go(beside.newer), Escape: () => viewer?.mark(null) });
  return { update: draw };
}
