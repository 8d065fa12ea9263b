// Keeps a part of a page loaded, through lost requests and restarts of the base.

import { isTransient, retryPause, statusOf } from "./api.js";
import { link } from "./link.js";
import { report } from "./widgets.js";

export class Loader {
  #running = false;
  #again = false;

  /**
   * @param {AbortSignal} signal
   * @param {Element} element is dimmed while what it shows could not be renewed
   * @param {() => Promise<unknown>} load fetches and draws whatever is wanted when it is called
   */
  constructor(signal, element, load) {
    this.signal = signal;
    this.element = element;
    this.load = load;
    link.addEventListener("resume", () => this.run(), { signal });
  }

  /** Load, now or after the load that is under way. Never rejects. */
  async run() {
    this.#again = true;
    if (this.#running) return;
    this.#running = true;
    let failures = 0;
    while (this.#again && !this.signal.aborted) {
      this.#again = false;
      try {
        await this.load();
        this.element.toggleAttribute("data-stale", false);
        failures = 0;
      } catch (error) {
        if (this.signal.aborted) break;
        // The banner already says that the base does not answer.
        if (statusOf(error) !== 0 && !this.element.hasAttribute("data-stale")) report(error);
        this.element.toggleAttribute("data-stale", true);
        this.#again ||= isTransient(error);
        await retryPause(failures++);
      }
    }
    this.#running = false;
  }
}
