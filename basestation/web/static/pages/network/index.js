// The plan, and what it costs and saves on the air.

import { h, morph } from "../../dom.js";
import { bitRate, percent } from "../../format.js";
import { icon } from "../../icons.js";
import { link } from "../../link.js";
import { MODES, isAllVideo, isLight } from "../../modes.js";
import { Thumbnails, colourOf, figure, heading, noCameras, section, swatch } from "../../widgets.js";
import { editBudget } from "./budget.js";
import { graph } from "./graph.js";
import { hasRelays, routes } from "./routes.js";

/**
 * @param {Site} site
 * @param {number} predicting
 */
function overhearing({ saving, saving_measured: measured, limited }, predicting) {
  const label = "Saved by overhearing";
  if (saving !== null && measured) return figure(label, percent(saving), "Measured: samples coded both ways");
  return figure(label, "–", predicting || limited ? "Not measured now" : "Every camera codes alone");
}

/** @param {Site} site */
function overRtsp({ saving_over_rtsp: saving, cameras }) {
  const label = "Saved over RTSP";
  const note = `Measured on samples${isAllVideo(cameras) ? "" : ", for video cameras only"}`;
  if (saving !== null) return figure(label, `≈${percent(saving)}`, note);
  const hasVideo = cameras.some(({ online, mode }) => online && mode === "video");
  return figure(label, "–", hasVideo ? "Not measured now" : "No camera is sending video");
}

/** @param {Site} site */
function limitOn({ bit_rate, budget, budget_fill, link_limit, limited }) {
  if (limited) return "By the cameras that you may see";
  if (link_limit && link_limit < (budget ?? Infinity)) return "Held back by a slow link";
  if (!budget) return "No budget: constant quality";
  return `${percent(bit_rate / budget)} of the budget, ${budget_fill ? "which cameras fill" : "a ceiling"}`;
}

/**
 * @param {Site} site
 * @param {Camera[]} cameras
 */
function figures(site, cameras) {
  const online = cameras.filter((camera) => camera.online);
  const predicting = online.filter((camera) => camera.references.length).length;
  return h(
    "div.figures",
    figure("Air used", bitRate(site.bit_rate), limitOn(site)),
    overRtsp(site),
    overhearing(site, predicting),
    // A limited viewer is not told of references to other cameras.
    !site.limited &&
      figure("Cameras predicting", `${predicting} of ${online.length}`, `Planner: ${site.planner}`),
  );
}

/** @param {Site} site */
function refusals({ dropped }) {
  const refused = Object.entries(dropped).filter(([, count]) => count);
  const counts = refused.map(([cause, count]) => `${count.toLocaleString()} ${cause}`).join(", ");
  return h("p.muted.small", refused.length ? `Datagrams refused: ${counts}.` : "No datagram was refused.");
}

/**
 * @param {Site} site
 * @param {Camera[]} cameras
 */
function air(site, cameras) {
  const saving = site.saving_measured ? (site.saving ?? 0) : 0;
  const saved = saving >= 0.005 ? site.bit_rate / (1 - saving) - site.bit_rate : 0;
  const limits = Object.entries({ Budget: site.budget ?? 0, "Link limit": site.link_limit ?? 0 }).filter(
    ([, limit]) => limit,
  );
  const scale = Math.max(1, site.bit_rate + saved, ...limits.map(([, limit]) => limit * 1.04));
  /** @param {number} rate */
  const share = (rate) => `${(100 * rate) / scale}%`;
  const sending = cameras.filter((camera) => camera.online);
  return [
    h(
      "div.meter",
      { "aria-hidden": "true" },
      sending.map(({ id, bit_rate }) =>
        h("span", { style: { width: share(bit_rate), background: colourOf(id) } }),
      ),
      h("span.saved", { style: { width: share(saved) } }),
      limits.map(([name, limit]) => h("span.limit", { title: name, style: { left: share(limit) } })),
    ),
    h(
      "ul.legend",
      sending.map((camera) =>
        h("li", swatch(camera.id), camera.name, h("span.muted", bitRate(camera.bit_rate))),
      ),
      saved > 0 && h("li", h("span.swatch.saved"), "Saved by overhearing", h("span.muted", bitRate(saved))),
      limits.map(([name, limit]) => h("li", h("span.swatch.limit"), name, h("span.muted", bitRate(limit)))),
    ),
  ];
}

