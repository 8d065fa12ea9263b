// A camera's live picture, with what the detector makes of it.

import { api, request, statusOf } from "../../api.js";
import { contextOf, h, morph } from "../../dom.js";
import { link } from "../../link.js";
import { every, pill } from "../../widgets.js";

const POLL_MS = 350;
const SIDE = 1280;
const SNAPSHOT_AFTER_MS = 1500; // without a picture from the socket
const MATCH_MS = 2500; // a finding that is further from the picture is not drawn on it
const INKS = { cell: "#ffd23f55", unsure: "#ffd23f", active: "#ff453a" };

export class Preview {
  #picture = h("canvas", { width: 16, height: 9, "aria-hidden": "true" });
  #findings = h("canvas.findings", { "aria-hidden": "true" });
  element = h("div.scene", this.#picture, this.#findings);
  state = h("div.stats", { role: "status" });
  /** @type {Answer<"GET /activity/cameras/{camera}/preview"> | null} */
  #analysis = null;
  #time = 0;
  #painted = -Infinity;
  #busy = false;
  isEnabled = true;

  /**
   * @param {number} camera
   * @param {AbortSignal} signal
   */
  constructor(camera, signal) {
    this.camera = camera;
    this.signal = signal;
    link.onpart = (part) =>
      part.camera === camera && this.#paint(part.time, new Blob([part.body])).catch(() => {});
    signal.addEventListener("abort", () => {
      link.onpart = null;
      link.watch([]);
    });
    every(POLL_MS, signal, () => this.#poll());
    this.#poll();
  }

  async #poll() {
    const { camera, signal } = this;
    link.watch(document.hidden ? [] : [{ camera, format: "jpeg", size: SIDE }]);
    if (this.#busy || document.hidden) return;
    this.#busy = true;
    try {
      if (performance.now() - this.#painted > SNAPSHOT_AFTER_MS) await this.#snapshot();
      this.#analysis = await api("GET /activity/cameras/{camera}/preview", {
        path: { camera },
        signal,
        timeout: 5000,
      });
    } catch {
      this.#analysis = null; // the next poll tries again
    }
    this.#busy = false;
    this.#draw();
  }

  async #snapshot() {
    const { camera, signal } = this;
    const about = link.camera(camera);
    if (this.#time >= (about?.last_frame_ms ?? 0)) return;
    try {
      const response = await request("GET /cameras/{camera}/snapshot.jpg", {
        path: { camera },
        query: { size: SIDE },
        signal,
      });
      await this.#paint(Number(response.headers.get("X-Capture-Time-Ms")), await response.blob());
    } catch (error) {
      if (statusOf(error) !== 404) throw error;
    }
  }

  /**
   * @param {number} time
   * @param {Blob} jpeg
   */
  async #paint(time, jpeg) {
    const bitmap = await createImageBitmap(jpeg);
    const { width, height } = bitmap;
    contextOf(Object.assign(this.#picture, { width, height })).drawImage(bitmap, 0, 0);
    bitmap.close();
    this.element.style.setProperty("--shape", `${width / height}`);
    [this.#time, this.#painted] = [time, performance.now()];
    this.#draw();
  }

  #draw() {
    const { columns = 1, rows = 1, samples = [] } = this.#analysis ?? {};
    /** @param {{time_ms: number}} sample */
    const distance = ({ time_ms }) => Math.abs(time_ms - this.#time);
    const isOnline = link.connected && link.camera(this.camera)?.online;
    const near = isOnline && this.isEnabled ? samples.filter((sample) => distance(sample) < MATCH_MS) : [];
    const sample = near.sort((a, b) => distance(a) - distance(b)).at(0);
    const [width, height] = [this.element.clientWidth, this.element.clientHeight].map((side) =>
      Math.round(side * devicePixelRatio),
    );
    const pen = contextOf(Object.assign(this.#findings, { width, height }));
    Object.assign(pen, { fillStyle: INKS.cell, lineWidth: 2 * devicePixelRatio });
    const [across, down] = [width / columns, height / rows];
    for (const cell of sample?.cells ?? [])
      pen.fillRect((cell % columns) * across, Math.floor(cell / columns) * down, across - 1, down - 1);
    for (const {
      box: [left, top, right, bottom],
      active,
    } of sample?.boxes ?? []) {
      pen.strokeStyle = active ? INKS.active : INKS.unsure;
      pen.strokeRect(left * width, top * height, (right - left) * width, (bottom - top) * height);
    }
    this.element.classList.toggle("offline", !isOnline);
    let state = pill("Quiet", "good");
    if (!isOnline) state = pill(link.connected ? "The camera is offline" : "No connection", "bad");
    else if (!this.isEnabled) state = pill("Detection is off");
    else if (!sample) state = pill("Waiting for the detector");
    else if (sample.boxes.some(({ active }) => active))
      state = pill(sample.zones.length ? `Activity in ${sample.zones.join(", ")}` : "Activity", "bad");
    morph(this.state, state);
  }
}
