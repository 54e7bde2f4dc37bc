// Each key with its connections and a day's usage, and making and revoking one.

import { bytes, count } from "../data/numbers.js";
import { Refusal } from "../data/refusal.js";
import { copyButton } from "../widgets/copy.js";
import { button, byId, setText } from "../widgets/dom.js";
import { sentence } from "../widgets/notice.js";
import { Table } from "../widgets/table.js";
import { confirmed } from "./confirm.js";

/**
 * @import { AdminApi } from "./api.js"
 * @import { Connection } from "./connections.js"
 *
 * @typedef {object} Key
 * @property {string} name
 * @property {boolean} read_only
 * @property {string[] | null} channels
 * @property {string[] | null} coins
 * @property {number | null} history_days
 * @property {string | null} expires
 * @property {number | null} max_gb_per_day
 *
 * @typedef {{ key: string, messages: number, bytes: number, requests: number }} Usage
 */

const MAX_ROWS = 200;
const COLUMNS = {
  Name: "left strong",
  Connections: "",
  Messages: "",
  Bytes: "",
  Requests: "",
  Entitlements: "left muted wide",
  "": "",
};

export class Keys {
  #table = new Table("key-table", COLUMNS);
  #api;
  #act;

  /**
   * @param {AdminApi} api
   * @param {(change: Promise<unknown>) => void} act
   */
  constructor(api, act) {
    this.#api = api;
    this.#act = act;
    const dialog = byId("key-dialog", HTMLDialogElement);
    byId("new-key").addEventListener("click", () => dialog.showModal());
    byId("key-cancel").addEventListener("click", () => dialog.close());
    dialog.addEventListener("close", () => {
      byId("key-form", HTMLFormElement).reset();
      byId("key-mistake").textContent = "";
    });
    byId("key-form").addEventListener("submit", (event) => {
      event.preventDefault();
      act(this.#make());
    });
    byId("made-copy").append(copyButton("the key", () => byId("made-key").textContent));
    byId("made-dialog").addEventListener("close", () => (byId("made-key").textContent = ""));
  }

  /**
   * A name with no stored key comes from `--key`, or has been revoked.
   * @param {Key[] | Refusal} stored
   * @param {Usage[]} usage
   * @param {Connection[]} connections
   * @param {string} filter
   */
  draw(stored, usage, connections, filter) {
    const keys = new Map(stored instanceof Refusal ? [] : stored.map((key) => [key.name, key]));
    const [used, open] = [Map.groupBy(usage, ({ key }) => key), Map.groupBy(connections, ({ key }) => key)];
    const everyName = new Set([...keys.keys(), ...used.keys(), ...open.keys()]);
    const names = [...everyName].filter((name) => name.includes(filter)).sort();
    const rows = names.slice(0, MAX_ROWS).map((name) => {
      const figures = [count(open.get(name)?.length ?? 0), ...totals(used.get(name) ?? [])];
      const key = keys.get(name);
      if (!key) return { key: `unstored ${name}`, cells: [name, ...figures, "Not a stored key", ""] };
      const revoke = () => button("Revoke", () => this.#revoke(name));
      return { key: name, cells: [name, ...figures, describe(key), revoke] };
    });
    this.#table.draw(rows, filter ? "No key's name has that." : "No keys.");
    byId("new-key", HTMLButtonElement).disabled = stored instanceof Refusal;
    const cut = names.length > MAX_ROWS ? `the first ${MAX_ROWS} of ${count(names.length)}` : "";
    setText(byId("key-note"), stored instanceof Refusal ? sentence(stored.message) : cut);
  }

  async #make() {
    try {
      const { key } = await this.#api.call("POST", "keys", settings(new FormData(byId("key-form", HTMLFormElement))));
      byId("key-dialog", HTMLDialogElement).close();
      byId("made-key").textContent = key;
      byId("made-dialog", HTMLDialogElement).showModal();
    } catch (thrown) {
      byId("key-mistake").textContent = sentence(Refusal.from(thrown).message);
    }
  }

  /** @param {string} name */
  async #revoke(name) {
    const consequence = "Its connections are closed, and it cannot be brought back.";
    if (!(await confirmed(`Revoke ${name}?`, consequence, "Revoke"))) return;
    this.#act(this.#api.call("DELETE", `keys/${encodeURIComponent(name)}`));
  }
}

/** @param {Usage[]} usage One row for each channel. */
function totals(usage) {
  const total = (/** @type {"messages" | "bytes" | "requests"} */ field) =>
    usage.reduce((total, row) => total + row[field], 0);
  return [count(total("messages")), bytes(total("bytes")), count(total("requests"))];
}

/**
 * A field that is empty sets no limit.
 * @param {FormData} form
 */
function settings(form) {
  const text = (/** @type {string} */ name) => String(form.get(name) ?? "").trim();
  const list = (/** @type {string} */ name) => text(name).match(/[^\s,]+/g) ?? undefined;
  const number = (/** @type {string} */ name) => (text(name) ? Number(text(name)) : undefined);
  return {
    name: text("name"),
    channels: list("channels"),
    coins: list("coins"),
    expires: text("expires") || undefined,
    history_days: number("history_days"),
    max_gb_per_day: number("max_gb_per_day"),
    read_only: form.has("read_only"),
  };
}

/** @param {Key} key */
function describe(key) {
  const limits = [
    key.channels?.join(", "),
    key.coins?.join(", "),
    key.history_days !== null && `${key.history_days} d of history`,
    key.max_gb_per_day !== null && `${key.max_gb_per_day} GB a day`,
    key.expires && `${Date.parse(key.expires) < Date.now() ? "expired at" : "until"} ${key.expires}`,
    key.read_only && "read-only",
  ];
  return limits.filter(Boolean).join(" · ") || "Everything";
}
