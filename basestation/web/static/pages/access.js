// Users, API tokens and one's own password.

import { API, api } from "../api.js";
import { h, morph } from "../dom.js";
import { day, plural, sentence } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { Loader } from "../loader.js";
import { copyable, dialog, form, heading, iconButton, pill, section, select, toast } from "../widgets.js";
import { backupSection } from "./setup/backup.js";

/** @typedef {Pick<Schema["Identity"], "role" | "cameras">} Rights */

const ROLES = [
  ["viewer", "Viewer: watches and exports"],
  ["admin", "Admin: changes everything"],
];

/** @type {(label: string, name: string, required?: boolean) => Element} */
const passwordField = (label, name, required = true) =>
  h(
    "label",
    label,
    h("input", {
      name,
      type: "password",
      autocomplete: "new-password",
      minlength: 8,
      maxlength: 256,
      required,
      placeholder: "At least 8 characters",
    }),
  );
/** @type {(placeholder: string | null, more?: Attributes) => Element} */
const nameField = (placeholder, more) =>
  h(
    "label",
    "Name",
    h("input", { name: "name", required: true, maxlength: 64, autocomplete: "off", placeholder, ...more }),
  );
/** @param {Rights} rights */
const rolePill = ({ role, cameras }) =>
  pill(
    sentence(role) + (cameras ? ` · ${plural(cameras.length, "camera")}` : ""),
    role === "admin" && "accent",
  );

/** @param {Partial<Rights>} [rights] */
function rightsFields({ role = "viewer", cameras = null } = {}) {
  /** @type {(attributes: Attributes, label: string) => HTMLLabelElement} */
  const box = (attributes, label) => h("label.check", h("input", { type: "checkbox", ...attributes }), label);
  const all = box({ name: "all", checked: !cameras }, "All cameras, also those added later");
  const some = h(
    "div.choices",
    link.site.cameras.map(({ id, name }) =>
      box({ name: "camera", value: id, checked: cameras?.includes(id) }, name),
    ),
  );
  const sight = h("fieldset.stack", h("legend", "May see"), all, some);
  const roles = select({ name: "role" }, ROLES, role);
  function onchange() {
    sight.hidden = roles.value === "admin";
    some.hidden = Boolean(all.querySelector(":checked"));
  }
  onchange();
  return h("div.stack", { onchange }, h("label", "Role", roles), sight);
}

/**
 * @param {FormData} fields
 * @returns {Rights}
 */
function rightsOf(fields) {
  const role = fields.get("role") === "admin" ? "admin" : "viewer";
  const cameras = role === "admin" || fields.has("all") ? null : fields.getAll("camera").map(Number);
  if (cameras?.length === 0) throw new Error("choose at least one camera");
  return { role, cameras };
}

function ownPassword() {
  /** @param {FormData} fields */
  async function submit(fields) {
    const body = { current: `${fields.get("current")}`, new: `${fields.get("new")}` };
    await api("PUT /session/password", { body });
    element.reset();
    toast("password changed");
  }
  const current = h("input", {
    name: "current",
    type: "password",
    autocomplete: "current-password",
    required: true,
  });
  const fields = h(
    "div.fields",
    h("label", "Current password", current),
    passwordField("New password", "new"),
  );
  const element = form(submit, fields, h("button", "Change password"));
  return section("Your password", "Changing it signs you out on your other devices.", element);
}

/** @param {AbortSignal} signal */
function administration(signal) {
  const [users, tokens] = [h("div.entries"), h("div.entries")];

  /** @type {typeof api} */
  async function change(route, ...rest) {
    const result = await api(route, ...rest);
    loader.run();
    return result;
  }

  /** @type {(name: string, warning: string, submit: () => unknown) => Element} */
  const remove = (name, warning, submit) =>
    iconButton(
      "trash",
      `Remove ${name}`,
      () =>
        dialog(`Remove ${name}?`, h("p", warning), {
          action: "Remove",
          danger: true,
          submit,
        }),
      { class: "quiet" },
    );

  const addUser = () =>
    dialog(
      "Add a user",
      [
        nameField(null, {
          pattern: "[\\p{L}\\p{N}_][\\p{L}\\p{N}_.@\\-]*",
          title: "Letters, digits and . _ @ -",
        }),
        passwordField("Password", "password"),
        rightsFields(),
      ],
      {
        action: "Add user",
        submit: (fields) =>
          change("POST /users", {
            body: {
              name: `${fields.get("name")}`,
              password: `${fields.get("password")}`,
              ...rightsOf(fields),
            },
          }),
      },
    );

  /** @param {Answer<"GET /users">[number]} user */
  const editUser = (user) =>
    dialog(
      `Edit ${user.name}`,
      [rightsFields(user), passwordField("New password (optional)", "password", false)],
      {
        action: "Save",
        submit: (fields) =>
          change("PATCH /users/{name}", {
            path: { name: user.name },
            body: { password: `${fields.get("password")}` || null, ...rightsOf(fields) },
          }),
      },
    );

  const addToken = () =>
    dialog("Make an API token", [nameField("What it is for"), rightsFields()], {
      action: "Make token",
      async submit(fields) {
        const body = { name: `${fields.get("name")}`, ...rightsOf(fields) };
        const { secret } = await change("POST /tokens", { body });
        dialog("Your new token", [h("p", "Copy it now. It cannot be shown again."), copyable(secret)]);
      },
    });

  async function load() {
    const [knownUsers, knownTokens] = await Promise.all([
      api("GET /users", { signal }),
      api("GET /tokens", { signal }),
    ]);
    /** @param {typeof knownUsers[number]} user */
    const userRow = (user) =>
      h(
        "div",
        h("strong", user.name),
        rolePill(user),
        h("button.quiet", { onclick: () => editUser(user), "aria-label": `Edit ${user.name}` }, "Edit"),
        remove(user.name, "They are signed out at once.", () =>
          change("DELETE /users/{name}", { path: { name: user.name } }),
        ),
      );
    /** @param {typeof knownTokens[number]} token */
    const tokenRow = (token) =>
      h(
        "div",
        h("strong", token.name),
        h("span.muted.small", day(token.created_ms)),
        rolePill(token),
        remove(token.name, "Whatever uses this token loses access at once.", () =>
          change("DELETE /tokens/{token}", { path: { token: token.id } }),
        ),
      );
    morph(users, knownUsers.length ? knownUsers.map(userRow) : h("p.muted", "No users yet."));
    morph(tokens, knownTokens.length ? knownTokens.map(tokenRow) : h("p.muted", "No tokens yet."));
  }

  const loader = new Loader(signal, users, load);
  loader.run();
  /** @type {(label: string, onclick: () => void) => Element} */
  const adder = (label, onclick) => h("div.actions", h("button", { onclick }, icon("plus"), label));
  return [
    section("Users", "People who may sign in.", users, adder("Add user", addUser)),
    section(
      "API tokens",
      [
        "For players, Prometheus and scripts that use the ",
        h("a", { href: `${API}/openapi.json` }, "REST API"),
        ".",
      ],
      tokens,
      adder("Make token", addToken),
    ),
    backupSection(),
  ];
}

/** @type {Page["open"]} */
function open(main, { user, signal }) {
  main.append(
    heading("Access"),
    h("div.columns", user.role === "admin" && administration(signal), user.kind === "user" && ownPassword()),
  );
}

/** @type {Page} */
export default { path: "access", title: "Access", icon: "access", filtered: true, needsCameras: true, open };
