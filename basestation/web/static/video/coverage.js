// Where the recording goes on after a time at which no camera has video.

import { api } from "../api.js";

const NEAR_MS = 250;
const REACHES_MS = [120_000, 86_400_000, Infinity];
const FRESH_MS = 3000; // a camera that was cut off fills its gap later

/**
 * The recorded spans around and after a time: far enough to hold the next one, if there is any.
 * @param {number} time
 * @param {number} last the end of the recording
 * @param {AbortSignal} signal
 * @returns {Promise<{from_ms: number, to_ms: number}[]>}
 */
async function spansFrom(time, last, signal) {
  const from_ms = Math.max(0, Math.round(time - NEAR_MS));
  for (const reach of REACHES_MS) {
    const to_ms = Math.max(from_ms, Math.min(from_ms + reach, last)) + 1;
    const { cameras } = await api("GET /timeline", { query: { from_ms, to_ms, buckets: 1 }, signal });
    const spans = cameras.flatMap((lane) => lane.spans).filter(({ kind }) => kind === "recorded");
    if (to_ms > last || spans.some((span) => span.to_ms > time + NEAR_MS)) return spans;
  }
  return [];
}

export class Coverage {
  /** @type {{from_ms: number, to_ms: number}[]} */
  #spans = [];
  #from = Infinity;
  #asked = -Infinity;
  #busy = false;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    this.signal = signal;
  }

  /**
   * If no camera has video at this time, the next time at which one has. Null until that is known.
   * @param {number} time
   * @param {number} last the end of the recording
   * @returns {number | null}
   */
  afterGap(time, last) {
    const ahead = time < this.#from ? [] : this.#spans.filter((span) => span.to_ms + NEAR_MS >= time);
    const age = performance.now() - this.#asked;
    if (time < last && age > (ahead.length ? FRESH_MS : 300)) this.#load(time, last);
    const next = ahead.reduce((first, span) => Math.min(first, span.from_ms), Infinity);
    return ahead.length && next > time + NEAR_MS ? next : null;
  }

  /**
   * @param {number} time
   * @param {number} last
   */
  async #load(time, last) {
    if (this.#busy) return;
    this.#busy = true;
    try {
      this.#spans = await spansFrom(time, last, this.signal);
      this.#from = time;
    } catch {
      // Playing asks again.
    }
    this.#asked = performance.now();
    this.#busy = false;
  }
}
