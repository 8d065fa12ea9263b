// All cameras on one timeline.

import { h, morph } from "../dom.js";
import { bytes, duration, localTime, preciseClock } from "../format.js";
import { icon } from "../icons.js";
import { link } from "../link.js";
import { Transport } from "../video/transport.js";
import { Wall } from "../video/wall.js";
import { empty, every, heading, iconButton, pill, report, select, shortcuts, swatch } from "../widgets.js";
import { Exports } from "./exports.js";
import { Timeline } from "./timeline.js";

const SPEEDS = [0.25, 0.5, 1, 2, 4, 8, 30, 120].map((speed) => [speed, `${speed}×`]);
const FIRST_VIEW_MS = 3_600_000;

const stamp = (time) => h("time.rate.muted", { datetime: time !== null && new Date(time).toISOString() }, time !== null && preciseClock(time));

function open(main, { query, signal }) {
  const stats = h("div.stats");
  const blank = empty("playback", "Nothing is recorded yet", h("p.muted", "Recording starts by itself when the first camera joins."));
  const exporter = h("button.primary", { onclick: askExport, hidden: true }, icon("download"), "Export");
  blank.hidden = true;
  main.append(heading("Playback", stats, exporter), blank);

  const wall = new Wall(main, signal, (camera) => {
    wall.enlarge(camera);
    if (!transport.playing) transport.seek(transport.position); // for pictures of the new size
  });
  const transport = new Transport(wall, signal, report);
  const timeline = new Timeline(signal, { seek, loaded, report });
  const exports = new Exports(signal);
  const extent = () => [Math.min(...timeline.lanes.map((lane) => lane.first_ms)), Math.max(...timeline.lanes.map((lane) => lane.last_ms))];
  let started = false;

  function seek(time, scrubbing = false) {
    const [first, last] = extent();
    transport.scrubbing = scrubbing;
    if (started) transport.seek(Math.max(first, Math.min(last, time)));
  }

  function jump(time) {
    seek(time);
    timeline.reveal(transport.position);
  }

  function showAll() {
    const [first, last] = extent();
    const margin = Math.max(3000, (last - first) / 30);
    timeline.view(first - margin / 2, last - first + 2 * margin);
  }

  function loaded() {
    const recorded = timeline.lanes.length > 0;
    blank.hidden = recorded;
    exporter.hidden = controls.hidden = !recorded;
    wall.show(timeline.lanes.map((lane) => ({ ...link.camera(lane.id), ...lane })));
    morph(stats, recorded && [link.site.synthetic && pill("Synthetic scene", "warn"), h("span.stat", h("strong", bytes(timeline.size)), " recorded")]);
    if (started || !recorded) return;
    started = true;
    const chosen = timeline.lanes.find(({ id }) => `${id}` === query.get("camera"));
    wall.enlarge(chosen?.id ?? null);
    const [first, last] = extent();
    seek(Number(query.get("at")) || (chosen ? Math.max(chosen.first_ms, chosen.last_ms - 30_000) : last - 30_000));
    if (last - first < FIRST_VIEW_MS) showAll();
    else timeline.view(transport.position - FIRST_VIEW_MS * 0.9, FIRST_VIEW_MS);
    if (query.has("at")) transport.play(true);
  }

  function askExport() {
    const position = Math.round(transport.position);
    const [first, last] = extent();
    exports.ask(timeline.lanes, wall.enlarged, timeline.selection ?? [Math.max(first, position - 15_000), Math.min(last, position + 15_000)]);
  }

  const toggle = () => transport.play(!transport.playing);
  const markIn = () => timeline.select(transport.position, timeline.selection?.[1] > transport.position ? timeline.selection[1] : transport.position + 10_000);
  const markOut = () => timeline.select(timeline.selection?.[0] < transport.position ? timeline.selection[0] : transport.position - 10_000, transport.position);
  const zoom = (factor) => () => timeline.zoom(factor, transport.position);
  const arrow = (direction) => (event) => (event.shiftKey ? jump(transport.position + direction * 10_000) : transport.step(direction));
  const player = iconButton("play", "Play (Space)", toggle, { class: "primary" });
  const moment = h("input", { type: "datetime-local", step: 1, "aria-label": "Go to", onchange: () => moment.value && jump(Date.parse(moment.value)) });
  const controls = h(
    "section.card.controls",
    { hidden: true },
    h(
      "div.bar",
      h(
        "div.group",
        iconButton("back", "Previous frame (←)", () => transport.step(-1)),
        player,
        iconButton("forward", "Next frame (→)", () => transport.step(1)),
        select({ "aria-label": "Speed", onchange: ({ target }) => transport.play(transport.playing, Number(target.value)) }, SPEEDS, 1),
      ),
      h("div.group", iconButton("markIn", "Start the export here (I)", markIn), iconButton("markOut", "End the export here (O)", markOut)),
      moment,
      h(
        "div.group.last",
        iconButton("left", "Earlier", () => timeline.pan(-0.6), { class: "quiet" }),
        iconButton("minus", "Zoom out (−)", zoom(3), { class: "quiet" }),
        h("button.quiet", { onclick: showAll, title: "Show the whole recording" }, "All"),
        iconButton("plus", "Zoom in (+)", zoom(1 / 3), { class: "quiet" }),
        iconButton("right", "Later", () => timeline.pan(0.6), { class: "quiet" }),
      ),
    ),
    timeline.element,
  );
  main.append(controls, exports.element);

  function drawTile(tile, { id, name }) {
    const kind = timeline.kindAt(id, transport.position);
    const age = tile.time === null ? Infinity : transport.position - tile.time;
    if (kind === "overflow") tile.mark("The camera had to discard this", "bad");
    else if (kind === "gap" && Math.abs(age) > 250) tile.mark("No recording at this time");
    else if (transport.loading) tile.mark(Math.abs(age) > 1000 * transport.speed ? "Seeking…" : "", "busy");
    else if (tile.time === null) tile.mark("No picture at this time");
    else tile.mark(age > 2500 * Math.max(1, transport.playing * transport.speed) ? `Picture from ${duration(age)} earlier` : "", kind === "recorded" ? "busy" : "");
    morph(tile.caption, swatch(id), h("span.name", name), h("span.role"), stamp(tile.time));
  }

  function followPlayhead(wasInView) {
    if (wasInView) timeline.reveal(transport.position);
    const last = extent()[1];
    const next = timeline.afterGap(transport.position);
    if (transport.position > last && !link.site.cameras.some((camera) => camera.online)) {
      transport.play(false);
      jump(last);
    } else if (next !== null && next < last) jump(next);
  }

  every(50, signal, () => {
    if (!started) return;
    const wasInView = timeline.from <= transport.position && transport.position <= timeline.to + 1;
    transport.tick();
    if (transport.playing) followPlayhead(wasInView);
    timeline.point(transport.position);
    if (document.activeElement !== moment) moment.value = localTime(transport.position);
    player.title = player.ariaLabel = transport.playing ? "Pause (Space)" : "Play (Space)";
    morph(player, icon(transport.playing ? "pause" : "play"));
    for (const lane of timeline.lanes) drawTile(wall.tiles.get(lane.id), lane);
  });
  every(3000, signal, () => link.connected && !document.hidden && timeline.load());
  shortcuts(signal, {
    " ": toggle,
    ArrowLeft: arrow(-1),
    ArrowRight: arrow(1),
    Home: () => jump(0),
    End: () => jump(Infinity),
    i: markIn,
    o: markOut,
    "+": zoom(1 / 3),
    "=": zoom(1 / 3),
    "-": zoom(3),
    Escape: () => (timeline.selection ? timeline.select() : wall.choose(null)),
  });
  timeline.view(link.now() - FIRST_VIEW_MS, FIRST_VIEW_MS);
}

export default { path: "playback", title: "Playback", icon: "playback", filtered: true, open };
