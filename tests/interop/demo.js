// What the JavaScript tests share. test_node_clients.py starts the demo and runs them.

import { setTimeout as sleep } from "node:timers/promises";

export const HTTP_URL = `http://${process.env.DEMO_ADDRESS}/demo`;
export const WS_URL = `ws://${process.env.DEMO_ADDRESS}/demo/ws`;
export const PRIVATE_KEY = `0x${"11".repeat(32)}`;
export const USER = "0x19E7E376E7C213B7E7e7e46cc70A5dD086DAff2A";
export const PATIENCE = { timeout: 40_000 };

/** Keeps what `listener` is given. `find` waits for an item that `pick` finds something in. */
export function inbox() {
  const items = [];
  return {
    items,
    listener: (item) => void items.push(item),
    async find(pick) {
      for (let next = 0; ; next++) {
        while (next === items.length) await sleep(20);
        const found = pick(items[next]);
        if (found) return found;
      }
    },
  };
}

export const methodsOf = (type) => Object.getOwnPropertyNames(type.prototype).filter((name) => name !== "constructor");
