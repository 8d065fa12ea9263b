// The events as thumbnails, by the hour. A card stays the same element while others come and go.

import { h, morph } from "../../dom.js";
import { clock, dayName } from "../../format.js";
import { link } from "../../link.js";
import { buttonsOf, camerasOf, lengthOf, pictureOf, tagsOf } from "./parts.js";

/** Where nothing hovers, the cards in the middle of the screen play their previews. */
const playsUnasked = matchMedia("(hover: none) and (prefers-reduced-motion: no-preference)");

/** @param {number} time */
const hourOf = (time) => `${dayName(time, link.now())}, ${clock(time).slice(0, 2)}:00`;

export class Cards {
  element = h("div.cards");
  /** @type {Map<number, {element: HTMLElement, event: Activity, isMoving: boolean, drawn: string}>} */
  #cards = new Map();
  /** @type {Map<string, HTMLElement>} */
  #headings = new Map();
  #middle;

  /**
   * @param {AbortSignal} signal
   * @param {import("./parts.js").Actions} actions
   * @param {(event: Activity) => string} addressOf
   */
  constructor(signal, actions, addressOf) {
    this.actions = actions;
    this.addressOf = addressOf;
    this.#middle = new IntersectionObserver(
      (entries) => {
        for (const { target, isIntersecting } of entries)
          if (playsUnasked.matches) this.#preview(Number(target.getAttribute("data-event")), isIntersecting);
      },
      { rootMargin: "-35% 0px -45%" },
    );
    signal.addEventListener("abort", () => this.#middle.disconnect());
  }

  /** @param {number} id */
  elementOf(id) {
    return this.#cards.get(id)?.element;
  }

  /** The event whose card is the first on the screen. */
  get topmost() {
    const cards = /** @type {NodeListOf<HTMLElement>} */ (this.element.querySelectorAll(".event-card"));
    const first = [...cards].find((card) => card.getBoundingClientRect().top >= 0);
    return first ? Number(first.dataset.event) : null;
  }

  /** @param {Activity[]} events newest first */
  show(events) {
    const [cards, headings] = [this.#cards, this.#headings];
    [this.#cards, this.#headings] = [new Map(), new Map()];
    const wanted = [];
    for (const event of events) {
      const hour = hourOf(event.start_ms);
      if (!this.#headings.has(hour)) {
        const heading = headings.get(hour) ?? h("h2", hour);
        this.#headings.set(hour, heading);
        wanted.push(heading);
      }
      const card = cards.get(event.id) ?? {
        element: this.#frame(event.id),
        event,
        isMoving: false,
        drawn: "",
      };
      this.#cards.set(event.id, Object.assign(card, { event }));
      this.#draw(event.id);
      wanted.push(card.element);
    }
    const staying = new Set(/** @type {Element[]} */ (wanted));
    for (const child of [...this.element.children].filter((child) => !staying.has(child))) {
      this.#middle.unobserve(child);
      child.remove();
    }
    let next = this.element.firstElementChild;
    for (const element of wanted) {
      if (element === next) next = next.nextElementSibling;
      else this.element.insertBefore(element, next);
    }
  }

  /** @param {number} id */
  #frame(id) {
    const element = h("article.event-card", { "data-event": id });
    element.onpointerenter = ({ pointerType }) => pointerType === "mouse" && this.#preview(id, true);
    element.onpointerleave = ({ pointerType }) => pointerType === "mouse" && this.#preview(id, false);
    element.addEventListener(
      "focusin",
      () => element.querySelector(":focus-visible") && this.#preview(id, true),
    );
    element.addEventListener("focusout", () => this.#preview(id, false));
    this.#middle.observe(element);
    return element;
  }

  /**
   * @param {number} id
   * @param {boolean} isMoving
   */
  #preview(id, isMoving) {
    Object.assign(this.#cards.get(id) ?? {}, { isMoving });
    this.#draw(id);
  }

  /** @param {number} id */
  #draw(id) {
    const card = this.#cards.get(id);
    if (!card) return;
    const { element, event, isMoving } = card;
    const [href, cameras] = [this.addressOf(event), camerasOf(event)];
    const wanted = JSON.stringify([event, isMoving, href, cameras]);
    if (wanted === card.drawn) return;
    card.drawn = wanted;
    element.toggleAttribute("data-unseen", !event.seen);
    const time = clock(event.start_ms);
    morph(
      element,
      h(
        "a",
        {
          href,
          "aria-label": `Play ${time}, ${[cameras, ...event.labels, ...event.zones].join(", ")}${event.seen ? "" : ", unseen"}`,
        },
        pictureOf(event.views[0], isMoving),
        h("span.pills", tagsOf(event)),
        lengthOf(event),
      ),
      h(
        "div.about",
        h(
          "span.identity",
          h("time", { datetime: new Date(event.start_ms).toISOString() }, time),
          h(
            "span.name.muted.small",
            { title: cameras },
            event.views.length > 2
              ? `${link.nameOf(event.views[0].camera)} +${event.views.length - 1}`
              : cameras,
          ),
        ),
        h("span.group", buttonsOf(event, this.actions)),
      ),
    );
  }
}
