// A form for any declared settings. The base describes the fields, and is the one judge of their values.

import { ApiError } from "../api.js";
import { h } from "../dom.js";
import { sentence } from "../format.js";
import { form, select, toast } from "../widgets.js";

/** @typedef {Schema["FormField"]} Field */
/** @typedef {Record<string, string | boolean>} Values */

let serial = 0;

/** One field. `base` is what it showed before the user touched it. */
class Row {
  /** @param {Field} field */
  constructor(field) {
    const id = `field-${++serial}`;
    const common = { id, name: field.name, "aria-describedby": `${id}-fault ${id}-help` };
    const isSwitch = field.type === "boolean";
    this.field = field;
    this.input = /** @type {HTMLInputElement} */ (controlOf(field, common));
    this.fault = h("span.error.small", { id: `${id}-fault`, role: "alert" });
    this.element = h(
      "div.field",
      { class: isSwitch || !field.help ? "wide" : null },
      isSwitch
        ? h("label.check", this.input, field.label)
        : [h("label", { for: id }, field.label), this.input],
      this.fault,
      field.help && h("span.muted.small", { id: `${id}-help` }, helpOf(field)),
    );
    this.base = this.value = isSwitch ? Boolean(field.value) : `${field.value}`;
  }

  get value() {
    return this.field.type === "boolean" ? this.input.checked : this.input.value.trim();
  }

  set value(value) {
    if (typeof value === "boolean") this.input.checked = value;
    else this.input.value = value;
  }

  get changed() {
    return this.value !== this.base;
  }

  /** Follows the base, unless the user has typed something else. @param {Field} field */
  update(field) {
    const touched = this.changed;
    this.base = field.type === "boolean" ? Boolean(field.value) : `${field.value}`;
    if (!touched && this.changed) this.value = this.base;
  }

  /** @param {string} reason Empty if there is none. */
  blame(reason) {
    this.fault.textContent = reason && sentence(reason).replace(/[^?]$/, "$&.");
    this.input.setAttribute("aria-invalid", `${Boolean(reason)}`);
  }
}

/**
 * Numbers are typed as text, since a browser's number field drops what it cannot read in silence.
 * @param {Field} field
 * @param {Record<string, string>} common
 */
function controlOf({ type, choices, unset, value }, common) {
  if (type === "boolean") return h("input", { ...common, type: "checkbox" });
  if (choices.length)
    return select(
      common,
      choices.map((choice) => [choice.value, choice.label]),
      `${value}`,
    );
  const inputmode = type === "integer" ? "numeric" : null;
  return h("input", { ...common, inputmode, autocomplete: "off", placeholder: unset && sentence(unset) });
}

/** @param {Field} field */
function helpOf({ help, minimum, maximum, choices }) {
  return minimum === null || choices.length ? help : `${help} From ${minimum} to ${maximum}.`;
}

/** @param {Field} field What decides how its row is built. */
const shapeOf = (field) => JSON.stringify({ ...field, value: null });

/** Everyday fields come first, and the rest under Advanced. Only what the user changed is saved. */
export class SettingsForm {
  /** @type {Map<string, Row>} */
  #rows = new Map();
  #everyday = h("div.fields");
  #expert = h("div.fields");
  #advanced = /** @type {HTMLDetailsElement} */ (
    h("details.advanced", h("summary", "Advanced"), this.#expert)
  );
  #restarts = h("p.muted.small", { hidden: true });
  #options;

  /**
   * @param {object} options
   * @param {(changes: Values) => Promise<Field[]>} options.save Resolves to the fields as they then are.
   * @param {boolean} options.editable
   * @param {(field: Field, values: Values) => boolean} [options.applies] Others are hidden, and not saved.
   * @param {(values: Values) => string} [options.restartNote] Shown once a field that restarts has changed.
   * @param {Child} [options.buttons] Beside Save.
   */
  constructor(options) {
    const { editable, buttons } = options;
    this.#options = options;
    const body = h(
      "fieldset.stack",
      { disabled: !editable, oninput: () => this.#review() },
      this.#everyday,
      this.#advanced,
      this.#restarts,
    );
    this.element = form(() => this.#submit(), body, editable && [buttons, h("button.primary", "Save")]);
  }

  /** Call it whenever the values may have changed elsewhere. @param {Field[]} fields */
  show(fields) {
    const before = this.#rows;
    this.#rows = new Map();
    for (const field of fields) {
      const old = before.get(field.name);
      const row = old && shapeOf(old.field) === shapeOf(field) ? old : new Row(field);
      row.update(field);
      this.#rows.set(field.name, row);
    }
    const rows = [...this.#rows.values()];
    if (rows.length !== before.size || rows.some((row) => row !== before.get(row.field.name))) {
      const focused = document.activeElement;
      /** @param {boolean} everyday */
      const elements = (everyday) =>
        rows
          .filter((row) => row.field.everyday === everyday)
          .sort((one, other) => Number(one.field.type === "boolean") - Number(other.field.type === "boolean"))
          .map((row) => row.element);
      this.#everyday.replaceChildren(...elements(true));
      this.#expert.replaceChildren(...elements(false));
      if (focused instanceof HTMLElement && this.element.contains(focused)) focused.focus();
    }
    this.#review();
  }

  #review() {
    const rows = [...this.#rows.values()];
    const values = valuesOf(rows);
    for (const row of rows) row.element.hidden = !(this.#options.applies?.(row.field, values) ?? true);
    this.#advanced.hidden = rows.every((row) => row.field.everyday || row.element.hidden);
    this.#restarts.hidden = !this.#changed().some((row) => row.field.restarts);
    this.#restarts.textContent = this.#options.restartNote?.(values) ?? "";
  }

  #changed() {
    return [...this.#rows.values()].filter((row) => row.changed && !row.element.hidden);
  }

  async #submit() {
    const changed = this.#changed();
    const sent = valuesOf(changed);
    for (const row of this.#rows.values()) row.blame("");
    if (!changed.length) return toast("nothing has changed");
    try {
      const fields = await this.#options.save(sent);
      for (const row of changed) row.base = sent[row.field.name];
      this.show(fields);
      toast("saved");
    } catch (failure) {
      const invalid = failure instanceof ApiError ? failure.invalid : [];
      for (const { field, reason } of invalid) this.#rows.get(field)?.blame(reason);
      const blamed = [...this.#rows.values()].filter((row) => row.fault.textContent && !row.element.hidden);
      if (!blamed.length) throw failure;
      if (blamed.some((row) => !row.field.everyday)) this.#advanced.open = true;
      blamed[0].input.focus();
      throw new Error(`nothing was saved. Check ${blamed.map((row) => row.field.label).join(", ")}`);
    }
  }
}

/** @param {Row[]} rows */
const valuesOf = (rows) => Object.fromEntries(rows.map((row) => [row.field.name, row.value]));
