// Keys that work on a whole page, whichever control was used last.

const TEXT = "textarea, input:not([type=checkbox], [type=radio], [type=range], [type=datetime-local])";
const CONTROL = "a, button, input, select";

/** @type {EventTarget | null} The control that has the focus, if Tab brought it there. */
let tabbedTo = null;
let isTabbing = false;

addEventListener("keydown", ({ key }) => (isTabbing = key === "Tab"), true);
addEventListener("pointerdown", () => (tabbedTo = null), true);
addEventListener("focusin", ({ target }) => {
  tabbedTo = isTabbing ? target : null;
  isTabbing = false;
});

/**
 * @param {Element} target
 * @param {string} key
 */
function belongsTo(target, key) {
  if (document.querySelector("dialog[open]")) return true;
  if (key === "Escape") return false;
  if (target.matches(TEXT)) return true;
  // Someone who has no pointer needs Space to work the control.
  if (key === " ") return target === tabbedTo && target.matches("button, input, select");
  return target.matches("[type=datetime-local]") && key.startsWith("Arrow");
}

/**
 * Call `handlers[event.key]`, unless the key is meant for a field or a dialog.
 * @param {AbortSignal} signal
 * @param {Record<string, (event: KeyboardEvent) => unknown>} handlers
 */
export function shortcuts(signal, handlers) {
  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    const target = /** @type {HTMLElement} */ (event.target);
    const key = event.key?.length === 1 ? event.key.toLowerCase() : event.key; // hints show capitals
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (!Object.hasOwn(handlers, key) || belongsTo(target, key)) return;
    event.preventDefault();
    // Firefox lets a focused control act even on a key that was prevented.
    if (target.matches(target === tabbedTo ? "input" : CONTROL)) target.blur();
    handlers[key](event);
  }
  document.addEventListener("keydown", onkeydown, { signal });
}
