// The dialog that sets the air budget.

import { ApiError, api } from "../../api.js";
import { h } from "../../dom.js";
import { link } from "../../link.js";
import { dialog } from "../../widgets.js";

/** @param {number} rate Without rounding, so that saving it again changes nothing. */
const typed = (rate) => (rate >= 1e6 ? `${rate / 1e6}M` : `${rate / 1e3}k`);

export function editBudget() {
  const { budget, budget_fill } = link.site;
  const field = h("input", {
    value: budget && typed(budget),
    placeholder: "No budget",
    maxlength: 40,
    autocomplete: "off",
    autocapitalize: "none",
  });
  const fill = h("input", { type: "checkbox", checked: Boolean(budget && budget_fill) });
  const body = [
    h(
      "label",
      "Bits per second for all cameras together",
      field,
      h("span.muted.small", "Such as 500k or 2.5M. Leave it empty for no budget."),
    ),
    h("p.muted", "Cameras lower their quality to stay within it, those with low priority first."),
    h("label.check", fill, "Fill it: raise the quality until all of it is used"),
  ];
  async function submit() {
    // The base reads the text, so it means what it would in base.toml.
    const wanted = { bits_per_second: field.value.trim() || null, fill: fill.checked };
    await api("PUT /site/budget", { body: wanted }).catch((error) => {
      const invalid = error instanceof ApiError && error.invalid[0];
      throw invalid ? new Error(`the budget ${invalid.reason}`) : error;
    });
    await link.refresh();
  }
  dialog("Air budget", body, { action: "Save", submit });
}
