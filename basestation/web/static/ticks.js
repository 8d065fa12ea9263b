// The marks along a ruler of time.

import { clock, day } from "./format.js";

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const STEPS = [1, 2, 5, 10, 15, 30]
  .flatMap((n) => [n * SECOND, n * MINUTE])
  .concat(
    [1, 3, 6, 12].map((n) => n * HOUR),
    [1, 2, 7, 30, 90, 360].map((n) => n * DAY),
  )
  .sort((a, b) => a - b);

/**
 * Round times in the browser's time zone. One whose label would be cut off has none.
 * @param {number} from
 * @param {number} to
 * @param {number} width in pixels
 */
export function ticksOf(from, to, width) {
  const scale = width / (to - from);
  /** @param {number} step */
  const room = (step) => (step < MINUTE ? 68 : 56);
  const step = STEPS.find((step) => step * scale >= room(step)) ?? Math.max(...STEPS);
  const zone = new Date(from).getTimezoneOffset() * MINUTE;
  const ticks = [];
  for (let time = Math.ceil((from - zone) / step) * step + zone; time < to; time += step) {
    const isDay = step >= DAY || clock(time) === "00:00:00";
    const label = isDay ? day(time + 2 * HOUR) : clock(time).slice(0, step < MINUTE ? 8 : 5);
    ticks.push({ time, label: (to - time) * scale >= room(step) - 12 ? label : "" });
  }
  return ticks;
}
