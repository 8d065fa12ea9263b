// Moves all tiles through the recording on one clock.

import { JPEG, isTransient, partsOf, pause, request, retryPause, statusOf } from "../api.js";
import { link } from "../link.js";
import { longestHoldMs } from "../modes.js";
import { playsVideo } from "./player.js";

const FASTEST_VIDEO = 8; // beyond this, single pictures are cheaper
const SETTLED_MS = 1500; // the newest video may still be on its way
const AHEAD_WINDOWS = 2;
const PICTURE_INTERVAL_MS = 120;
const RESTING_MS = 400; // a drag that stops for this long gets the exact frame
const DRAG_LEEWAY_MS = 300_000; // meanwhile, a picture from this long before will do

export class Transport {
  position = 0;
  playing = false;
  speed = 1;
  scrubbing = false;
  /** Whether a request was lost, and is being tried again. */
  failing = false;
  #failures = 0;
  #loaded = 0;
  /** @type {AbortController | null} */
  #run = null;
  #lastTick = 0;
  #lastAsked = 0;
  /** @type {{steps: number} | null} */
  #wanted = null;
  #busy = false;
  /** @type {Part[]} */
  #stills = []; // loaded, and waiting for their time

  /**
   * @param {import("./wall.js").Wall} wall
   * @param {AbortSignal} signal
   * @param {(error: unknown) => void} report
   */
  constructor(wall, signal, report) {
    this.wall = wall;
    this.signal = signal;
    this.report = report;
    signal.addEventListener("abort", () => this.#stopVideo());
  }

  /** Whether the tiles do not show `position` yet. */
  get loading() {
    return this.#run ? this.position >= this.#loaded : this.#busy && !this.playing;
  }

  /** Playing waits here for the cameras. A recording may also lie ahead of a clock that was set back. */
  get #edge() {
    const now = link.now();
    const held = Math.max(0, ...link.site.cameras.map(longestHoldMs));
    return link.site.read_only || this.position > now ? Infinity : now - SETTLED_MS - held;
  }

  /**
   * Resolves to whether to try again.
   * @param {unknown} error
   */
  async #recover(error) {
    const again = isTransient(error);
    if (statusOf(error) !== 0 && !this.failing) this.report(error);
    this.failing = again;
    if (again) await retryPause(this.#failures++);
    else this.playing = false;
    return again;
  }

