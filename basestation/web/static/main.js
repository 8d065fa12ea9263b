// The frame around the pages: navigation, alerts and the account.

import { rememberer } from "./address.js";
import { drawBanners } from "./alerts.js";
import { api, retryPause, toSignIn } from "./api.js";
import { clockButton } from "./clock.js";
import { find, h, morph } from "./dom.js";
import { sentence } from "./format.js";
import { icon } from "./icons.js";
import { link } from "./link.js";
import { PAGES } from "./pages/index.js";
import { iconButton, report } from "./widgets.js";

const main = find("main");
const user = await whoAmI();
const isAdmin = user.role === "admin";
/** @type {{page: Page, view: View, leaving: AbortController} | null} */
let open = null;

async function whoAmI() {
  for (let failures = 0; ; failures++) {
    try {
      return await api("GET /session", { timeout: 10_000 });
    } catch {
      drawBanners(false);
      await retryPause(failures);
    }
  }
}

/** The pages that can work for this user on this site. The first is where the dashboard opens. */
const usablePages = () =>
  PAGES.filter((page) => (page.filtered || !user.cameras) && !(page.needsCameras && link.site.read_only));

/** @returns {void} */
function route() {
  const [path, search] = location.hash.slice(2).split("?");
  const [name, argument] = path.split("/");
  const pages = usablePages();
  const page = pages.find((page) => page.path === name);
  if (!page) {
    history.replaceState(null, "", `#/${pages.find((page) => !page.when && !page.under)?.path}`);
    return route();
  }
  const query = new URLSearchParams(search);
  if (open?.page === page && open.view.navigate) return open.view.navigate(argument, query);
  if (open) main.focus({ preventScroll: true });
  open?.leaving.abort();
  document.querySelector("dialog")?.close();
  main.replaceChildren();
  main.className = page.path;
  scrollTo(0, 0);
  const leaving = new AbortController();
  const { signal } = leaving;
  const view = page.open(main, { user, argument, query, remember: rememberer(signal), signal }) ?? {};
  open = { page, view, leaving };
  draw();
}

/** @returns {void} */
function draw() {
  const { site } = link;
  const isWrong = drawBanners(isAdmin);
  main.toggleAttribute("data-disconnected", !link.connected);
  if (!link.site) return;
  if (!open) return route();
  document.title = `${isWrong ? "⚠ " : ""}${open.page.title} · ${site.title}`;
  morph(find("#title"), site.title);
  morph(
    find("#pages"),
    usablePages()
      .filter((page) => !page.under && (page.when?.(site) ?? true))
      .map((page) =>
        h(
          "a",
          {
            href: `#/${page.path}`,
            "aria-current": page.path === (open?.page.under ?? open?.page.path) && "page",
          },
          icon(page.icon),
          h("span", page.title),
        ),
      ),
  );
  morph(find("#clock"), clockButton(isAdmin));
  open.view.update?.(site);
}

function switchTheme() {
  const next = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  const followsSystem = matchMedia(`(prefers-color-scheme: ${next})`).matches;
  if (followsSystem) localStorage.removeItem("theme");
  else localStorage.setItem("theme", next);
  dispatchEvent(new Event("themechange"));
}

const signOut = () => api("DELETE /session").then(toSignIn, report);

find("#account").append(
  h("span.who", h("strong", user.name), h("span.muted.small", sentence(user.role))),
  iconButton("theme", "Switch between light and dark", switchTheme, { class: "quiet" }),
  iconButton("leave", "Sign out", signOut, { class: "quiet" }),
);
addEventListener("hashchange", () => link.site && route());
link.addEventListener("change", draw);
link.addEventListener("resume", async () => {
  // The base closes the socket of someone whose rights have changed.
  const now = await api("GET /session").catch(() => user);
  if (JSON.stringify(now) !== JSON.stringify(user)) location.reload();
});
link.start();
