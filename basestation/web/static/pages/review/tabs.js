// The heading that Review shares with its settings.

import { h } from "../../dom.js";
import { link } from "../../link.js";

/** @type {{path: string, title: string, isOffered(user: Schema["Identity"]): boolean}[]} */
const TABS = [
  { path: "review", title: "Events", isOffered: () => true },
  { path: "zones", title: "Zones", isOffered: () => !link.site.read_only },
  { path: "storage", title: "Storage", isOffered: (user) => !link.site.read_only && !user.cameras },
  {
    path: "notifications",
    title: "Notifications",
    isOffered: (user) => !link.site.read_only && user.role === "admin",
  },
];

/**
 * @param {string} current the open page's path
 * @param {Schema["Identity"]} user
 * @param {Child[]} tools
 */
export function reviewHeading(current, user, ...tools) {
  const tabs = TABS.filter((tab) => tab.isOffered(user)).map(({ path, title }) =>
    h("a", { href: `#/${path}`, "aria-current": path === current && "page" }, title),
  );
  return h(
    "div.heading.tabbed",
    h("h1", "Review"),
    tabs.length > 1 && h("nav.tabs", { "aria-label": "Review" }, tabs),
    tools,
  );
}
