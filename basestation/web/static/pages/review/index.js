// What happened: the events as thumbnails, and one of them playing. The list stays loaded behind that.

import { wholeNumber, withPlace } from "../../address.js";
import { api } from "../../api.js";
import { h, morph } from "../../dom.js";
import { duration, plural } from "../../format.js";
import { icon } from "../../icons.js";
import { link } from "../../link.js";
import { empty, every, pill, report, toast } from "../../widgets.js";
import { Exports } from "../playback/exports.js";
import { Cards } from "./cards.js";
import { EventPlayer } from "./event.js";
import { Feed, MOST, PAGE } from "./feed.js";
import { FilterBar, choicesIn, placeOf, queryOf } from "./filters.js";
import { Overview } from "./overview.js";
import { paddedOf } from "./parts.js";
import { reviewHeading } from "./tabs.js";

/** @import { Choices } from "./filters.js" */

/** @typedef {{id: number, scroll?: number}} Position of a card, and of the list when it was left */

/** @type {Record<string, string>} */
const NOTHING = { unseen: "You have seen everything", kept: "No event is kept from this time" };
const SCROLLED_PX = 300; // below this, new events wait to be asked for, so that no card moves
const WORTH_SAYING_MS = 15_000; // of video that waits for analysis

/** @param {URLSearchParams} query */
const limitIn = (query) => Math.max(PAGE, Math.min(MOST, wholeNumber(query.get("count")) ?? 0));

