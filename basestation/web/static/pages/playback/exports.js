// Asking for an export, and the list of those that were asked for.

import { api, pause, urlOf } from "../../api.js";
import { h, morph } from "../../dom.js";
import {
  bytes,
  clock,
  day,
  exactDuration,
  plural,
  preciseClock,
  preciseLocalTime,
  sentence,
} from "../../format.js";
import { icon } from "../../icons.js";
import { Loader } from "../../loader.js";
import { dialog, iconButton, report } from "../../widgets.js";

const BUSY_POLL_MS = 600;
const IDLE_POLL_MS = 5000; // exports expire, and other tabs delete them
const MOST_NOTES = 4;
const MOST_LINKS = 4;

/** @param {{from_ms: number, to_ms: number}} span */
const lengthOf = ({ from_ms, to_ms }) => exactDuration(to_ms - from_ms);

/**
 * What its files hold, or until there are any, what was asked for.
 * @param {Schema["Export"]} job
 */
function spanOf(job) {
  if (!job.files.length) return job;
  const from_ms = Math.min(...job.files.map((file) => file.from_ms));
  return { from_ms, to_ms: Math.max(...job.files.map((file) => file.to_ms)) };
}

/** @param {Schema["Export"]["notes"]} notes */
function notesOf(notes) {
  const shown = notes
    .slice(0, MOST_NOTES)
    .map(({ kind, text, from_ms }) =>
      h("li", { "data-kind": kind }, kind !== "no_video" && h("span.muted", `${clock(from_ms)} `), text),
    );
  const more = notes.length - shown.length;
  return notes.length > 0 && h("ul.notes.small", shown, more > 0 && h("li", `And ${more} more.`));
}

export class Exports {
  element = h("section.card.rows.exports", { hidden: true, "aria-label": "Exports" });
  #timer = 0;
  /** @type {Set<string> | null} */
  #listed;
  #loader;

  /**
   * @param {AbortSignal} signal
   * @param {{onlyNew?: boolean}} [options] whether to list only those that are started here
   */
  constructor(signal, { onlyNew } = {}) {
    this.signal = signal;
    this.#listed = onlyNew ? new Set() : null;
    signal.addEventListener("abort", () => clearTimeout(this.#timer));
    this.#loader = new Loader(signal, this.element, () => this.#load());
    this.#loader.run();
  }

  /** @param {Schema["NewExport"]} body */
  async start(body) {
    const { id } = await api("POST /exports", { body });
    this.#listed?.add(id);
    await Promise.race([this.#loader.run(), pause(1000)]);
  }

  /**
   * The frames at both ends of the interval are included.
   * @param {{id: number, name: string}[]} cameras
   * @param {number | null} chosen
   * @param {number[]} interval
   */
  ask(cameras, chosen, [from, to]) {
    /** @type {(label: string, name: string, ms: number) => Element} */
    const time = (label, name, ms) =>
      h(
        "label",
        label,
        h("input", {
          type: "datetime-local",
          step: 0.001,
          name,
          value: preciseLocalTime(ms),
          required: true,
        }),
      );
    /** @type {(type: string, name: string, value: unknown, label: string, checked?: boolean) => Element} */
    const choice = (type, name, value, label, checked) =>
      h("label.check", h("input", { type, name, value, checked }), label);
    const body = [
      h("div.fields", time("From", "from", from), time("To", "to", to)),
      h(
        "fieldset",
        h("legend", "Cameras"),
        h(
          "div.choices",
          cameras.map(({ id, name }) =>
            choice("checkbox", "camera", id, name, chosen === null || chosen === id),
          ),
        ),
      ),
      h(
        "fieldset",
        h("legend", "Layout"),
        h(
          "div.choices",
          choice("radio", "layout", "files", "A file for each camera", true),
          choice("radio", "layout", "mosaic", "One mosaic"),
        ),
      ),
    ];
    dialog("Export video", body, {
      action: "Export",
      submit: async (fields) => {
        const cameras = fields.getAll("camera").map(Number);
        if (!cameras.length) throw new Error("choose at least one camera");
        // An hour repeats when clocks go back, so an unchanged field keeps the instant that it came from.
        /** @type {(name: string, shown: number) => number} */
        const read = (name, shown) => {
          const typed = Date.parse(`${fields.get(name)}`);
          return typed === Date.parse(preciseLocalTime(shown)) ? shown : typed;
        };
        const interval = { from_ms: read("from", from), to_ms: read("to", to), marked: true };
        const layout = fields.get("layout") === "mosaic" ? "mosaic" : "files";
        await this.start({ ...interval, cameras, layout });
        this.element.scrollIntoView({ block: "nearest" });
      },
    });
  }

  async #load() {
    if (this.#listed?.size === 0) return;
    const all = await api("GET /exports", { signal: this.signal });
    const jobs = all.filter(({ id }) => this.#listed?.has(id) ?? true);
    this.element.hidden = !jobs.length;
    morph(
      this.element,
      jobs.map((job) => this.#row(job)),
    );
    clearTimeout(this.#timer);
    const isBusy = jobs.some(({ state }) => state === "waiting" || state === "running");
    this.#timer = setTimeout(() => this.#loader.run(), isBusy ? BUSY_POLL_MS : IDLE_POLL_MS);
  }

  /** @param {Schema["Export"]} job */
  #row(job) {
    /** @type {(href: string, label: string, note: string, title?: string) => Element} */
    const download = (href, label, note, title) =>
      h(
        "a.button",
        { href, download: true, title },
        icon("download"),
        h("span", label),
        h("span.muted.small", note),
      );
    /** @param {Schema["ExportedFile"]} file */
    const fileLink = (file) =>
      download(
        file.url,
        file.name,
        `${lengthOf(file)} · ${bytes(file.bytes)}`,
        `From ${preciseClock(file.from_ms)}`,
      );
    const span = spanOf(job);
    const cameras = job.layout === "files" && job.files.length ? job.files : job.cameras;
    const path = { export: job.id };
    const remove = () =>
      api("DELETE /exports/{export}", { path })
        .catch(report)
        .then(() => this.#loader.run());
    const total = job.files.reduce((sum, file) => sum + file.bytes, 0);
    /** @type {Partial<Record<typeof job.state, () => Child>>} */
    const outcomes = {
      done: () => [
        job.files.length <= MOST_LINKS && job.files.map(fileLink),
        job.files.length > 1 &&
          download(urlOf("GET /exports/{export}/files.zip", { path }), "All as ZIP", bytes(total)),
      ],
      failed: () => h("span.error", `${sentence(job.error ?? "the export failed")}.`),
    };
    const outcome = outcomes[job.state];
    return h(
      "div.export",
      { "data-state": job.state },
      h(
        "span.identity",
        h("strong", `${day(span.from_ms)} ${clock(span.from_ms)}`),
        h(
          "span.muted.small",
          `${lengthOf(span)} · ${plural(cameras.length, "camera")}${job.layout === "mosaic" ? " · mosaic" : ""}`,
        ),
      ),
      h(
        "span.files",
        outcome?.() ??
          h("progress", { value: job.state === "running" && job.progress, "aria-label": "Exporting" }),
      ),
      iconButton(outcome ? "trash" : "close", outcome ? "Delete this export" : "Cancel this export", remove, {
        class: "quiet",
      }),
      notesOf(job.notes),
    );
  }
}
