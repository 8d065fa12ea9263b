// One camera's view: a video, with a canvas in front for single pictures.

import { FRAGMENT, HEADER } from "../api.js";
import { h, morph } from "../dom.js";
import { Player } from "./player.js";

export class Tile {
  pictureTime = null;
  #painting = 0;
  #videoTime = null;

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
    return this.canvas.hidden ? (this.#videoTime = this.player.time ?? this.#videoTime) : this.pictureTime;
  }

  /** The longest side worth asking for. */
  get side() {
    const { clientWidth, clientHeight } = this.screen;
    const pixels = 0.85 * Math.max(clientWidth, clientHeight) * Math.min(devicePixelRatio, 1.5);
    return [640, 1280].find((side) => side >= pixels) ?? 1920;
  }

  feed({ kind, time, body }) {
    if (kind === HEADER) this.player.header(time, body);
    else if (kind === FRAGMENT) this.player.fragment(time, body);
    else
      this.decode(body).then(
        (bitmap) => this.paint(time, bitmap),
        () => {},
      );
  }

  /** Resolves to null if a newer picture has been asked for meanwhile. */
  async decode(jpeg) {
    const mine = ++this.#painting;
    const bitmap = await createImageBitmap(new Blob([jpeg], { type: "image/jpeg" }));
    return mine === this.#painting ? bitmap : null;
  }

  paint(time, bitmap) {
    if (bitmap) this.#show(time, bitmap, bitmap.width, bitmap.height);
    bitmap?.close();
  }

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

  /** Say why the picture is not what it seems, and dim it unless the tone is "busy". No text ends that. */
  mark(text, tone = "") {
    morph(this.notice, text);
    const state = text ? tone || "plain" : "fine";
    if (this.element.dataset.state !== state) this.element.dataset.state = state;
  }

  #show(time, image, width, height) {
    Object.assign(this.canvas, { width, height, hidden: false }).getContext("2d").drawImage(image, 0, 0);
    this.pictureTime = time;
  }
}
