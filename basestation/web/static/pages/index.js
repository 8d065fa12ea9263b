// The pages, in the order of the navigation. A page is an object with:
//   path, title, icon   where it lives and how it is listed
//   when(site)          optional: whether to list it
//   needsCameras        true if it has nothing to show for a recording that is opened read-only
//   filtered            true if its routes leave out the cameras that a viewer may not see (guard.py);
//                       other pages are hidden from a viewer who is limited to some cameras
//   open(main, { user, argument, query, remember, signal })
//                       fills `main`; `remember(place)` writes the next `query` into the address, and
//                       `signal` aborts on leaving. It may return { update(site) }, which is called
//                       at once and then every second, and { navigate(argument) }.

import access from "./access.js";
import cameras from "./cameras.js";
import events from "./events.js";
import live from "./live.js";
import network from "./network.js";
import playback from "./playback.js";
import stills from "./stills.js";

export const PAGES = [live, stills, playback, network, cameras, events, access];
