const SHORT_DATE = new Intl.DateTimeFormat([], { weekday: "short", day: "numeric", month: "short" });
const FULL_DATE = new Intl.DateTimeFormat([], { dateStyle: "medium" });

/**
 * @param {number} value
 * @param {string[]} units
 */
function scaled(value, units) {
  const step = Math.min(units.length - 1, Math.max(0, Math.floor(Math.log10(Math.round(value) || 1) / 3)));
  const number = value / 1000 ** step;
  return `${number.toFixed(step === 0 || number >= 100 ? 0 : number >= 10 ? 1 : 2)} ${units[step]}`;
}

/** @param {number} value */
export const bitRate = (value) => scaled(value, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]);
/** @param {number} value */
export const bytes = (value) => scaled(value, ["B", "kB", "MB", "GB", "TB"]);
/** @param {number} share */
export const percent = (share, digits = 0) => `${(share * 100).toFixed(digits)}%`;
/** @param {string} text */
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
/** @type {(count: number, noun: string) => string} */
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} ms */
export function duration(ms) {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 100) return `${seconds} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/** @param {number} ms To a hundredth of a second, as for a clip. */
export function exactDuration(ms) {
  const seconds = Math.round(ms / 10) / 100;
  if (seconds < 60) return `${seconds} s`;
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const rest = Number((seconds % 60).toFixed(2));
  return [hours && `${hours} h`, minutes && `${minutes} min`, rest && `${rest} s`].filter(Boolean).join(" ");
}

/**
 * After the site's clock was set back, what has happened may lie ahead of it.
 * @param {number} time
 * @param {number} now
 */
export const ago = (time, now) =>
  time > now + 2000 ? `${longDay(time)} ${clock(time)}` : `${duration(now - time)} ago`;

/**
 * In the browser's time zone, as a datetime-local input takes it.
 * @param {number} ms
 */
export const localTime = (ms) =>
  new Date(ms - new Date(ms).getTimezoneOffset() * 60000).toISOString().slice(0, 19);
/** @param {number} ms */
export const clock = (ms) => localTime(ms).slice(11);
/** @param {number} ms */
export const preciseClock = (ms) => `${clock(ms)}.${String(Math.floor(ms) % 1000).padStart(3, "0")}`;
/** @param {number} ms */
export const preciseLocalTime = (ms) => `${localTime(ms).slice(0, 11)}${preciseClock(ms)}`;
/** @param {number} ms */
export const day = (ms) => new Date(ms).toLocaleDateString([], { day: "numeric", month: "short" });
/**
 * "Today", "Yesterday" or a short date.
 * @param {number} time
 * @param {number} now
 */
export function dayName(time, now) {
  const [then, today] = [time, now].map((ms) => new Date(ms).setHours(0, 0, 0, 0));
  const days = Math.round((today - then) / 86_400_000);
  return ["Today", "Yesterday"][days] ?? (Math.abs(days) < 300 ? SHORT_DATE : FULL_DATE).format(time);
}

/** @param {number} ms */
export const longDay = (ms) => new Date(ms).toLocaleDateString([], { dateStyle: "full" });
