// How far behind the base's clock the wall plays: as little as keeps every view moving, and the same for all.

const MEMORY_MS = 3000;
const MARGIN_MS = 30;
const WAIT_FOR_SLOWEST_MS = 800; // a camera that is later than the fastest by more does not hold up the rest
const JITTER_MS = 700; // a batch that was later than the newest by more was a stall, and is not planned for
const OUTAGE_MS = 2500;

export class Delay {
  /** @type {Map<number, {reach: number, needs: {at: number, need: number}[]}>} */
  #cameras = new Map();

  /**
   * A camera's video now reaches `time`. Until this moment, it had to get by on what came before.
   * @param {number} camera
   * @param {number} time
   * @param {number} now
   */
  arrived(camera, time, now) {
    const { reach, needs } = this.#cameras.get(camera) ?? { reach: -Infinity, needs: [] };
    const need = Math.abs(time - reach) < OUTAGE_MS ? now - reach : now - time + 200;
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
      if (now - newest.at > MEMORY_MS) this.#cameras.delete(camera);
      else own.set(camera, Math.max(...usual) + MARGIN_MS);
    }
    const limit = Math.min(...own.values()) + WAIT_FOR_SLOWEST_MS;
    const shared = Math.max(...[...own.values()].filter((delay) => delay <= limit));
    return new Map([...own].map(([camera, delay]) => [camera, Math.max(shared, delay)]));
  }
}
