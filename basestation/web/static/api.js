export const API = "/api/v1";

export function toSignIn() {
  location.replace(`/sign-in${location.hash}`);
}

/** Resolves to the response, or rejects with a message that is fit to show. */
export async function request(path, { method = "GET", body, query, signal } = {}) {
  const pairs = Object.entries(query ?? {}).flatMap(([key, value]) => [value ?? []].flat().map((one) => [key, one]));
  const response = await fetch(`${API}${path}${pairs.length ? `?${new URLSearchParams(pairs)}` : ""}`, {
    method,
    signal,
    headers: body ? { "Content-Type": "application/json" } : {},
    body: body && JSON.stringify(body),
  }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("the base station does not answer");
  });
  if (response.ok) return response;
  if (response.status === 401) toSignIn();
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `the base station answered ${response.status}`);
}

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
