// Downloading a backup of the site.

import { request } from "../../api.js";
import { h } from "../../dom.js";
import { icon } from "../../icons.js";
import { form, section, toast } from "../../widgets.js";

/** @type {(label: string, name: string) => Element} */
const passphraseField = (label, name) =>
  h(
    "label",
    label,
    h("input", { name, type: "password", autocomplete: "off", minlength: 8, maxlength: 1024 }),
  );

/** @param {Response} response */
async function save(response) {
  const name = response.headers.get("Content-Disposition")?.split("UTF-8''")[1] ?? "site.overhear-backup";
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: decodeURIComponent(name) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @param {Child} [reason] why now is a good time */
export function backupSection(reason) {
  /** @param {FormData} fields */
  async function submit(fields) {
    const passphrase = `${fields.get("passphrase")}`;
    if (passphrase !== fields.get("again")) throw new Error("the two passphrases differ");
    button.disabled = true;
    try {
      await save(
        await request("POST /backup", { body: { passphrase: passphrase || null }, timeout: 300_000 }),
      );
    } finally {
      button.disabled = false;
    }
    element.reset();
    toast("backup downloaded");
  }
  const button = h("button", icon("download"), "Download backup");
  const element = form(
    submit,
    [
      h(
        "div.fields",
        passphraseField("Passphrase (optional)", "passphrase"),
        passphraseField("Passphrase again", "again"),
      ),
      h(
        "p.muted.small",
        "Without a passphrase, whoever has the file has every camera's key. A lost passphrase cannot be reset. On a new base, run ",
        h("code", "overhear restore FILE DIR"),
        ".",
      ),
    ],
    button,
  );
  return section("Backup", reason ?? "Keys, settings, users and all else but video, in one file.", element);
}
