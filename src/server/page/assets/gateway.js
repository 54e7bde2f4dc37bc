// The gateway's public API. Addresses are relative, so the page also works under a proxy's prefix.

const TIMEOUT_MS = 5_000;

/** @param {string} key */
export function openSocket(key) {
  const url = new URL(`ws?key=${encodeURIComponent(key)}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  return new WebSocket(url);
}

/** @param {object} subscription */
export function subscribe(subscription) {
  return JSON.stringify({ method: "subscribe", subscription });
}

/**
 * A browser is not told why a WebSocket was refused, so this is also how the page learns that a key is wrong.
 * @param {string} key
 * @returns {Promise<string[] | "unauthorized">}
 */
export async function listCoins(key) {
  try {
    const request = { method: "POST", body: '{"type":"allMids"}', signal: AbortSignal.timeout(TIMEOUT_MS) };
    const response = await fetch(`info?key=${encodeURIComponent(key)}`, request);
    if (response.status === 401) return "unauthorized";
    return response.ok ? Object.keys(await response.json()) : [];
  } catch {
    return [];
  }
}

/** @returns {Promise<{ reason?: string | null, height?: number, lag_ms?: number | null }>} */
export async function readiness() {
  try {
    return await (await fetch("readyz", { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
  } catch {
    return { reason: "it does not answer" };
  }
}
