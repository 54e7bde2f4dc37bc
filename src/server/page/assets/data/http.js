// One HTTP request to the gateway.

import { Refusal } from "./refusal.js";

const TIMEOUT_MS = 30_000;

/**
 * Like `fetch`, but anything other than success throws a `Refusal`.
 * @param {string} url
 * @param {RequestInit} [options]
 * @param {number} [expectedStatus] One that is an answer too.
 */
export async function request(url, options, expectedStatus) {
  const { response, text } = await exchange(url, options).catch(() => {
    throw new Refusal("the gateway does not answer");
  });
  if (response.ok || response.status === expectedStatus) return { text, headers: response.headers };
  throw new Refusal(causeIn(text) ?? `the gateway answered ${response.status}`, response.status);
}

/**
 * @param {string} url
 * @param {RequestInit} [options]
 */
async function exchange(url, options) {
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
  return { response, text: await response.text() };
}

/**
 * A proxy's refusal is no JSON.
 * @param {string} body
 */
function causeIn(body) {
  try {
    const { error } = JSON.parse(body);
    return typeof error === "string" ? error : undefined;
  } catch {
    return undefined;
  }
}
