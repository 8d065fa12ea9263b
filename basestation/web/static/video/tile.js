// One camera's view: a video, with a canvas in front for single pictures.

import { FRAGMENT, HEADER } from "../api.js";
import { contextOf, h, morph } from "../dom.js";
import { Player } from "./player.js";

export class Tile {
  /** @type {number | null} */
  pictureTime = null;
  #painting = 0;
  /** @type {number | null} */
  #videoTime = null;

  /**
   * @param {number} camera
   * @param {() => void} onclick
   */
  constructor(camera, onclick) {
    this.camera = camera;
    this.player = new Player(h("video", { "aria-hidden": "true" }));
    this.canvas = h("canvas", { "aria-hidden": "true" });
    this.notice = h("span.notice", { id: `notice-${camera}`, "aria-hidden": "true" });
    this.screen = h(
      "button.screen",
      { type: "button", onclick, "aria-describedby": this.notice.id },
      this.player.video,
      this.canvas,
      this.notice,
    );
    this.caption = h("figcaption");
    this.element = h("figure.tile", { "data-camera": camera }, this.screen, this.caption);
  }

  /** The capture time of what is on the screen. */
  get time() {
    if (!this.canvas.hidden) return this.pictureTime;
    this.#videoTime = this.player.time ?? this.#videoTime;
    return this.#videoTime;
  }

  /** The longest side worth asking for. */
  get side() {
    const { clientWidth, clientHeight } = this.screen;
    const pixels = 0.85 * Math.max(clientWidth, clientHeight) * Math.min(devicePixelRatio, 1.5);
    return [640, 1280].find((side) => side >= pixels) ?? 1920;
  }

  /** @param {Part} part */
  feed({ kind, time, body }) {
    if (kind === HEADER) this.player.header(time, body);
    else if (kind === FRAGMENT) this.player.fragment(time, body);
    else
      this.decode(body).then(
        (bitmap) => this.paint(time, bitmap),
        () => {},
      );
  }

  /**
   * Resolves to null if a newer picture has been asked for meanwhile.
   * @param {Blob | Part["body"]} jpeg
   */
  async decode(jpeg) {
    const mine = ++this.#painting;
    const bitmap = await createImageBitmap(new Blob([jpeg], { type: "image/jpeg" }));
    return mine === this.#painting ? bitmap : null;
  }

  /**
   * @param {number} time
   * @param {ImageBitmap | null | undefined} bitmap
   */
  paint(time, bitmap) {
    if (bitmap) this.#show(time, bitmap, bitmap.width, bitmap.height);
    bitmap?.close();
  }

  /**
   * @param {number} time
   * @param {number} [speed]
   */
  steer(time, speed) {
    this.player.steer(time, speed);
    if (this.player.time !== null) this.canvas.hidden = true;
  }

  /** Let go of the video, but keep its picture on the screen. */
  freeze() {
    const { video, time } = this.player;
    if (time !== null && this.canvas.hidden) this.#show(time, video, video.videoWidth, video.videoHeight);
    this.player.reset();
  }

  clear() {
    this.#painting++;
    this.canvas.width = 0;
    this.canvas.hidden = false;
    this.pictureTime = null;
  }

  /**
   * Say why the picture is not what it seems, and dim it unless the tone is "busy". No text ends that.
   * @param {string} text
   */
  mark(text, tone = "") {
    morph(this.notice, text);
    const state = text ? tone || "plain" : "fine";
    if (this.element.dataset.state !== state) this.element.dataset.state = state;
  }

  /**
   * @param {number} time
   * @param {CanvasImageSource} image
   * @param {number} width
   * @param {number} height
   */
  #show(time, image, width, height) {
    contextOf(Object.assign(this.canvas, { width, height, hidden: false })).drawImage(image, 0, 0);
    this.pictureTime = time;
  }
}
