// How long video is kept, and how many days the disk will hold.

import { api } from "../api.js";
import { h, morph } from "../dom.js";
import { bytes, percent, plural } from "../format.js";
import { icon } from "../icons.js";
import { Loader } from "../loader.js";
import { dialog, every, facts, figure, form, section, toast } from "../widgets.js";
import { reviewHeading } from "./review/tabs.js";

const RENEW_MS = 15_000;
const MOST_DAYS = 36_500;

/** @typedef {Answer<"GET /activity/retention">} Forecast */

/** @param {number | null} days */
function lengthOf(days) {
  if (days === null) return "–";
  if (days >= 730) return `${Math.floor(days / 365)} years`;
  if (days >= 1) return plural(days < 10 ? Math.floor(days * 10) / 10 : Math.floor(days), "day");
  return days * 24 >= 1 ? plural(Math.floor(days * 24), "hour") : "Under an hour";
}

/** @param {Forecast} forecast */
function outlook(forecast) {
  const { days_everything, days_events, fits, deletes_when_full, used_bytes, kept_bytes, capacity_bytes } =
    forecast;
  const isKnown = days_everything !== null;
  /** @param {number} size */
  const share = (size) => `${Math.min(100, (100 * size) / Math.max(1, capacity_bytes))}%`;
  const whenFull = deletes_when_full
    ? "The oldest video is then deleted early, but never a kept event."
    : "Recording then stops until there is room.";
  return [
    h(
      "div.figures",
      figure("All video", lengthOf(days_everything), "Every camera, all the time"),
      figure("Events", lengthOf(days_events), "The video around activity"),
    ),
    !isKnown && h("p.muted", "The forecast appears once there is some video to judge by."),
    isKnown &&
      !fits &&
      h("p.note", icon("alert"), `The disk will be full before that many days have passed. ${whenFull}`),
    h(
      "div.meter",
      { "aria-hidden": "true" },
      h("span", { style: { width: share(used_bytes - kept_bytes), background: "var(--accent)" } }),
      h("span", { style: { width: share(kept_bytes), background: "var(--warn)" } }),
    ),
    facts([
      ["Video and events", `${bytes(used_bytes)} of ${bytes(capacity_bytes)}`],
      ["Kept for good", bytes(kept_bytes)],
      isKnown && ["Recorded in a day", bytes(forecast.bytes_per_day ?? 0)],
      isKnown && ["Of that, events", percent(forecast.event_share ?? 0)],
    ]),
  ];
}

/** @type {Page["open"]} */
function open(main, { user, signal }) {
  const isAdmin = user.role === "admin";
  const limits = { type: "number", min: 0.01, max: MOST_DAYS, step: "any", inputmode: "decimal" };
  const everything = h("input", limits);
  const events = h("input", { ...limits, placeholder: "As long as the rest" });
  const forecast = h("div.stack.forecast", { "aria-live": "polite" });
  /** @type {Forecast | null} */
  let saved = null;

  /** @param {HTMLInputElement} field */
  const daysIn = (field) => (field.value ? Number(field.value) : null);
  const typed = () => ({ keep_days: daysIn(everything), event_days: daysIn(events) });

  /** @param {Forecast} answer */
  function accept(answer) {
    saved = answer;
    everything.value = `${answer.keep_days ?? ""}`;
    events.value = `${answer.event_days ?? ""}`;
    const usual = answer.file_keep_days;
    everything.placeholder = usual === null ? "Until the disk is full" : `${usual}, from base.toml`;
    fields.disabled = !isAdmin;
  }

  const loader = new Loader(signal, forecast, async () => {
    if (!saved) accept(await api("GET /activity/retention", { signal }));
    if (!everything.validity.valid || !events.validity.valid) return;
    // Without either parameter the base would forecast for the saved days.
    const { keep_days, event_days } = typed();
    const days = keep_days ?? saved?.file_keep_days ?? null;
    if (event_days !== null && days === null) return;
    const answer = await api("GET /activity/retention", {
      query: { keep_days: days ?? MOST_DAYS, event_days },
      signal,
    });
    morph(forecast, outlook({ ...answer, fits: answer.fits || days === null }));
  });

  function oninput() {
    const { keep_days, event_days } = typed();
    const days = keep_days ?? saved?.file_keep_days ?? Infinity;
    const isShorter = event_days !== null && event_days < days;
    events.setCustomValidity(isShorter ? "Keep all video for no longer than events." : "");
    loader.run();
  }

  function submit() {
    /** @param {Pick<Forecast, "keep_days" | "event_days">} days */
    const periods = ({ keep_days, event_days }) => {
      const all = keep_days ?? saved?.file_keep_days ?? Infinity;
      return [all, event_days ?? all];
    };
    const [before, after] = [periods(saved ?? typed()), periods(typed())];
    if (after.every((days, index) => days >= before[index])) return save();
    const warning = `Video that is older than ${plural(after[0], "day")}${after[1] > after[0] ? `, and events that are older than ${plural(after[1], "day")},` : ""} will be deleted at once, apart from events with a star. It cannot be brought back.`;
    dialog("Keep video for less time?", h("p", warning), {
      action: "Delete and save",
      danger: true,
      submit: save,
    });
  }

  async function save() {
    accept(await api("PUT /activity/retention", { body: typed() }));
    toast("saved");
    loader.run();
  }

  const fields = h(
    "fieldset.fields",
    { disabled: true, oninput },
    h("label", "Days to keep all video", everything),
    h("label", "Days to keep events", events),
  );
  const note = isAdmin
    ? "Older video is deleted. An event with a star is kept for good."
    : "Only an admin can change this.";
  main.append(
    reviewHeading("storage", user),
    h(
      "div.columns",
      section("How long video is kept", note, form(submit, fields, isAdmin && h("button.primary", "Save"))),
      section(
        "What the disk will hold",
        "With the days in the form, at the rate of the latest video.",
        forecast,
      ),
    ),
  );
  loader.run();
  every(RENEW_MS, signal, () => document.hidden || loader.run());
}

/** @type {Page} */
export default {
  path: "storage",
  title: "Storage",
  icon: "review",
  under: "review",
  needsCameras: true,
  open,
};
