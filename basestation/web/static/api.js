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
   */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error Whether the same request may succeed later. */
export const isTransient = (error) =>
  error instanceof ApiError && (error.status === 0 || error.status === 429 || error.status >= 500);

/** @param {number} ms */
export const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** @param {number} failures How many there were in a row, before this one. */
export const retryPause = (failures) => pause(Math.min(3000, 300 * 2 ** failures));

/**
 * @typedef {object} Options
 * @property {string} [method]
 * @property {object} [body] sent as JSON
 * @property {Record<string, unknown>} [query] an array repeats its key, and null leaves it out
 * @property {AbortSignal} [signal]
 * @property {number} [timeout] the longest silence, in milliseconds
 */

/**
 * Resolves once the whole response has arrived. Rejects with an ApiError, unless it was aborted.
 * @param {string} path
 * @param {Options} [options]
 * @returns {Promise<Response>}
 */
export async function request(path, options = {}) {
  const { method = "GET", body, query, signal, timeout = TIMEOUT_MS } = options;
  const pairs = Object.entries(query ?? {}).flatMap(([key, value]) =>
    [value ?? []].flat().map((one) => [key, `${one}`]),
  );
  const url = `${API}${path}${pairs.length ? `?${new URLSearchParams(pairs)}` : ""}`;
  const headers = body ? { "Content-Type": "application/json" } : undefined;
  const response = await fetchWhole(url, { method, headers, body: JSON.stringify(body), signal }, timeout);
  if (response.ok) return response;
  if (response.status === 401) toSignIn();
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(problem.detail ?? `the base station answered ${response.status}`, response.status);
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
 * @param {string} path
 * @param {Options} [options]
 * @returns {Promise<any>}
 */
export async function api(path, options) {
  const response = await request(path, options);
  return response.status === 204 ? null : response.json();
}

export const HEADER = 1;
export const FRAGMENT = 2;
export const JPEG = 3;

/** The parts of a live message or of a playback response. */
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