  #answered() {
    this.failing = false;
    this.#failures = 0;
  }

  /** @param {number} time */
  seek(time) {
    this.position = Math.max(0, Math.round(time));
    this.#restart();
  }

  /** @param {boolean} playing */
  play(playing, speed = this.speed) {
    Object.assign(this, { playing, speed });
    this.#restart();
  }

  /** @param {number} direction */
  step(direction) {
    this.playing = false;
    this.#stopVideo();
    this.#showPictures(direction);
  }

  tick() {
    const now = performance.now();
    const elapsed = Math.min(250, now - this.#lastTick);
    this.#lastTick = now;
    if (!this.playing) return;
    const limit = this.#run ? this.#loaded : this.failing ? this.position : this.#edge;
    const before = this.position;
    this.position = Math.max(before, Math.min(limit, before + elapsed * this.speed));
    this.#showStills();
    if (this.#run) for (const tile of this.wall.tiles.values()) tile.steer(this.position, this.speed);
    else if (!this.#busy && now - this.#lastAsked > PICTURE_INTERVAL_MS) this.#showPictures(0);
  }

  #showStills() {
    const due = this.#stills.filter(({ time }) => time <= this.position);
    this.#stills = this.#stills.filter(({ time }) => time > this.position);
    for (const part of due) {
      const tile = this.wall.tiles.get(part.camera);
      if (!tile || tile.time === part.time) continue;
      tile.freeze();
      tile.feed(part);
    }
  }

  #restart() {
    this.#stopVideo();
    if (this.playing && playsVideo && this.speed <= FASTEST_VIDEO) {
      this.#run = new AbortController();
      this.#loadVideo(this.#run.signal);
    } else this.#showPictures(0);
  }

  #stopVideo() {
    this.#run?.abort();
    this.#run = null;
    this.#stills = [];
    for (const tile of this.wall.tiles.values()) tile.freeze();
  }

  #query() {
    const { tiles, enlarged } = this.wall;
    // Steps follow the first.
    const camera = [...tiles.keys()].sort((a, b) => Number(b === enlarged) - Number(a === enlarged));
    return { camera, size: Math.max(...[...tiles.values()].map((tile) => tile.side)) };
  }

  /** @param {AbortSignal} signal */
  async #loadVideo(signal) {
    const span = 1000 * Math.max(1, this.speed);
    this.#loaded = Math.round(this.position);
    while (!signal.aborted) {
      const [from_ms, to_ms] = [this.#loaded, this.#loaded + span];
      if (from_ms > this.position + AHEAD_WINDOWS * span || to_ms > this.#edge) {
        await pause(100);
        continue;
      }
      try {
        const spacing_ms = this.speed > 1 ? 30 * this.speed : 0;
        const query = { ...this.#query(), from_ms, to_ms, spacing_ms };
        const response = await request("GET /playback/video", { query, signal });
        const parts = partsOf(await response.arrayBuffer());
        if (signal.aborted) return;
        this.#answered();
        for (const part of parts) {
          if (part.kind === JPEG) this.#stills.push(part);
          else this.wall.tiles.get(part.camera)?.feed(part);
        }
        this.#loaded = to_ms;
      } catch (error) {
        if (!signal.aborted && !(await this.#recover(error))) this.#stopVideo();
      }
    }
  }

  // One request at a time, and always for the latest wish, so that scrubbing builds no queue.
  /** @param {number} step */
  async #showPictures(step) {
    this.#wanted = { steps: step ? Math.max(-3, Math.min(3, (this.#wanted?.steps ?? 0) + step)) : 0 };
    if (this.#busy) return;
    this.#busy = true;
    while (this.#wanted && this.wall.tiles.size && !this.#run && !this.signal.aborted) {
      const step = Math.sign(this.#wanted.steps);
      this.#wanted = Math.abs(this.#wanted.steps) > 1 ? { steps: this.#wanted.steps - step } : null;
      try {
        await (step ? this.#fetchPictures({ step }) : this.#approach());
      } catch (error) {
        if (this.signal.aborted) break;
        if (await this.#recover(error)) this.#wanted ??= { steps: step };
        else for (const tile of this.wall.tiles.values()) tile.clear(); // they are not of this time
      }
    }
    this.#wanted = null;
    this.#busy = false;
  }

  // The exact frame may take a second to decode, so that of a checkpoint shortly before it comes first.
  async #approach() {
    const isRacing = () => this.playing && this.speed > FASTEST_VIDEO;
    const leeway = this.scrubbing || isRacing() ? { rough_ms: DRAG_LEEWAY_MS } : {};
    if (await this.#fetchPictures({ rough: true, ...leeway })) return;
    while (this.scrubbing && !this.#wanted && performance.now() - this.#lastAsked < RESTING_MS)
      await pause(20);
    if (!this.#wanted && !this.#run && !isRacing()) await this.#fetchPictures({});
  }

  /**
   * Resolves to whether the pictures are of the time that was asked for.
   * @param {{step?: number, rough?: boolean, rough_ms?: number}} how
   */
  async #fetchPictures(how) {
    const asked = this.position;
    this.#lastAsked = performance.now();
    const query = { ...this.#query(), at_ms: Math.round(asked), ...how };
    const response = await request("GET /playback/pictures", { query, signal: this.signal });
    const parts = [...partsOf(await response.arrayBuffer())];
    const bitmaps = await Promise.all(
      parts.map(({ camera, body }) => this.wall.tiles.get(camera)?.decode(body)),
    );
    this.#answered();
    if (this.#run) return false;
    const shown = Number(response.headers.get("X-Time-Ms"));
    if (how.step && this.position === asked) this.position = shown;
    // Painted together, so that the views never show different instants.
    for (const [camera, tile] of this.wall.tiles) {
      const index = parts.findIndex((part) => part.camera === camera);
      if (index < 0) tile.clear();
      else tile.paint(parts[index].time, bitmaps[index]);
    }
    return shown === query.at_ms;
  }
}
