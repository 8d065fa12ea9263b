// Plays fragmented MP4 through Media Source Extensions, at a time that someone else dictates.

const Source = window.ManagedMediaSource ?? window.MediaSource;
export const playsVideo = Boolean(Source?.isTypeSupported('video/mp4; codecs="avc1.42C028"'));

const KEEP_SECONDS = 12;
const MAX_WAITING = 64;
const SEEK_BEYOND_SECONDS = 0.5;

/** @param {Part["body"]} header */
function mimeOf(header) {
  const at = String.fromCharCode(...header).indexOf("avcC") + 5;
  const digits = [...header.subarray(at, at + 3)].map((byte) => byte.toString(16).padStart(2, "0"));
  return `video/mp4; codecs="avc1.${digits.join("")}"`;
}

/** All times are capture times in milliseconds. */
export class Player {
  zero = 0; // the capture time at the video's own time zero
  newest = -Infinity;
  /** @type {MediaSource | null} */
  #source = null;
  /** @type {SourceBuffer | null} */
  #buffer = null;
  /** @type {((buffer: SourceBuffer) => void)[]} */
  #waiting = [];
  /** @type {string | null} */
  #track = null;
  /** @type {{origin: number, body: Part["body"]} | null} */
  #newHeader = null; // until its first fragment has come
  #jump = { began: 0, ended: 0 };

  /** @param {HTMLVideoElement} video */
  constructor(video) {
    this.video = Object.assign(video, { muted: true, playsInline: true, disableRemotePlayback: true });
    video.onerror = () => this.reset(); // the next key frame starts it again
    video.onseeked = () => (this.#jump.ended = performance.now());
  }

  /** The capture time of the picture on the screen. */
  get time() {
    const { readyState, seeking, currentTime } = this.video;
    return this.#buffer && readyState >= 2 && !seeking
      ? Math.min(this.newest, this.zero + currentTime * 1000)
      : null;
  }

  /**
   * @param {number} origin
   * @param {Part["body"]} body
   */
  header(origin, body) {
    const track = `${origin} ${body.join()}`;
    if (track === this.#track) return;
    if (!this.#source) this.#open(origin, mimeOf(body));
    this.#track = track;
    this.#newHeader = { origin, body };
    this.#enqueue((buffer) => {
      buffer.timestampOffset = (origin - this.zero) / 1000;
      buffer.appendBuffer(body);
    });
  }

  /**
   * @param {number} time
   * @param {Part["body"]} body
   */
  fragment(time, body) {
    if (!this.#source) return;
    const header = this.#newHeader;
    if (time < this.newest - (header ? 0 : 3000)) {
      this.reset(); // the base's clock was set back
      if (!header) return;
      this.header(header.origin, header.body);
    }
    this.#newHeader = null;
    this.newest = time;
    this.#enqueue((buffer) => buffer.appendBuffer(body));
  }

  /**
   * Call often. Small errors are made up by speed, which nobody sees, and large ones by a jump.
   * @param {number} time
   */
  steer(time, speed = 1) {
    const { video } = this;
    const ranges = video.buffered;
    if (!ranges.length || video.seeking) return;
    let range = ranges.length - 1;
    const wanted = (time - this.zero) / 1000;
    while (range > 0 && ranges.start(range) > wanted) range--;
    const target = Math.max(ranges.start(range), Math.min(wanted, ranges.end(range) - 0.01));
    const error = (target - video.currentTime) / speed;
    const outside = video.currentTime < ranges.start(range) - 0.001;
    if (outside || Math.abs(error) > (wanted < target ? 0.2 * SEEK_BEYOND_SECONDS : this.#tolerance())) {
      this.#jump.began = performance.now();
      video.currentTime = target;
    }
    if (wanted < target) return video.pause();
    const correction = Math.abs(error) < 0.004 ? 0 : Math.max(-0.7, Math.min(1, error * 5));
    video.playbackRate = Math.min(16, speed * (1 + correction));
    if (video.paused) video.play().catch(() => {});
    const old = video.currentTime - KEEP_SECONDS * Math.max(1, speed);
    if (ranges.start(0) < old - KEEP_SECONDS && !this.#waiting.length)
      this.#enqueue((buffer) => buffer.remove(0, old));
  }

  reset() {
    if (!this.#source) return;
    URL.revokeObjectURL(this.video.src);
    this.video.removeAttribute("src");
    this.video.load();
    this.#source = this.#buffer = this.#track = null;
    this.#waiting = [];
    this.newest = -Infinity;
  }

  // A slow device lands late by as long as its jump took. If it jumped again for that, it would never play.
  #tolerance() {
    const took = Math.max(0, this.#jump.ended - this.#jump.began);
    return SEEK_BEYOND_SECONDS + (performance.now() - this.#jump.ended < 3 * took ? took / 1000 : 0);
  }

  /**
   * @param {number} origin
   * @param {string} mime
   */
  #open(origin, mime) {
    const source = new Source();
    this.#source = source;
    this.zero = origin;
    this.video.dataset.zero = `${origin}`; // for measuring from outside
    const onopen = () => {
      if (source !== this.#source) return;
      this.#buffer = source.addSourceBuffer(mime);
      this.#buffer.onupdateend = () => this.#drain();
      this.#drain();
    };
    source.addEventListener("sourceopen", onopen, { once: true });
    this.video.src = URL.createObjectURL(source);
  }

  /** @param {(buffer: SourceBuffer) => void} step */
  #enqueue(step) {
    if (this.#waiting.push(step) > MAX_WAITING) this.reset();
    else this.#drain();
  }

  #drain() {
    if (!this.#buffer || this.#buffer.updating) return;
    try {
      this.#waiting.shift()?.(this.#buffer);
    } catch {
      this.reset();
    }
  }
}
