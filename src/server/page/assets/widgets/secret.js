// Asks for the key or the admin token, and keeps it for this tab.

import { Refusal } from "../data/refusal.js";
import { byId } from "./dom.js";
import { sentence } from "./notice.js";

const PROMISE = "It stays in this tab, and is sent only to this gateway.";

export class SecretDialog {
  #name;

  /**
   * @param {"key" | "token"} name
   * @param {() => void} onChange
   */
  constructor(name, onChange) {
    this.#name = name;
    byId("change-secret").addEventListener("click", () => this.#ask(PROMISE));
    byId("keep-secret").addEventListener("click", () => byId("secret-dialog", HTMLDialogElement).close());
    byId("secret-form").addEventListener("submit", () => {
      this.value = byId("secret", HTMLInputElement).value.trim();
      byId("secret-form", HTMLFormElement).reset();
      onChange();
    });
  }

  get value() {
    return sessionStorage.getItem(this.#name) ?? "";
  }

  set value(secret) {
    sessionStorage.setItem(this.#name, secret);
  }

  /**
   * Asks for another secret if the request is refused for this one.
   * @template T
   * @param {Promise<T>} request
   */
  async guard(request) {
    const offered = this.value;
    try {
      return await request;
    } catch (thrown) {
      const { status, message } = Refusal.from(thrown);
      const cause = message === "unauthorized" ? `the gateway does not accept that ${this.#name}` : message;
      if (status === 401 && offered === this.value) this.#ask(offered ? sentence(cause) : PROMISE);
      throw thrown;
    }
  }

  /** @param {string} reason */
  #ask(reason) {
    byId("secret-reason").textContent = reason;
    byId("secret-dialog", HTMLDialogElement).showModal();
  }
}
