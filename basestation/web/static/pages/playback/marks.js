// The interval that is marked for export, in words.

import { h, morph } from "../../dom.js";
import { exactDuration, preciseClock } from "../../format.js";
import { iconButton } from "../../widgets.js";

const UNMARKED_MS = 10_000; // from one mark to the other, until that is set too

export class Marks {
  element = h("div.marks", { hidden: true, role: "group", "aria-label": "Marked for export" });

  /**
   * @param {import("./timeline.js").Timeline} timeline holds the marks; both ends are included
   * @param {import("../../video/transport.js").Transport} transport
   */
  constructor(timeline, transport) {
    this.timeline = timeline;
    this.transport = transport;
  }

  markIn() {
    const time = this.transport.position;
    const out = this.timeline.selection?.[1] ?? -Infinity;
    this.timeline.select(time, out > time ? out : time + UNMARKED_MS);
  }

  markOut() {
    const time = this.transport.position;
    const start = this.timeline.selection?.[0] ?? Infinity;
    this.timeline.select(start < time ? start : time - UNMARKED_MS, time);
  }

  draw() {
    this.element.hidden = !this.timeline.selection;
    if (!this.timeline.selection) return;
    const [from, to] = this.timeline.selection;
    /** @type {(label: string, time: number) => Element} */
    const mark = (label, time) =>
      h("span.stat", label, h("time", { datetime: new Date(time).toISOString() }, preciseClock(time)));
    const clear = () => this.timeline.select();
    morph(
      this.element,
      mark("In ", from),
      mark("Out ", to),
      h("strong", exactDuration(to - from)),
      iconButton("close", "Clear the marks (Esc)", clear, { class: "quiet" }),
    );
  }
}
