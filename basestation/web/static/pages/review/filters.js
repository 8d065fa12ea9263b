// Which events Review shows: the choices, their place in the address, and their controls.

import { wholeNumber } from "../../address.js";
import { h, morph } from "../../dom.js";
import { localTime, sentence } from "../../format.js";
import { link } from "../../link.js";
import { select } from "../../widgets.js";

const DAY_MS = 86_400_000;
const [DUSK_HOUR, DAWN_HOUR] = [18, 8];
const PERIODS = {
  day: "Last 24 hours",
  night: "Last night",
  today: "Today",
  week: "Last 7 days",
  all: "Any time",
  between: "Between…",
};
const SHOWN = { "": "All", unseen: "Unseen", kept: "Kept" };

/**
 * @typedef {object} Choices
 * @property {string} period a key of PERIODS
 * @property {number | null} from only for "between", as is `to`
 * @property {number | null} to
 * @property {number | null} camera
 * @property {string} zone
 * @property {string} label
 * @property {string} show a key of SHOWN
 */

/** A recording that is opened read-only may be of any age. */
const usualPeriod = () => (link.site.read_only ? "all" : "day");

/**
 * @param {URLSearchParams} query
 * @returns {Choices}
 */
export function choicesIn(query) {
  const [from, end, camera] = ["from", "to", "camera"].map((name) => wholeNumber(query.get(name)));
  const [period, zone, label, show] = ["period", "zone", "label", "show"].map(
    (name) => query.get(name) ?? "",
  );
  const to = end && end > (from ?? 0) ? end : null;
  return {
    period:
      from !== null || to !== null ? "between" : Object.hasOwn(PERIODS, period) ? period : usualPeriod(),
    from,
    to,
    camera: camera !== null && link.camera(camera) ? camera : null,
    zone: zone.slice(0, 64),
    label: label.slice(0, 64),
    show: Object.hasOwn(SHOWN, show) ? show : "",
  };
}

/** @param {Choices} choices */
export const placeOf = (choices) => ({
  ...choices,
  period: choices.period !== usualPeriod() && choices.period,
});

/**
 * The start and the end of the chosen time, in the browser's time zone. Null is no limit.
 * @param {Choices} choices
 * @returns {(number | null)[]}
 */
export function intervalOf({ period, from, to }) {
  const now = Math.round(link.now());
  /** @type {(days: number, hour: number) => number} */
  const at = (days, hour) => new Date(now).setHours(24 * days + hour, 0, 0, 0);
  if (period === "night") return [at(-1, DUSK_HOUR), at(0, DAWN_HOUR)];
  if (period === "today") return [at(0, 0), null];
  if (period === "day" || period === "week")
    return [Math.max(0, now - (period === "day" ? 1 : 7) * DAY_MS), null];
  return [from, to];
}

/** @param {Choices} choices As the API's routes take them. */
export function queryOf(choices) {
  const [from_ms, to_ms] = intervalOf(choices);
  return {
    from_ms,
    to_ms,
    camera: choices.camera === null ? undefined : [choices.camera],
    zone: choices.zone || null,
    label: choices.label || null,
    seen: choices.show === "unseen" ? false : null,
    kept: choices.show === "kept" ? true : null,
  };
}

/**
 * Whether the base would list this event.
 * @param {Choices} choices
 * @param {Activity} event
 */
export function admits(choices, event) {
  const { camera, zone, label, show } = choices;
  const [from, to] = intervalOf(choices);
  return (
    event.end_ms >= (from ?? 0) &&
    event.start_ms < (to ?? Infinity) &&
    (camera === null || event.cameras.includes(camera)) &&
    (!zone || event.zones.includes(zone)) &&
    (!label || event.labels.includes(label)) &&
    (show === "unseen" ? !event.seen : show !== "kept" || event.kept)
  );
}

export class FilterBar {
  element = h("div.filters", { role: "group", "aria-label": "Filters" });
  #drawn = "";

  /** @param {(change: Partial<Choices>) => void} choose */
  constructor(choose) {
    this.choose = choose;
  }

  /**
   * @param {Choices} choices
   * @param {{zones: string[], labels: string[]}} known
   */
  draw(choices, { zones, labels }) {
    const cameras = link.site.cameras.map(({ id, name }) => [id, name]);
    // Drawing closes an open list, and undoes a date that is half typed.
    const wanted = JSON.stringify([choices, zones, labels, cameras]);
    if (wanted === this.#drawn) return;
    this.#drawn = wanted;
    /** @type {(names: string[], chosen: string) => string[]} */
    const including = (names, chosen) => (chosen && !names.includes(chosen) ? [...names, chosen] : names);
    const zoneOptions = including(zones, choices.zone).map((zone) => [zone, zone]);
    const labelOptions = including(labels, choices.label).map((label) => [label, sentence(label)]);
    morph(
      this.element,
      this.#list("Time", Object.entries(PERIODS), choices.period, (period) => {
        const [from, to] = period === "between" ? intervalOf(choices) : [null, null];
        return { period, from, to };
      }),
      this.#list("Camera", [["", "All cameras"], ...cameras], choices.camera ?? "", (id) => ({
        camera: wholeNumber(id),
      })),
      this.#list("Zone", [["", "Anywhere"], ...zoneOptions], choices.zone, (zone) => ({ zone })),
      this.#list("Label", [["", "Anything"], ...labelOptions], choices.label, (label) => ({ label })),
      h(
        "div.between",
        { hidden: choices.period !== "between" },
        this.#moment("from", choices),
        this.#moment("to", choices),
      ),
      h(
        "div.segments",
        Object.entries(SHOWN).map(([show, text]) =>
          h(
            "button",
            {
              type: "button",
              "aria-pressed": `${show === choices.show}`,
              onclick: () => this.choose({ show }),
            },
            text,
          ),
        ),
      ),
    );
    // A control that was used no longer follows its attributes.
    for (const control of this.element.querySelectorAll("select, input")) {
      const field = /** @type {HTMLInputElement} */ (control);
      if (field.value !== field.dataset.value) field.value = field.dataset.value ?? "";
    }
  }

  /**
   * @param {string} name
   * @param {(string | number)[][]} options
   * @param {string | number} chosen
   * @param {(value: string) => Partial<Choices>} read
   */
  #list(name, options, chosen, read) {
    /** @param {Event} event */
    const onchange = ({ target }) => this.choose(read(/** @type {HTMLSelectElement} */ (target).value));
    return select(
      { "aria-label": name, "data-value": chosen, hidden: options.length < 2, onchange },
      options,
    );
  }

  /**
   * @param {"from" | "to"} end
   * @param {Choices} choices
   */
  #moment(end, choices) {
    /** @param {Event} event */
    const onchange = ({ target }) => {
      const field = /** @type {HTMLInputElement} */ (target);
      const time = wholeNumber(`${Date.parse(field.value)}`);
      if (field.value && time === null) return; // a year that is still being typed
      const [from, to] = end === "from" ? [time, choices.to] : [choices.from, time];
      const isBackwards = to !== null && to <= (from ?? 0);
      field.setCustomValidity(isBackwards ? "The end must come after the start." : "");
      if (field.reportValidity()) this.choose({ from, to });
    };
    const time = choices[end];
    const value = time === null ? "" : localTime(time).slice(0, 16);
    return h(
      "label.check",
      sentence(end),
      h("input", { type: "datetime-local", "data-value": value, onchange }),
    );
  }
}
