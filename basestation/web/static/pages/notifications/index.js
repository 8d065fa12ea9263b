// Who is told of activity and of faults, and whether events get labels.

import { api, messageOf } from "../../api.js";
import { h, morph } from "../../dom.js";
import { ago, duration, sentence } from "../../format.js";
import { icon } from "../../icons.js";
import { link } from "../../link.js";
import { Loader } from "../../loader.js";
import {
  copyable,
  dialog,
  empty,
  every,
  form,
  iconButton,
  pill,
  section,
  select,
  toast,
} from "../../widgets.js";
import { reviewHeading } from "../review/tabs.js";
import { cameraName, editRecipient } from "./recipient.js";

/** @import { Recipient } from "./recipient.js" */
/** @typedef {Schema["LabelsReport"]} Labels */

const RENEW_MS = 3000;
const TEST_MS = 60_000; // the base gives a service 45 s

/** @param {Child} text */
const warning = (text) => h("p.note", icon("alert"), h("span", text));

/** @param {Recipient} own */
function summary(own) {
  const only = [own.cameras.map(cameraName), own.zones, own.labels].map((list) => list.join(" or "));
  const parts = [
    [own.activity && "activity", own.faults && "faults"].filter(Boolean).join(" and "),
    ...only,
    own.cooldown_s && `cool-down ${duration(1000 * own.cooldown_s)}`,
    own.quiet && `quiet ${own.quiet.start}–${own.quiet.end}`,
    own.picture && !own.takes_pictures && "this service takes no pictures",
  ];
  return `${own.service}: ${parts.filter(Boolean).join(" · ")}`;
}

/** @param {Recipient} own */
function progress({ enabled, waiting, dropped, delivered_ms }) {
  return [
    !enabled && pill("Paused"),
    delivered_ms !== null && pill(`Last sent ${ago(delivered_ms, link.site.now_ms)}`, "good"),
    waiting > 0 && pill(`${waiting} waiting`, "warn"),
    dropped > 0 && pill(`${dropped} dropped`, "bad"),
  ];
}

/** @param {Labels} labels */
function labelling({ installed, state, model, fault }) {
  const install = [
    h("p", "They need an optional extra. On the base, in the folder of Overhear's source, run:"),
    copyable('pip install ".[base,labels]"'),
  ];
  const enable = [
    h(
      "p",
      "To switch them on, add this to ",
      h("code", "base.toml"),
      " and restart the base. It then downloads a model.",
    ),
    h("pre", "[labels]\nenabled = true"),
  ];
  const pills = {
    off: pill("Off"),
    loading: pill("Loading the model", "warn"),
    working: pill("On", "good"),
    failed: pill("Not working", "bad"),
  };
  return [
    h("div.pills", pills[state], model && h("span.muted.small", model)),
    !installed && install,
    state === "off" && enable,
    installed && fault && warning(`${sentence(fault)}.`),
  ];
}

/**
 * @param {Schema["NotificationReport"]} known
 * @param {() => unknown} saved
 */
function siteForm(known, saved) {
  const address = h("input", {
    name: "link",
    type: "url",
    maxlength: 200,
    value: known.link,
    placeholder: known.own_link,
  });
  const zones = [...new Set([known.time_zone ?? "UTC", "UTC", ...Intl.supportedValuesOf("timeZone")])].sort();
  const zone = select(
    { name: "zone" },
    [["", "The base's own"], ...zones.map((name) => [name, name])],
    known.time_zone,
  );
  async function submit() {
    await api("PUT /notifications", { body: { link: address.value || null, time_zone: zone.value || null } });
    toast("saved");
    saved();
  }
  const fields = h(
    "div.fields",
    h("label", "Links lead to", address),
    h("label", "The site's time zone", zone),
  );
  return form(submit, fields, h("button", "Save"));
}

