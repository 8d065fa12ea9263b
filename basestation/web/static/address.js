// Keeps a page's place in the address, so that a reload, Back or a copied link returns to it.

const PACE_MS = 350; // Safari refuses more than 100 changes in 30 s

/**
 * Gives the open page its `remember`, which replaces the query without adding to the history.
 * Values that are null, false or empty are left out.
 * @param {AbortSignal} signal
 * @returns {(place: Place) => string} which gives the new address
 */
export function rememberer(signal) {
  let written = location.hash;
  let wanted = written;
  let timer = 0;

  function write() {
    // An address that someone else has changed is about to open another page.
    if (signal.aborted || wanted === written || location.hash !== written) return;
    history.replaceState(null, "", wanted);
    wanted = written = location.hash;
    clearTimeout(timer);
    timer = setTimeout(() => {
      timer = 0;
      write();
    }, PACE_MS);
  }

  /** @param {MouseEvent} event */
  function beforeLink({ target }) {
    if (target instanceof Element && target.closest("a")) write();
  }
  addEventListener("click", beforeLink, { signal, capture: true });
  // A page that stays open when its argument changes goes on from the new address. This listener
  // captures, so that it has run by the time the page is told.
  function follow() {
    wanted = written = location.hash;
  }
  addEventListener("hashchange", follow, { signal, capture: true });

  return (place) => {
    wanted = withPlace(written.split("?")[0], place);
    if (!timer) write();
    return wanted;
  };
}

/**
 * @param {string} path
 * @param {Place} place
 */
export function withPlace(path, place) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(place)) {
    if (value || value === 0) query.set(name, `${value === true ? 1 : value}`);
  }
  return `${query}` ? `${path}?${query}` : path;
}

const LATEST_MS = Date.UTC(9999, 0);

/**
 * A time, a length or a count from an address, which anyone may have edited.
 * @param {string | null | undefined} text
 * @returns {number | null}
 */
export function wholeNumber(text) {
  const value = text ? Number(text) : Number.NaN;
  return Number.isInteger(value) && value >= 0 && value < LATEST_MS ? value : null;
}
