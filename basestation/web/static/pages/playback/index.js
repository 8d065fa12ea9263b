// All cameras on one timeline.

import { wholeNumber } from "../../address.js";
import { api } from "../../api.js";
import { h, morph } from "../../dom.js";
import { bytes, duration, localTime } from "../../format.js";
import { icon } from "../../icons.js";
import { link } from "../../link.js";
import { shortcuts } from "../../shortcuts.js";
import { Coverage } from "../../video/coverage.js";
import { Transport } from "../../video/transport.js";
import { Wall } from "../../video/wall.js";
import {
  empty,
  every,
  heading,
  iconButton,
  pill,
  report,
  select,
  stamp,
  swatch,
  toast,
} from "../../widgets.js";
import { Exports } from "./exports.js";
import { Marks } from "./marks.js";
import { AreaSearch } from "./search.js";
import { Timeline } from "./timeline.js";

const SPEEDS = [0.25, 0.5, 1, 2, 4, 8, 30, 120].map((speed) => [speed, `${speed}×`]);
const FIRST_VIEW_MS = 3_600_000;

const LEAD_MS = 1000; // an event is played from this long before it

/** @type {Page["open"]} */
function open(main, { query, remember, signal }) {
  const stats = h("div.stats");
  const advice =
    !link.site.read_only && h("p.muted", "Recording starts by itself when the first camera joins.");
  const blank = empty("playback", "Nothing is recorded yet", advice);
  const exporter = h("button.primary", { onclick: askExport, hidden: true }, icon("download"), "Export");
  blank.hidden = true;
  main.append(heading("Playback", stats, exporter), blank);

  const wall = new Wall(main, signal, (camera) => {
    search.close();
    wall.enlarge(camera);
    if (!transport.playing) transport.seek(transport.position); // for pictures of the new size
  });
  const transport = new Transport(wall, signal, report);
  const timeline = new Timeline(signal, { seek, loaded });
  const exports = new Exports(signal);
  const coverage = new Coverage(signal);
  const marks = new Marks(timeline, transport);
  const search = new AreaSearch(signal, timeline, playFrom);
  const extent = () => timeline.extent;
  let started = false;
  let visited = -Infinity; // the start of the activity that was skipped to last
  let following = false; // whether a step is under way, which may cross a gap and leave the view

  /** @param {number} time */
  function seek(time, scrubbing = false) {
    const [first, last] = extent();
    transport.scrubbing = scrubbing;
    if (started) transport.seek(Math.max(first, Math.min(last, time)));
  }

  /** @param {number} time */
  function jump(time) {
    seek(time);
    timeline.reveal(transport.position);
  }

  /** @param {number} time at which some activity starts */
  function playFrom(time) {
    jump(time - LEAD_MS);
    visited = time;
    if (!transport.playing) transport.play(true);
  }

  /** @param {1 | -1} direction Among a search's matches, or else the events of the cameras in view. */
  async function skip(direction) {
    // Just after a skip the playhead is still near that start, which must not be found again.
    const isNear = Math.abs(transport.position - visited) <= 2 * LEAD_MS;
    const at_ms = isNear ? visited : Math.round(transport.position);
    try {
      const starts = search.matches
        ?.map(({ from_ms }) => from_ms)
        .filter((time) => (time - at_ms) * direction > 0);
      const query = { at_ms, direction, camera: wall.enlarged === null ? undefined : [wall.enlarged] };
      const start = starts
        ? starts.at(direction > 0 ? -1 : 0)
        : (await api("GET /activity/next", { query, signal }))?.start_ms;
      if (start === undefined) toast(`there is no ${direction > 0 ? "later" : "earlier"} activity`);
      else playFrom(start);
    } catch (error) {
      report(error);
    }
  }

  /** @param {string | null} [box] */
  function openSearch(box) {
    const tile = wall.tiles.get(wall.enlarged ?? timeline.lanes[0]?.id);
    if (!tile) return;
    if (wall.enlarged === null) wall.choose(tile.camera);
    search.open(tile, box);
  }
  const toggleSearch = () => (search.camera === null ? openSearch() : search.close());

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
    morph(
      stats,
      link.site.read_only && pill("Read-only"),
      recorded && link.site.synthetic && pill("Synthetic scene", "warn"),
      recorded && timeline.size !== null && h("span.stat", h("strong", bytes(timeline.size)), " recorded"),
    );
    if (started || !recorded) return;
    started = true;
    restorePlace();
  }

  /**
   * Where to begin if the address does not say.
   * @param {Timeline["lanes"][number]} [lane]
   */
  function openingTime(lane) {
    const [first, last] = lane ? [lane.first_ms, lane.last_ms] : extent();
    if (link.site.read_only) return first;
    const isRecording = link.site.cameras.some(({ id, online }) => online && id === (lane?.id ?? id));
    return Math.max(first, (isRecording ? Math.min(last, link.now()) : last) - 30_000);
  }

  function restorePlace() {
    const [at, from, span, markIn, markOut] = ["at", "from", "span", "in", "out"].map((name) =>
      wholeNumber(query.get(name)),
    );
    const chosen = timeline.lanes.find(({ id }) => `${id}` === query.get("camera"));
    wall.enlarge(chosen?.id ?? null);
    transport.speed = Number(speed.value);
    seek(at ?? openingTime(chosen));
    const [first, last] = extent();
    if (from !== null && span) timeline.view(from, span);
    else if (last - first < FIRST_VIEW_MS || link.site.read_only) showAll();
    else timeline.view(transport.position - FIRST_VIEW_MS * 0.9, FIRST_VIEW_MS);
    if (markIn !== null && markOut !== null) timeline.select(markIn, markOut);
    if (chosen && query.has("box")) openSearch(query.get("box"));
    if (at !== null && !query.has("paused")) transport.play(true);
  }

  function rememberPlace() {
    const grain = transport.playing ? 1000 : 1; // so that playing changes the address once a second
    remember({
      at: Math.floor(Math.round(transport.position) / grain) * grain,
      paused: !transport.playing,
      camera: wall.enlarged,
      speed: transport.speed !== 1 && transport.speed,
      from: timeline.from,
      span: timeline.to - timeline.from,
      in: timeline.selection?.[0],
      out: timeline.selection?.[1],
      box: search.box,
    });
  }

  function askExport() {
    const position = Math.round(transport.position);
    const [first, last] = extent();
    const around = [Math.max(first, position - 15_000), Math.min(last, position + 15_000)];
    exports.ask(timeline.lanes, wall.enlarged, timeline.selection ?? around);
  }

  /** @param {number} direction */
  function step(direction) {
    transport.step(direction);
    following = true;
  }

  const toggle = () => transport.play(!transport.playing);
  const markIn = () => marks.markIn();
  const markOut = () => marks.markOut();
  /** @type {HTMLSelectElement} */
  const speed = select(
    { "aria-label": "Speed", onchange: () => transport.play(transport.playing, Number(speed.value)) },
    SPEEDS,
    SPEEDS.find(([value]) => `${value}` === query.get("speed"))?.[0] ?? 1,
  );
  /** @param {number} factor */
  const zoom = (factor) => () => timeline.zoom(factor, transport.position);
  /** @type {(direction: number) => (event: KeyboardEvent) => void} */
  const arrow = (direction) => (event) =>
    event.shiftKey ? jump(transport.position + direction * 10_000) : step(direction);
  const player = iconButton("play", "Play (Space)", toggle, { class: "primary" });
  /** @type {HTMLInputElement} */
  const moment = h("input", {
    type: "datetime-local",
    step: 1,
    "aria-label": "Go to",
    onchange: () => moment.value && jump(Date.parse(moment.value)),
  });
  moment.onkeydown = ({ key }) => key === "Enter" && moment.blur(); // gives the arrows back
  const controls = h(
    "section.card.controls",
    { hidden: true },
    h(
      "div.bar",
      h(
        "div.group",
        iconButton("back", "Previous frame (←)", () => step(-1)),
        player,
        iconButton("forward", "Next frame (→)", () => step(1)),
        speed,
      ),
      h(
        "div.group",
        iconButton("earlier", "Previous activity (P)", () => skip(-1)),
        iconButton("later", "Next activity (N)", () => skip(1)),
        iconButton("search", "Search an area (S)", toggleSearch),
      ),
      h(
        "div.group",
        iconButton("markIn", "Start the export here (I)", markIn),
        iconButton("markOut", "End the export here (O)", markOut),
      ),
      moment,
      marks.element,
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
  main.append(search.element, controls, exports.element);

  /**
   * @param {import("../../video/tile.js").Tile | undefined} tile
   * @param {Schema["Lane"]} lane
   */
  function drawTile(tile, { id, name }) {
    if (!tile) return;
    const kind = timeline.kindAt(id, transport.position);
    const age = tile.time === null ? Infinity : transport.position - tile.time;
    if (transport.failing) tile.mark("Waiting for the base station", "warn");
    else if (kind === "overflow") tile.mark("The camera had to discard this", "bad");
    else if (kind === "lost") tile.mark("This video was lost", "bad");
    else if (kind === "gap" && Math.abs(age) > 250) tile.mark("No recording at this time");
    else if (transport.loading) tile.mark(Math.abs(age) > 1000 * transport.speed ? "Seeking…" : "", "busy");
    else if (tile.time === null) tile.mark("No picture at this time");
    else
      tile.mark(
        age > 2500 * Math.max(1, transport.playing ? transport.speed : 0)
          ? `Picture from ${duration(age)} earlier`
          : "",
        kind === "recorded" ? "busy" : "",
      );
    morph(tile.caption, swatch(id), h("span.name", name), h("span.role"), stamp(tile.time));
  }

  /** @param {boolean} wasInView */
  function followPlayhead(wasInView) {
    if (wasInView) timeline.reveal(transport.position);
    const last = extent()[1];
    const next = coverage.afterGap(transport.position, last);
    const isGrowing = transport.position <= link.now() && link.site.cameras.some(({ online }) => online);
    if (transport.position > last && !isGrowing) {
      transport.play(false);
      jump(last);
    } else if (next !== null) jump(next);
  }

  every(50, signal, () => {
    if (!started) return;
    const wasInView = timeline.from <= transport.position && transport.position <= timeline.to + 1;
    transport.tick();
    if (transport.playing) followPlayhead(wasInView);
    if (following && !transport.loading) {
      following = false;
      timeline.reveal(transport.position);
    }
    timeline.point(transport.position);
    marks.draw();
    search.fit();
    rememberPlace();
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
    p: () => skip(-1),
    n: () => skip(1),
    s: toggleSearch,
    "+": zoom(1 / 3),
    "=": zoom(1 / 3),
    "-": zoom(3),
    Escape() {
      if (search.camera !== null) search.close();
      else if (timeline.selection) timeline.select();
      else wall.choose(null);
    },
  });
  timeline.view(link.now() - FIRST_VIEW_MS, FIRST_VIEW_MS);
}

/** @type {Page} */
export default { path: "playback", title: "Playback", icon: "playback", filtered: true, open };