/**
 * @param {Camera[]} cameras
 * @param {(row: Camera, column: Camera) => number | undefined} valueAt
 */
function matrix(cameras, valueAt) {
  /** @type {(row: Camera, column: Camera) => Element} */
  const cell = (row, column) => {
    const value = row === column ? undefined : valueAt(row, column);
    if (value === undefined) return h("td.muted", row === column ? "" : "–");
    return h("td.heat", { style: { "--heat": Math.max(0, value).toFixed(2) } }, percent(value));
  };
  /** @type {(camera: Camera, scope: string) => Element} */
  const name = (camera, scope) => h("th", { scope, title: camera.name }, camera.name);
  return h(
    "div.scroll",
    { tabindex: 0 },
    h(
      "table.matrix",
      h(
        "thead",
        h(
          "tr",
          h("td"),
          cameras.map((camera) => name(camera, "col")),
        ),
      ),
      h(
        "tbody",
        cameras.map((row) =>
          h(
            "tr",
            name(row, "row"),
            cameras.map((column) => cell(row, column)),
          ),
        ),
      ),
    ),
  );
}

/**
 * Why cameras make less use of their neighbours than they might.
 * @param {Camera[]} cameras
 */
function reasons(cameras) {
  /** @param {Camera} camera */
  const light = (camera) =>
    isLight(camera) &&
    `In ${MODES[camera.mode]} mode a camera overhears nothing. The base uses the other views when it decodes.`;
  /** @param {Camera} camera */
  const reasonOf = (camera) =>
    camera.online && (light(camera) || (!camera.hearing_off && camera.hearing) || camera.health.governor);
  return [...new Set(cameras.map(reasonOf).filter(Boolean))].map((reason) => {
    const names = cameras.filter((camera) => reasonOf(camera) === reason).map((camera) => camera.name);
    return h("p.note", icon("info"), h("span", h("strong", names.join(", ")), `: ${reason}`));
  });
}

/** @type {Page["open"]} */
function open(main, { user, signal }) {
  const body = h("div.stack");
  const thumbnails = new Thumbnails(signal, () => update(link.site));
  main.append(
    heading("Network", user.role === "admin" && h("button", { onclick: editBudget }, "Set budget")),
    body,
  );

  /** @param {Site} site */
  function update(site) {
    const cameras = site.cameras.filter((camera) => !camera.revoked);
    if (!cameras.length) return morph(body, noCameras());
    const overlaps = new Map(site.overlap.map(({ cameras, share }) => [cameras.join(), share]));
    morph(
      body,
      figures(site, cameras),
      section(
        "Who predicts from whom",
        "An arrow leads to a camera that codes against what it overheard, and shows the air that this saves it, once that is measured. Numbers give the sending order.",
        graph(cameras, site, thumbnails, main.clientWidth),
        reasons(cameras),
      ),
      !site.limited &&
        hasRelays(cameras) &&
        section(
          "Routes",
          "An arrow leads to the next hop, and shows the share of packets that cross it at the first try.",
          routes(cameras, main.clientWidth),
        ),
      section(
        "Air",
        "Over the last 5 s, in both directions, with all headers.",
        air(site, cameras),
        !site.limited && refusals(site),
      ),
      cameras.length > 1 &&
        h(
          "div.columns",
          section(
            "Overlap",
            "How much of the scene two cameras share.",
            matrix(cameras, (a, b) => overlaps.get(`${Math.min(a.id, b.id)},${Math.max(a.id, b.id)}`)),
          ),
          section(
            "Who hears whom",
            "The share of each column's datagrams that the row's camera overhears.",
            matrix(cameras, (a, b) => a.hears[b.id]),
          ),
        ),
    );
  }
  return { update };
}

/** @type {Page} */
export default {
  path: "network",
  title: "Network",
  icon: "network",
  filtered: true,
  needsCameras: true,
  open,
};
