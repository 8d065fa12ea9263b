// The events that pass the filters, newest first, kept current while the page is open.

import { API, api } from "../../api.js";
import { link } from "../../link.js";
import { Loader } from "../../loader.js";
import { every } from "../../widgets.js";
import { admits, queryOf } from "./filters.js";

export const PAGE = 48;
export const MOST = 480;
const TICK_MS = 1000;
const POLL_MS = 4000; // without the socket, or while old video is still being analysed
const RECHECK_MS = 2000; // after the socket has opened, and so after the first thumbnails
const CHECK_MS = 60_000; // events expire or are seen elsewhere, and a socket can die in silence

/** @typedef {{event: Activity, replaces: number[]}} News */

export class Feed {
  /** @type {Activity[] | null} Null until the first answer for these choices. */
  events = null;
  hasMore = false;
  /** @type {Answer<"GET /activity/summary"> | null} */
  summary = null;
  limit = PAGE;
  /** @type {Set<number>} Those that were changed here stay listed, so that nothing jumps under a finger. */
  #touched = new Set();
  /** @type {(() => void)[] | null} Changes since the list was asked for, which its answer may lack. */
  #meanwhile = null;
  /** @type {WebSocket | null} */
  #socket = null;
  #asked = 0;
  #isCounted = true;
  #list;
  #counts;

  /**
   * @param {AbortSignal} signal
   * @param {import("./filters.js").Choices} choices
   * @param {{list: Element, counts: Element}} elements are dimmed while they cannot be renewed
   * @param {{changed: () => void, counted: () => void, told: (news: News) => void}} listeners
   */
  constructor(signal, choices, elements, listeners) {
    this.signal = signal;
    this.choices = choices;
    this.listeners = listeners;
    this.#list = new Loader(signal, elements.list, () => this.#loadList());
    this.#counts = new Loader(signal, elements.counts, () => this.#loadCounts());
    every(TICK_MS, signal, () => this.#tick());
    signal.addEventListener("abort", () => this.#socket?.close());
    link.addEventListener("resume", () => this.#listen(), { signal });
    link.addEventListener("step", () => this.load(), { signal });
    this.#listen();
  }

  /** @param {import("./filters.js").Choices} choices */
  choose(choices, limit = PAGE) {
    Object.assign(this, { choices, limit, events: null });
    this.#touched.clear();
    return this.load();
  }

  async load() {
    this.#asked = performance.now();
    await Promise.all([this.#list.run(), this.#counts.run()]);
  }

  extend() {
    this.limit = Math.min(MOST, this.limit + PAGE);
    return this.#list.run();
  }

  /**
   * @param {Activity} event
   * @param {boolean} seen
   */
  async markSeen({ id }, seen) {
    await api("POST /activity/seen", { body: { ids: [id], seen } });
    this.#change(id, { seen });
  }

  /**
   * @param {Activity} event
   * @param {boolean} kept
   */
  async keep({ id }, kept) {
    await api("PATCH /activity/events/{event}", { path: { event: id }, body: { kept } });
    this.#change(id, { kept });
  }

  /** @param {number} until so that what has arrived unnoticed stays unseen */
  async markAllSeen(until) {
    const { seen: _, ...filters } = queryOf(this.choices);
    await api("POST /activity/seen", { body: { ...filters, to_ms: until, seen: true } });
    await this.choose(this.choices, this.limit);
  }

  /**
   * @param {number} id
   * @param {Partial<Activity>} change
   */
  #change(id, change) {
    this.#touched.add(id);
    this.#edit((events) => events.map((event) => (event.id === id ? { ...event, ...change } : event)));
    this.#counts.run();
  }

  /** @param {News} news */
  #receive(news) {
    const { event, replaces } = news;
    this.#edit((events) => {
      const others = events.filter(({ id }) => id !== event.id && !replaces.includes(id));
      const isBeyond = this.hasMore && event.start_ms < (events.at(-1)?.start_ms ?? 0);
      const belongs = this.#touched.has(event.id) || (admits(this.choices, event) && !isBeyond);
      return belongs ? [...others, event] : others;
    });
    this.#isCounted = false;
    this.listeners.told(news);
  }

  /** @param {(events: Activity[]) => Activity[]} edit */
  #edit(edit) {
    const apply = () => this.events && this.#hold(edit(this.events));
    this.#meanwhile?.push(apply);
    apply();
    this.listeners.changed();
  }

  /** @param {Activity[]} events */
  #hold(events) {
    this.hasMore ||= events.length > MOST;
    this.events = events.sort((a, b) => b.start_ms - a.start_ms || b.id - a.id).slice(0, MOST);
    this.limit = Math.max(this.limit, this.events.length);
  }

  async #loadList() {
    const { choices, signal } = this;
    this.#meanwhile = [];
    try {
      const query = { ...queryOf(choices), limit: this.limit };
      const { events, cursor } = await api("GET /activity/events", { query, signal });
      if (choices !== this.choices) return;
      const listed = new Set(events.map(({ id }) => id));
      const staying = this.events?.filter(
        (event) => this.#touched.has(event.id) && !listed.has(event.id) && !admits(choices, event),
      );
      this.hasMore = cursor !== null;
      this.#hold([...events, ...(staying ?? [])]);
      for (const apply of this.#meanwhile) apply();
    } finally {
      this.#meanwhile = null;
    }
    this.listeners.changed();
  }

  async #loadCounts() {
    const { choices, signal } = this;
    const { seen: _, ...query } = queryOf(choices);
    this.#isCounted = true;
    const summary = await api("GET /activity/summary", { query, signal });
    if (choices !== this.choices) return;
    this.summary = summary;
    this.listeners.counted();
  }

  #tick() {
    if (document.hidden || !link.connected) return;
    const isTold = this.#socket?.readyState === WebSocket.OPEN || link.site.read_only;
    if (performance.now() - this.#asked > (isTold && !this.summary?.pending_ms ? CHECK_MS : POLL_MS)) {
      if (!this.#socket || this.#socket.readyState === WebSocket.CLOSED) this.#listen();
      this.load();
    } else if (!this.#isCounted) this.#counts.run();
  }

  #listen() {
    this.#socket?.close();
    try {
      this.#socket = new WebSocket(`${location.origin.replace("http", "ws")}${API}/activity/live`);
    } catch {
      return; // some browsers refuse at once
    }
    // The list may have been read before the base began to tell of changes.
    this.#socket.onopen = () => (this.#asked = performance.now() - CHECK_MS + RECHECK_MS);
    this.#socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
  }
}
