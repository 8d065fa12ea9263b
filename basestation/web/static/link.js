// The page's one WebSocket: the site's state every second, and whatever video is being watched.

import { API, api, partsOf } from "./api.js";

const SILENCE_MS = 5000;
const CLOCK_SAMPLES = 30;

class Link extends EventTarget {
  site = null;
  connected = false;
  refusal = "";
  onpart = null;
  #socket = null;
  #watch = "[]";
  #offsets = [];
  #silence = 0;
  #failures = 0;

  /** The base's clock. This device's own may be far off. */
  now() {
    return performance.now() + Math.max(...this.#offsets);
  }

  watch(wishes) {
    const watch = JSON.stringify(wishes);
    if (watch === this.#watch) return;
    this.#watch = watch;
    this.#sendWatch();
  }

  camera(id) {
    return this.site.cameras.find((camera) => camera.id === id);
  }

  nameOf(id) {
    return this.camera(id)?.name ?? `camera ${id}`;
  }

  /** Show a change at once, instead of within a second. */
  async refresh() {
    this.#accept(await api("/site"));
  }

  connect() {
    const socket = (this.#socket = new WebSocket(`${location.origin.replace("http", "ws")}${API}/live`));
    socket.binaryType = "arraybuffer";
    socket.onopen = () => this.#sendWatch();
    socket.onclose = ({ code, reason }) => this.#reconnect(code === 1013 ? reason : "");
    socket.onmessage = ({ data }) => {
      this.#expectMore();
      if (typeof data !== "string") {
        for (const part of partsOf(data)) this.onpart?.(part);
        return;
      }
      const site = JSON.parse(data);
      // The message that took least time to arrive tells the clock best.
      this.#offsets = [site.now_ms - performance.now(), ...(this.connected ? this.#offsets : [])].slice(0, CLOCK_SAMPLES);
      this.connected = true;
      this.#failures = 0;
      this.#accept(site);
    };
    this.#expectMore();
  }

  #accept(site) {
    if (this.site && site.now_ms < this.site.now_ms && this.site.now_ms - site.now_ms < 2000) return;
    this.site = site;
    this.dispatchEvent(new Event("change"));
  }

  #sendWatch() {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(`{"watch":${this.#watch}}`);
  }

  // A connection that Wi-Fi has dropped can stay open for minutes.
  #expectMore() {
    clearTimeout(this.#silence);
    this.#silence = setTimeout(() => this.#reconnect(""), SILENCE_MS);
  }

  #reconnect(refusal) {
    clearTimeout(this.#silence);
    this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
    this.connected = false;
    this.refusal = refusal;
    this.dispatchEvent(new Event("change"));
    api("/session").catch(() => {}); // leads to the sign-in page if the session has ended
    setTimeout(() => this.connect(), Math.min(5000, 250 * 2 ** this.#failures++));
  }
}

export const link = new Link();
