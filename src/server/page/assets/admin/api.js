// The admin address's API, as the operator's page reads it.

import { request } from "../data/http.js";
import { Refusal } from "../data/refusal.js";

/**
 * @import { SecretDialog } from "../widgets/secret.js"
 * @typedef {{ reason: string | null, height?: number, lag_ms?: number | null, stale?: string[] }} Readiness
 */

export class AdminApi {
  #token;
  /** The answers for the parts that this gateway lacks. @type {Map<string, Refusal>} */
  #lacking = new Map();

  /** @param {SecretDialog} token It opens when the gateway does not accept it. */
  constructor(token) {
    this.#token = token;
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {object} [body]
   */
  async call(method, path, body) {
    const headers = { authorization: `Bearer ${asBytes(this.#token.value)}` };
    const { text } = await this.#token.guard(request(path, { method, headers, body: body && JSON.stringify(body) }));
    return text ? JSON.parse(text) : undefined;
  }

  /**
   * For a part that a gateway may lack, such as an archive. Its refusal then says how to get it.
   * @param {string} path
   */
  async read(path) {
    const answer = this.#lacking.get(path) ?? (await this.call("GET", path).catch(Refusal.from));
    if (answer instanceof Refusal && answer.status === 501) this.#lacking.set(path, answer);
    return answer;
  }

  /** @returns {Promise<Readiness>} */
  async readiness() {
    return JSON.parse((await request("readyz", {}, 503)).text);
  }

  /** Each sample's value, by its name and labels as Prometheus spells them, less `hypergate_`. */
  async metrics() {
    const samples = (await request("metrics")).text.matchAll(/^hypergate_(\S+) (\S+)$/gm);
    return new Map(Array.from(samples, ([, name = "", value]) => [name, Number(value)]));
  }
}

/**
 * A header holds bytes, and `fetch` takes one for each character.
 * @param {string} text
 */
function asBytes(text) {
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join("");
}
