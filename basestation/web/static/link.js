// The site's state every second, and whatever video is being watched. Both come over one
// WebSocket. While that delivers nothing, the state is polled.
//
// Events: "change" for a new state, or for losing the base; "resume" when the base is back, perhaps
// restarted; "step" when the site's clock has been set.

import { API, api, partsOf } from "./api.js";

const SILENCE_MS = 5000;
const OVERDUE_MS = 2500;
const POLL_MS = 1000;
const POLL_TIMEOUT_MS = 10_000;
const CLOCK_SAMPLES = 30;
const STEP_MS = 2000; // less than this may be a message's delay
const TRY_LATER = 1013;

class Link extends EventTarget {
  /** No page opens before the first state has come. */
  site = /** @type {Site} */ (/** @type {unknown} */ (null));
  /** Whether `site` is current. */
  connected = false;
  /** Whether the socket works, and so brings video. */
  streaming = false;
  /** Why the base closed the socket, if it said. */
  refusal = "";
  /** @type {((part: Part) => void) | null} */
  onpart = null;
  /** @type {WebSocket | null} */
  #socket = null;
  #watch = "[]";
  /** @type {number[]} */
  #offsets = [];
  #silence = 0;
  #failures = 0;
  #heard = -Infinity;
  #polling = false;

  /** The base's clock. This device's own may be far off. */
  now() {
    if (this.site.read_only) return this.site.now_ms; // the end of the recording
    return performance.now() + Math.max(...this.#offsets);
  }

  /** @param {{camera: number, format: "h264" | "jpeg", size: number}[]} wishes */
  watch(wishes) {
    const watch = JSON.stringify(wishes);
    if (watch === this.#watch) return;
    this.#watch = watch;
    this.#sendWatch();
  }

  /** @param {number} id */
  camera(id) {
    return this.site.cameras.find((camera) => camera.id === id);
  }

  /** @param {number} id */
  nameOf(id) {
    return this.camera(id)?.name ?? `camera ${id}`;
  }

  /** Show a change at once, instead of within a second. Never rejects. */
  async refresh() {
    await api("GET /site", { timeout: POLL_TIMEOUT_MS }).then(
      (site) => this.#accept(site),
      () => {},
    );
  }

  start() {
    this.#connect();
    setInterval(() => {
      const quiet = performance.now() - this.#heard;
      if (quiet > (this.streaming ? OVERDUE_MS : POLL_MS)) this.#poll();
    }, POLL_MS / 2);
  }

  #connect() {
    this.#expectMore();
    try {
      this.#socket = new WebSocket(`${location.origin.replace("http", "ws")}${API}/live`);
    } catch {
      return; // some browsers refuse at once
    }
    const socket = this.#socket;
    socket.binaryType = "arraybuffer";
    socket.onopen = () => this.#sendWatch();
    socket.onclose = ({ code, reason }) => this.#reconnect(code === TRY_LATER ? reason : "");
    socket.onmessage = ({ data }) => {
      this.#expectMore();
      if (typeof data !== "string") {
        for (const part of partsOf(data)) this.onpart?.(part);
        return;
      }
      // A restart can be so quick that no poll fails.
      const isBack = this.connected && !this.streaming;
      this.streaming = true;
      this.refusal = "";
      this.#failures = 0;
      this.#accept(JSON.parse(data));
      if (isBack) this.dispatchEvent(new Event("resume"));
    };
  }

  async #poll() {
    if (this.#polling) return;
    this.#polling = true;
    const heard = this.#heard;
    const giveUp = () => {
      if (this.#heard !== heard) return;
      this.connected = false;
      this.dispatchEvent(new Event("change"));
    };
    const late = setTimeout(giveUp, OVERDUE_MS);
    await this.refresh(); // leads to the sign-in page if the session has ended
    clearTimeout(late);
    this.#polling = false;
    giveUp();
  }

  /** @param {Site} site */
  #accept(site) {
    const back = this.connected ? this.site.now_ms - site.now_ms : 0;
    this.#heard = performance.now();
    if (back > 0 && back < STEP_MS) return; // overtaken on its way
    const isBack = !this.connected && this.site !== null;
    const stepped = this.#followClock(site.now_ms - this.#heard, back > 0 || isBack);
    this.site = site;
    this.connected = true;
    if (stepped) this.dispatchEvent(new Event("step"));
    this.dispatchEvent(new Event("change"));
    if (isBack) this.dispatchEvent(new Event("resume"));
  }

  /**
   * The message that took least time to arrive tells the clock best.
   * @param {number} offset
   * @param {boolean} afresh whether earlier samples no longer count
   * @returns {boolean} whether the clock has stepped
   */
  #followClock(offset, afresh) {
    const before = Math.max(...this.#offsets);
    this.#offsets = [offset, ...(afresh ? [] : this.#offsets)].slice(0, CLOCK_SAMPLES);
    const recent = this.#offsets.slice(0, 5);
    if (Math.max(...recent) < before - STEP_MS) this.#offsets = recent;
    return before > -Infinity && Math.abs(Math.max(...this.#offsets) - before) > STEP_MS;
  }

  #sendWatch() {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(`{"watch":${this.#watch}}`);
  }

  // A connection that Wi-Fi has dropped can stay open for minutes.
  #expectMore() {
    clearTimeout(this.#silence);
    this.#silence = setTimeout(() => this.#reconnect(""), SILENCE_MS);
  }

  /** @param {string} refusal */
  #reconnect(refusal) {
    clearTimeout(this.#silence);
    if (this.#socket) {
      this.#socket.onclose = this.#socket.onmessage = null;
      this.#socket.close();
    }
    this.streaming = false;
    this.refusal = refusal;
    this.#poll();
    setTimeout(() => this.#connect(), Math.min(5000, 250 * 2 ** this.#failures++));
  }
}

export const link = new Link();
