// The frame around the pages: navigation, alerts and the account.

import { api, toSignIn } from "./api.js";
import { h, morph } from "./dom.js";
import { sentence } from "./format.js";
import { icon } from "./icons.js";
import { link } from "./link.js";
import { PAGES } from "./pages/index.js";
import { iconButton, report } from "./widgets.js";

const main = document.querySelector("main");
const user = await api("/session");
const pages = PAGES.filter((page) => page.filtered || !user.cameras);
let open = null;

function route() {
  const [path, query] = location.hash.slice(2).split("?");
  const [name, argument] = path.split("/");
  const page = pages.find((page) => page.path === name) ?? pages[0];
  if (open?.page === page && open.view.navigate) return open.view.navigate(argument);
  if (open) main.focus({ preventScroll: true });
  open?.leaving.abort();
  document.querySelector("dialog")?.close();
  main.replaceChildren();
  main.className = page.path;
  scrollTo(0, 0);
  const leaving = new AbortController();
  const view = page.open(main, { user, argument, query: new URLSearchParams(query), signal: leaving.signal }) ?? {};
  open = { page, view, leaving };
  draw();
}

function alerts({ alerts }) {
  if (!link.connected) return [{ text: link.refusal || "No connection to the base station. Trying again…" }];
  const offline = alerts.filter((alert) => alert.kind === "offline");
  const others = alerts.filter((alert) => alert.kind !== "offline").slice(0, 3);
  if (offline.length > 1) return [{ text: `${offline.length} cameras are offline`, href: "#/cameras" }, ...others];
  return [...offline.map((alert) => ({ ...alert, href: `#/cameras/${alert.camera}` })), ...others];
}

function draw() {
  const site = link.site ?? { alerts: [] };
  const raised = alerts(site);
  morph(
    document.getElementById("alerts"),
    raised.map(({ text, href }) => h("p", icon("alert"), h("span", href ? text : sentence(text)), href && h("a", { href }, "Details"))),
  );
  if (!link.site) return;
  if (!open) return route();
  document.title = `${raised.length ? "⚠ " : ""}${open.page.title} · ${site.title}`;
  morph(document.getElementById("title"), site.title);
  morph(
    document.getElementById("pages"),
    pages.filter((page) => page.when?.(site) ?? true).map((page) =>
      h("a", { href: `#/${page.path}`, "aria-current": page === open.page && "page" }, icon(page.icon), h("span", page.title)),
    ),
  );
  open.view.update?.(site);
}

function switchTheme() {
  const next = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  const followsSystem = matchMedia(`(prefers-color-scheme: ${next})`).matches;
  if (followsSystem) localStorage.removeItem("theme");
  else localStorage.setItem("theme", next);
  dispatchEvent(new Event("themechange"));
}

const signOut = () => api("/session", { method: "DELETE" }).then(toSignIn, report);

document.getElementById("account").append(
  h("span.who", h("strong", user.name), h("span.muted.small", sentence(user.role))),
  iconButton("theme", "Switch between light and dark", switchTheme, { class: "quiet" }),
  iconButton("leave", "Sign out", signOut, { class: "quiet" }),
);
addEventListener("hashchange", () => link.site && route());
link.addEventListener("change", draw);
link.connect();