/** @type {Page["open"]} */
function open(main, { argument, query, remember, user, signal }) {
  /** @type {{player: EventPlayer, leaving: AbortController} | null} */
  let opened = null;
  /** @type {Position | null} The card to bring into view, once it is drawn. */
  let returnTo = { id: Number(query.get("top")) };
  let hasListBehind = false; // in the browser's history
  /** @type {Activity[]} */
  let shown = [];

  const exports = new Exports(signal, { onlyNew: true });
  /** @type {(change: Promise<unknown>) => Promise<unknown>} */
  const follow = (change) => change.then(() => opened?.player.renew(), report);
  /** @type {import("./parts.js").Actions} */
  const actions = {
    keep:
      user.role === "admin" && !link.site.read_only ? (event) => follow(feed.keep(event, !event.kept)) : null,
    toggleSeen: (event) => follow(feed.markSeen(event, !event.seen)),
    save(event) {
      const [from_ms, to_ms] = paddedOf(event);
      exports.start({ from_ms, to_ms, cameras: event.cameras }).catch(report);
    },
  };
  /** @type {(event: Activity) => string} */
  const addressOf = ({ id }) => withPlace(`#/review/${id}`, placeOf(feed.choices));

  const [counts, notes, foot] = [h("div.stats"), h("div.stack"), h("div.stack")];
  const arrivals = h("button.primary.arrivals", { hidden: true, onclick: () => scrollTo(0, 0) });
  const bar = new FilterBar(choose);
  const overview = new Overview(signal, (from, to) => choose({ period: "between", from, to }));
  const cards = new Cards(signal, actions, addressOf);
  const list = h(
    "div.review-list",
    reviewHeading("review", user, counts),
    bar.element,
    overview.element,
    notes,
    arrivals,
    cards.element,
    foot,
  );
  main.append(list, exports.element);

  const feed = new Feed(
    signal,
    choicesIn(query),
    { list: cards.element, counts },
    {
      changed: draw,
      counted() {
        draw();
        if (!opened) overview.show(feed.choices);
      },
      told({ event, replaces }) {
        if (opened && [event.id, ...replaces].includes(opened.player.id)) opened.player.show(event);
      },
    },
  );

  /** @param {Partial<Choices>} change */
  function choose(change) {
    feed.choose({ ...feed.choices, ...change });
    scrollTo(0, 0);
    draw();
  }

  function older() {
    const last = feed.events?.at(-1);
    if (!last || !feed.hasMore) return;
    if (feed.limit < MOST) return feed.extend();
    return choose({ period: "between", from: queryOf(feed.choices).from_ms, to: last.start_ms + 1 });
  }

  function nothing() {
    const { period, camera, zone, label, show } = feed.choices;
    const isNarrowed = period !== "all" || camera !== null || zone || label || show;
    const everything = () => choose(choicesIn(new URLSearchParams({ period: "all" })));
    return empty(
      "review",
      NOTHING[show] ?? "No activity was found",
      h("p.muted", "Whatever moves in front of a camera appears here, with a picture."),
      isNarrowed && h("button", { onclick: everything }, "Show all events"),
    );
  }

  function drawCounts() {
    const { summary, events, choices } = feed;
    const unshown = events?.filter(({ id }) => !cards.elementOf(id)).map(({ start_ms }) => start_ms) ?? [];
    const end = Math.max(0, ...shown.map(({ end_ms }) => end_ms)) + 1;
    const until = Math.min(end, queryOf(choices).to_ms ?? end, ...unshown);
    const markAll = () => feed.markAllSeen(until).catch(report);
    morph(
      counts,
      link.site.synthetic && pill("Synthetic scene", "warn"),
      summary && [
        h(
          "span.stat",
          h("strong", summary.events.toLocaleString()),
          summary.events === 1 ? " event" : " events",
        ),
        h("span.stat", h("strong", summary.unseen.toLocaleString()), " unseen"),
        h(
          "button",
          { onclick: markAll, disabled: !summary.unseen || !events?.length },
          icon("seen"),
          "Mark all seen",
        ),
      ],
    );
    const pending = summary?.pending_ms ?? 0;
    morph(
      notes,
      pending > (link.site.read_only ? 0 : WORTH_SAYING_MS) &&
        h(
          "p.note",
          icon("info"),
          `${duration(Math.max(1000, pending))} of video is still being analysed, so more events may appear.`,
        ),
    );
  }

  function draw() {
    const { events } = feed;
    if (opened) return;
    bar.draw(feed.choices, feed.summary ?? { zones: [], labels: [] });
    cards.element.ariaBusy = `${!events}`;
    if (events) {
      const isHeld = scrollY > SCROLLED_PX && shown.length > 0;
      const held = isHeld
        ? events.filter((event) => !cards.elementOf(event.id) && event.start_ms > shown[0].start_ms)
        : [];
      shown = events.filter((event) => !held.includes(event));
      cards.show(shown);
      arrivals.hidden = !held.length;
      morph(arrivals, plural(held.length, "new event"));
      morph(
        foot,
        !events.length && nothing(),
        feed.hasMore && h("button", { onclick: older }, "Show older events"),
      );
      if (returnTo) restore(returnTo);
      rememberList();
    }
    drawCounts();
  }

  /** @param {Position} place */
  function restore({ id, scroll }) {
    const card = cards.elementOf(id);
    returnTo = null;
    if (scroll === undefined) return card?.scrollIntoView();
    scrollTo(0, scroll);
    card?.querySelector("a")?.focus();
  }

  function rememberList() {
    if (opened || returnTo) return;
    const top = scrollY > SCROLLED_PX && cards.topmost;
    remember({ ...placeOf(feed.choices), count: top && feed.limit > PAGE && feed.limit, top });
  }

  /** @type {import("./event.js").Surroundings["step"]} */
  async function step(event, direction) {
    const indexOf = () => feed.events?.findIndex(({ id }) => id === event.id) ?? -1;
    if (direction < 0 && indexOf() === (feed.events?.length ?? 0) - 1) await older();
    const query = { at_ms: event.start_ms, direction, camera: queryOf(feed.choices).camera };
    // An event from a link may lie outside the list.
    const next =
      indexOf() >= 0
        ? feed.events?.[indexOf() - direction]
        : await api("GET /activity/next", { query, signal }).catch(report);
    if (signal.aborted || opened?.player.id !== event.id) return;
    if (next) location.replace(addressOf(next));
    else if (next === null || indexOf() >= 0)
      toast(`this is the ${direction < 0 ? "earliest" : "latest"} event`);
  }

  function close() {
    if (hasListBehind) history.back();
    else location.replace(withPlace("#/review", placeOf(feed.choices)));
  }

  /**
   * @param {string | undefined} argument
   * @param {URLSearchParams} query
   */
  function show(argument, query) {
    opened?.leaving.abort();
    opened?.player.element.remove();
    opened = null;
    const id = Number(argument);
    if (argument) returnTo = { id, scroll: list.hidden ? (returnTo?.scroll ?? 0) : scrollY };
    list.hidden = Boolean(argument);
    if (!argument) {
      overview.show(feed.choices);
      return draw();
    }
    const leaving = new AbortController();
    const player = new EventPlayer(id, query, leaving.signal, {
      actions,
      step,
      close,
      opened: (event) => event.seen || follow(feed.markSeen(event, true)),
      remember: (place) => remember({ ...placeOf(feed.choices), ...place }),
    });
    opened = { player, leaving };
    list.after(player.element);
    scrollTo(0, 0);
  }

  /** @type {NonNullable<View["navigate"]>} */
  function navigate(argument, query) {
    const choices = choicesIn(query);
    hasListBehind = Boolean(argument) && (hasListBehind || !opened);
    if (JSON.stringify(choices) !== JSON.stringify(feed.choices)) {
      feed.choose(choices, limitIn(query));
      [hasListBehind, returnTo] = [false, { id: Number(query.get("top")) }];
    } else if (!argument && !opened) scrollTo(0, 0);
    show(argument, query);
  }

  every(250, signal, () => {
    if (opened || !feed.events) return;
    if (!arrivals.hidden && scrollY <= SCROLLED_PX) draw();
    const isNearEnd = scrollY > 0 && foot.getBoundingClientRect().top < 2 * innerHeight;
    if (isNearEnd && feed.limit < MOST && feed.events.length >= feed.limit) older();
    rememberList();
  });
  signal.addEventListener("abort", () => opened?.leaving.abort());
  feed.choose(feed.choices, limitIn(query));
  show(argument, query);
  return { navigate };
}

/** @type {Page} */
export default { path: "review", title: "Review", icon: "review", filtered: true, open };
