// The types that the dashboard's JSDoc comments name. Only `make lint` reads this file. It first makes
// build/api.d.ts from the OpenAPI schema, so a page that reads a field which the API lacks fails the check.

import type { components, paths } from "../../build/api.js";

type Method = "get" | "put" | "post" | "patch" | "delete";

/** Every operation, under a name such as "GET /cameras/{camera}". */
type Operations = {
  [Entry in {
    [Path in keyof paths]: {
      [M in Method]: Path extends `/api/v1${infer Rest}`
        ? paths[Path] extends Record<M, infer Operation>
          ? [`${Uppercase<M>} ${Rest}`, Operation]
          : never
        : never;
    }[Method];
  }[keyof paths] as Entry[0]]: Entry[1];
};

type Json<T> = T extends { content: { "application/json": infer Body } } ? Body : null;

declare global {
  type Schema = components["schemas"];
  type Site = Schema["Site"];
  type Camera = Schema["Camera"];
  /** An event of activity. `Event` is the browser's. */
  type Activity = Answer<"GET /activity/events/{event}">;

  type Route = keyof Operations;
  /** The `path` and `query` parameters of a route. */
  type Params<R extends Route> = Omit<Operations[R]["parameters"], "header" | "cookie">;
  type Payload<R extends Route> = Operations[R] extends { requestBody: infer Body }
    ? { body: Json<Body> }
    : { body?: Json<NonNullable<Operations[R]["requestBody"]>> };
  /** `timeout` is the longest silence, in milliseconds. */
  type Call<R extends Route> = Params<R> & Payload<R> & { signal?: AbortSignal; timeout?: number };
  /** The options may be left out if the route requires none. */
  type Arguments<R extends Route> = object extends Call<R> ? [options?: Call<R>] : [options: Call<R>];
  type Answer<R extends Route> = Json<
    Operations[R]["responses"][keyof Operations[R]["responses"] & (200 | 201 | 202 | 204)]
  >;

  /** A piece of a live message or of a playback response. */
  type Part = { kind: number; camera: number; time: number; body: Uint8Array<ArrayBuffer> };

  /** What an element may hold. Null, false and "" add nothing. */
  type Child = Node | string | number | false | null | undefined | Child[];
  type Attributes = Omit<Partial<GlobalEventHandlers>, `${string}EventListener` | "onerror"> & {
    onerror?(event: Event): unknown;
    style?: Record<string, string | number>;
    [name: string]: unknown;
  };
  /** The element that a selector such as "a.button" makes. */
  type ElementOf<S, Tags> = S extends `${infer Tag}.${string}`
    ? Tags[Tag & keyof Tags]
    : Tags[S & keyof Tags];

  type Place = Record<string, string | number | boolean | null | undefined>;

  interface PageContext {
    user: Schema["Identity"];
    /** What follows the page's path in the address. */
    argument: string | undefined;
    query: URLSearchParams;
    /** Writes the next `query` into the address, and returns that. */
    remember(place: Place): string;
    /** Aborts when the page is left. */
    signal: AbortSignal;
  }

  interface View {
    /** Called at once, and then every second. */
    update?(site: Site): void;
    /** Called instead of opening the page again when only its argument or its query changes. */
    navigate?(argument: string | undefined, query: URLSearchParams): void;
  }

  interface Page {
    path: string;
    title: string;
    icon: import("./static/icons.js").IconName;
    /** Whether to list it. */
    when?(site: Site): boolean;
    /** The path of the page of which it is a tab. It is not listed itself. */
    under?: string;
    /** It has nothing to show for a recording that is opened read-only. */
    needsCameras?: boolean;
    /**
     * Its routes leave out the cameras that a viewer may not see (guard.py). Other pages are hidden
     * from a viewer who is limited to some cameras.
     */
    filtered?: boolean;
    /** Fills `main`. */
    // biome-ignore lint/suspicious/noConfusingVoidType: a page that never changes returns nothing
    open(main: HTMLElement, context: PageContext): View | void;
  }

  interface Window {
    /** An iPhone has only this kind. */
    ManagedMediaSource?: typeof MediaSource;
  }
}
