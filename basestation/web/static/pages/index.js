// The pages, in the order of the navigation. `Page` in types.d.ts says what each must have.

import access from "./access.js";
import cameras from "./cameras.js";
import events from "./events.js";
import live from "./live.js";
import network from "./network/index.js";
import notifications from "./notifications/index.js";
import playback from "./playback/index.js";
import review from "./review/index.js";
import card from "./setup/card.js";
import stills from "./stills.js";
import storage from "./storage.js";
import updates from "./updates.js";
import zones from "./zones/index.js";

/** @type {Page[]} */
export const PAGES = [
  live,
  stills,
  playback,
  review,
  zones,
  storage,
  notifications,
  network,
  cameras,
  updates,
  card,
  events,
  access,
];
