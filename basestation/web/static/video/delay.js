// How far behind the base's clock the wall plays: as little as keeps every view moving, and the same for all.

const MEMORY_MS = 4000;
const MARGIN_MS = 60; // for the browser to decode a frame and put it on the screen
const LATE_SHARE = 1 / 12; // of batches may come too late: a short halt costs less than seconds of extra delay
const WAIT_FOR_SLOWEST_MS = 800; // a camera that is later than the fastest by more does not hold up the rest
const JITTER_MS = 400; // a batch that was later than the newest by more was a stall, and is not planned for
const OUTAGE_MS = 2500;

export class Delay {
  /** @type {Map<number, {reach: number, needs: {at: number, need: number}[]}>} */
  #cameras = new Map();

  /**
   * A camera's video now reaches `time`. Until this moment, it had to get by on what came before,
   * whose last frame was good for one more interval.
   * @param {number} camera
   * @param {number} time
   * @param {number} now
   * @param {number} interval between its frames
   */
  arrived(camera, time, now, interval) {
    const { reach, needs } = this.#cameras.get(camera) ?? { reach: -Infinity, needs: [] };
    const need =
      Math.abs(time - reach) < OUTAGE_MS ? now - Math.min(time, reach + interval) : now - time + 100;
    this.#cameras.set(camera, {
      reach: time,
      needs: [...needs.filter(({ at }) => now - at < MEMORY_MS), { at: now, need }],
    });
  }

  /**
   * Each camera's delay.
   * @param {number} now
   */
  all(now) {
    /** @type {Map<number, number>} */
    const own = new Map();
    for (const [camera, { needs }] of this.#cameras) {
      const newest = needs[needs.length - 1];
      const usual = needs.map(({ need }) => need).filter((need) => need <= newest.need + JITTER_MS);
      usual.sort((a, b) => b - a);
      if (now - newest.at > MEMORY_MS) this.#cameras.delete(camera);
      else own.set(camera, usual[Math.floor(usual.length * LATE_SHARE)] + MARGIN_MS);
    }
    const limit = Math.min(...own.values()) + WAIT_FOR_SLOWEST_MS;
    const shared = Math.max(...[...own.values()].filter((delay) => delay <= limit));
    return new Map([...own].map(([camera, delay]) => [camera, Math.max(shared, delay)]));
  }
}
