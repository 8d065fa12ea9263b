// Asking for an export, and the list of those that were asked for.

import { API, api } from "../api.js";
import { h, morph } from "../dom.js";
import { bytes, clock, day, duration, localTime, plural, sentence } from "../format.js";
import { icon } from "../icons.js";
import { dialog, iconButton, report } from "../widgets.js";

export class Exports {
  element = h("section.card.rows.exports", { hidden: true, "aria-label": "Exports" });
  #timer = 0;

  constructor(signal) {
    this.signal = signal;
    signal.addEventListener("abort", () => clearTimeout(this.#timer));
    this.#load().catch(report);
  }

  ask(cameras, chosen, [from, to]) {
    const time = (label, name, ms) => h("label", label, h("input", { type: "datetime-local", step: 1, name, value: localTime(ms), required: true }));
    const choice = (type, name, value, label, checked) => h("label.check", h("input", { type, name, value, checked }), label);
    const body = [
      h("div.fields", time("From", "from", from), time("To", "to", to + 999)),
      h("fieldset", h("legend", "Cameras"), h("div.choices", cameras.map(({ id, name }) => choice("checkbox", "camera", id, name, chosen === null || chosen === id)))),
      h("fieldset", h("legend", "Layout"), h("div.choices", choice("radio", "layout", "files", "A file for each camera", true), choice("radio", "layout", "mosaic", "One mosaic"))),
    ];
    dialog("Export video", body, {
      action: "Export",
      submit: async (fields) => {
        const cameras = fields.getAll("camera").map(Number);
        if (!cameras.length) throw new Error("choose at least one camera");
        // An hour repeats when clocks go back, so an unchanged field keeps the instant that it came from.
        const read = (name, shown) => (Date.parse(fields.get(name)) === Date.parse(localTime(shown)) ? shown - (shown % 1000) : Date.parse(fields.get(name)));
        await api("/exports", { method: "POST", body: { from_ms: read("from", from), to_ms: read("to", to + 999), cameras, layout: fields.get("layout") } });
        await this.#load();
        this.element.scrollIntoView({ block: "nearest" });
      },
    });
  }

  async #load() {
    const jobs = await api("/exports", { signal: this.signal });
    this.element.hidden = !jobs.length;
    morph(this.element, jobs.map((job) => this.#row(job)));
    clearTimeout(this.#timer);
    if (jobs.some(({ state }) => state === "waiting" || state === "running")) this.#timer = setTimeout(() => this.#load().catch(report), 600);
  }

  #row(job) {
    const download = (href, label, size) => h("a.button", { href, download: true }, icon("download"), h("span", label), h("span.muted.small", bytes(size)));
    const remove = () => api(`/exports/${job.id}`, { method: "DELETE" }).then(() => this.#load()).catch(report);
    const total = job.files.reduce((sum, file) => sum + file.bytes, 0);
    const outcome = {
      done: () => [
        job.files.length <= 4 && job.files.map((file) => download(file.url, file.name, file.bytes)),
        job.files.length > 1 && download(`${API}/exports/${job.id}/files.zip`, "All as ZIP", total),
      ],
      failed: () => h("span.error", `${sentence(job.error)}.`),
    }[job.state];
    return h(
      "div.export",
      h(
        "span.identity",
        h("strong", `${day(job.from_ms)} ${clock(job.from_ms)}`),
        h("span.muted.small", `${duration(job.to_ms - job.from_ms)} · ${plural(job.cameras.length, "camera")}${job.layout === "mosaic" ? " · mosaic" : ""}`),
      ),
      h("span.files", outcome?.() ?? h("progress", { value: job.state === "running" && job.progress, "aria-label": "Exporting" })),
      iconButton(outcome ? "trash" : "close", outcome ? "Delete this export" : "Cancel this export", remove, { class: "quiet" }),
    );
  }
}
