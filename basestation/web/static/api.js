export const API = "/api/v1";

export function toSignIn() {
  location.replace(`/sign-in${location.hash}`);
}

const TIMEOUT_MS = 30_000; // a request that Wi-Fi has lost may otherwise wait for many minutes

/** Its message is fit to show. */
export class ApiError extends Error {
  /**
   * @param {string} message
   * @param {number} status 0 if there was no answer
   * @param {Schema["InvalidField"][]} [invalid] the fields that the base refused, and why
   */
  constructor(message, status, invalid = []) {
    super(message);
    this.invalid = invalid;
    this.status = status;
  }
}

/** @param {unknown} error The HTTP status behind it: 0 if there was no answer, null for another fault. */
export const statusOf = (error) => (error instanceof ApiError ? error.status : null);

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : `${error}`);

/** @param {unknown} error Whether the same request may succeed later. */
export const isTransient = (error) =>
  error instanceof ApiError && (error.status === 0 || error.status === 429 || error.status >= 500);

/** @param {number} ms */
export const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** @param {number} failures How many there were in a row, before this one. */
export const retryPause = (failures) => pause(Math.min(3000, 300 * 2 ** failures));

/**
 * A route's address, for a link or a picture. In the query, an array repeats its key and null leaves it out.
 * @template {Route} R
 * @param {R} route
 * @param {Params<R>} params
 */
export function urlOf(route, params) {
  const { path = {}, query = {} } = /** @type {Record<string, Record<string, unknown>>} */ (params);
  const filled = route.split(" ")[1].replace(/{(\w+)}/g, (_, name) => encodeURIComponent(`${path[name]}`));
  const pairs = Object.entries(query).flatMap(([key, value]) =>
    [value ?? []].flat().map((one) => [key, `${one}`]),
  );
  return `${API}${filled}${pairs.length ? `?${new URLSearchParams(pairs)}` : ""}`;
}

/**
 * Resolves once the whole response has arrived. Rejects with an ApiError, unless it was aborted.
 * @template {Route} R
 * @param {R} route as the OpenAPI schema has it, such as "GET /cameras/{camera}"
 * @param {Arguments<R>} rest
 * @returns {Promise<Response>}
 */
export async function request(route, ...rest) {
  const options = /** @type {Call<R>} */ (rest[0] ?? {});
  const { body, signal, timeout = TIMEOUT_MS } = options;
  const [method, url] = [route.split(" ")[0], urlOf(route, options)];
  const headers = body ? { "Content-Type": "application/json" } : undefined;
  const response = await fetchWhole(url, { method, headers, body: JSON.stringify(body), signal }, timeout);
  if (response.ok) return response;
  if (response.status === 401) toSignIn();
  /** @type {Partial<Schema["Problem"]>} */
  const { detail, invalid } = await response.json().catch(() => ({}));
  throw new ApiError(detail ?? `the base station answered ${response.status}`, response.status, invalid);
}

/**
 * @param {string} url
 * @param {RequestInit} init
 * @param {number} timeout
 */
async function fetchWhole(url, { signal, ...init }, timeout) {
  signal?.throwIfAborted();
  const attempt = new AbortController();
  const abort = () => attempt.abort();
  let timer = setTimeout(abort, timeout);
  signal?.addEventListener("abort", abort);
  try {
    const response = await fetch(url, { ...init, signal: attempt.signal });
    const reader = response.body?.getReader();
    const chunks = [];
    for (let read = await reader?.read(); read?.value; read = await reader?.read()) {
      chunks.push(read.value);
      clearTimeout(timer);
      timer = setTimeout(abort, timeout);
    }
    const whole = new Blob(chunks, { type: response.headers.get("Content-Type") ?? "" });
    return new Response(whole.size ? whole : null, response);
  } catch {
    signal?.throwIfAborted();
    throw new ApiError("the base station does not answer", 0);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
  }
}

/**
 * The same, for a route that answers with JSON or with nothing.
 * @template {Route} R
 * @param {R} route
 * @param {Arguments<R>} rest
 * @returns {Promise<Answer<R>>}
 */
export async function api(route, ...rest) {
  const response = await request(route, ...rest);
  return response.status === 204 ? /** @type {Answer<R>} */ (null) : response.json();
}

export const HEADER = 1;
export const FRAGMENT = 2;
export const JPEG = 3;

/**
 * The parts of a live message or of a playback response.
 * @param {ArrayBuffer} buffer
 * @returns {Generator<Part>}
 */
export function* partsOf(buffer) {
  const view = new DataView(buffer);
  for (let at = 0; at < buffer.byteLength; ) {
    const length = view.getUint32(at + 10);
    yield {
      kind: view.getUint8(at),
      camera: view.getUint8(at + 1),
      time: Number(view.getBigUint64(at + 2)),
      body: new Uint8Array(buffer, at + 14, length),
    };
    at += 14 + length;
  }
}