/** @type {Page["open"]} */
function open(main, { user, signal }) {
  main.append(reviewHeading("notifications", user));
  if (user.role !== "admin")
    return void main.append(empty("access", "Only an admin can set up notifications"));
  const [list, site, time, labelsBox] = [h("div.stack"), h("div"), h("span"), h("div.stack")];
  /** @type {Schema["NotificationReport"]} */
  let known;
  /** @type {Labels} */
  let labels;
  /** @type {Map<string, string | null>} Why each test failed, or null while it runs. */
  const tests = new Map();

  /** @param {Recipient} own */
  async function test({ id, name }) {
    if (tests.get(id) === null) return;
    tests.set(id, null);
    draw();
    const call = { path: { recipient: id }, timeout: TEST_MS };
    const fault = await api("POST /notifications/recipients/{recipient}/test", call).then(
      (tried) => tried.fault,
      messageOf,
    );
    if (fault) tests.set(id, fault);
    else {
      tests.delete(id);
      toast(`a test was sent to ${name}`);
    }
    draw();
  }

  /** @param {Recipient} [own] */
  const edit = (own) =>
    editRecipient(own, labels, async (body) => {
      if (own) {
        await api("PUT /notifications/recipients/{recipient}", { path: { recipient: own.id }, body });
        tests.delete(own.id);
      } else await api("POST /notifications/recipients", { body });
      if (!known.link && !known.recipients.length) {
        // The base knows only its own host name, and this address is known to work.
        known = await api("PUT /notifications", {
          body: { link: location.origin, time_zone: known.time_zone },
        });
        site.replaceChildren();
      }
      loader.run();
    });

  /** @param {Recipient} own */
  const remove = ({ id, name }) =>
    dialog(`Remove ${name}?`, h("p", "Its address is forgotten, and what waits for it is not sent."), {
      action: "Remove",
      danger: true,
      submit: () =>
        api("DELETE /notifications/recipients/{recipient}", { path: { recipient: id } }).then(() =>
          loader.run(),
        ),
    });

  /** @param {Recipient} own */
  function row(own) {
    const tried = tests.get(own.id);
    const trying = {
      onclick: () => test(own),
      "aria-disabled": `${tried === null}`,
      "aria-label": `Test ${own.name}`,
    };
    return h(
      "div.recipient",
      h(
        "div.actions",
        h("strong", own.name),
        h("button", trying, tried === null ? "Sending…" : "Test"),
        h("button.quiet", { onclick: () => edit(own), "aria-label": `Edit ${own.name}` }, "Edit"),
        iconButton("trash", `Remove ${own.name}`, () => remove(own), { class: "quiet" }),
      ),
      h("p.muted.small", summary(own)),
      h("div.pills", progress(own)),
      tried
        ? warning(`The test failed: ${tried}.`)
        : own.fault && warning(`Not getting through: ${own.fault}.`),
      own.labels.length > 0 &&
        labels.state !== "working" &&
        warning("It waits for labels, which are not being made."),
    );
  }

  function draw() {
    morph(
      list,
      known.recipients.length ? known.recipients.map(row) : h("p.muted", "Nobody is notified yet."),
      h("div.actions", h("button", { onclick: () => edit() }, icon("plus"), "Add a recipient")),
    );
    morph(
      time,
      `For quiet hours and the times in messages. It is ${known.site_time.slice(11, 16)} at the site.`,
    );
    morph(labelsBox, labelling(labels));
    if (!site.firstChild) site.append(siteForm(known, () => loader.run()));
  }

  const loader = new Loader(signal, list, async () => {
    [known, labels] = await Promise.all([
      api("GET /notifications", { signal }),
      api("GET /activity/labels", { signal }),
    ]);
    draw();
  });
  main.append(
    h(
      "div.columns",
      section(
        "Recipients",
        "Each gets a picture and a link. Messages wait while the internet is away.",
        list,
      ),
      h(
        "div.stack",
        section("Link and time zone", time, site),
        section("Labels", "They say whether an event shows a person, a vehicle or an animal.", labelsBox),
      ),
    ),
  );
  loader.run();
  every(RENEW_MS, signal, () => document.hidden || loader.run());
}

/** @type {Page} */
export default {
  path: "notifications",
  title: "Notifications",
  icon: "review",
  under: "review",
  needsCameras: true,
  open,
};
