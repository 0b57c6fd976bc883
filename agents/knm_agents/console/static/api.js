// Calls the JSON API. Addresses are relative, so the console works under any path of a proxy.

const TOKEN = "knm-token";
const TIMEOUT_MS = 30_000;
const HIDDEN_PAUSE_MS = 10_000;

export class ApiError extends Error {
  /** `status` is 0 if the console did not answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// Unlike a cookie, this is never sent on another site's behalf, nor to another port of the host.
export const token = {
  get: () => localStorage.getItem(TOKEN),
  set: (value) => localStorage.setItem(TOKEN, value),
  forget: () => localStorage.removeItem(TOKEN),
};

export function address(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values].flat().filter((each) => each != null && each !== "").map((each) => [name, each]),
  );
  return pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path;
}

export async function request(path, query, options = {}) {
  const headers = { ...options.headers };
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  let response;
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    response = await fetch(address(`api/v1/${path}`, query), { ...options, headers, signal });
  } catch {
    throw new ApiError(0, "the console does not answer");
  }
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new ApiError(response.status, body.error ?? `the console answered ${response.status}`);
}

export const get = async (path, query) => (await request(path, query)).json();

export async function post(path, body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" } };
  return (await request(path, {}, { ...options, body: JSON.stringify(body) })).json();
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Runs `step` again and again, never twice at once. Returns a function that runs it sooner. */
export function repeat(step, pauseMs) {
  let wake = () => {};
  let isDue = false;
  const hurry = () => {
    isDue = true;
    wake();
  };
  document.addEventListener("visibilitychange", hurry);
  (async () => {
    for (;;) {
      isDue = false;
      await null; // lets the caller keep `hurry` before the first step
      await step().catch(reportError);
      if (isDue) continue;
      const woken = new Promise((resolve) => (wake = resolve));
      await Promise.race([woken, sleep(document.hidden ? HIDDEN_PAUSE_MS : pauseMs)]);
    }
  })();
  return hurry;
}
