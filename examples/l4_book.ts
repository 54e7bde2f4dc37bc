// Keeps one coin's L4 book, checks it after every block, and resumes after a drop.
//
//   npm install
//   npx tsx l4_book.ts 'ws://127.0.0.1:8000/ws?key=demo' BTC

import { crc32 } from "node:zlib";
import WebSocket from "ws";

type Order = { side: string; limitPx: string; oid: number; sz: string };
type Change = "remove" | { update: { newSz: string } } | { new: { sz: string; insertBefore?: number } };
type Diff = { side: string; px: string; oid: number; raw_book_diff: Change };
type Block = { block_height: number; checksum?: number };
type Data = { Snapshot: Block & { levels: Order[][] } } | { Updates: Block & { book_diffs: Diff[] } };
type Message = { channel: "l4Book"; data: Data } | { channel: "error" | "subscriptionResponse"; data: unknown };

/** `orders` has the first in line first. */
type Level = { orders: { oid: number; sz: string }[]; crc: number };

class Book {
  height: number | null = null;
  checksum = 0;
  /** By `side:price`. */
  private levels = new Map<string, Level>();

  load(orders: Order[]): void {
    this.levels.clear();
    this.checksum = 0;
    for (const { side, limitPx, oid, sz } of orders) this.level(`${side}:${limitPx}`).orders.push({ oid, sz });
    for (const key of this.levels.keys()) this.recount(key);
  }

  apply({ side, px, oid, raw_book_diff: change }: Diff): void {
    const key = `${side}:${px}`;
    const { orders } = this.level(key);
    const placeOf = (wanted: number) => orders.findIndex((order) => order.oid === wanted);
    if (change === "remove") {
      orders.splice(placeOf(oid), 1);
    } else if ("update" in change) {
      orders[placeOf(oid)] = { oid, sz: change.update.newSz };
    } else {
      const { sz, insertBefore } = change.new;
      orders.splice(insertBefore === undefined ? orders.length : placeOf(insertBefore), 0, { oid, sz });
    }
    this.recount(key);
  }

  private level(key: string): Level {
    const level = this.levels.get(key) ?? { orders: [], crc: 0 };
    this.levels.set(key, level);
    return level;
  }

  /** The checksum is the sum of one CRC-32 for each level, so only a changed level needs redoing. */
  private recount(key: string): void {
    const level = this.level(key);
    const crc = level.orders.length ? crc32([key, ...level.orders.map(({ oid, sz }) => `${oid}:${sz}`)].join(":")) : 0;
    this.checksum = (this.checksum - level.crc + crc) >>> 0;
    level.crc = crc;
    if (!level.orders.length) this.levels.delete(key);
  }
}

function fail(cause: unknown): never {
  console.error(cause);
  process.exit(1);
}

function follow(url: string, coin: string, book: Book): void {
  const subscription = { type: "l4Book", coin, checksum: true, rejections: false, fromHeight: book.height };
  let resumedFrom = book.height;
  const socket = new WebSocket(url);
  socket.on("open", () => socket.send(JSON.stringify({ method: "subscribe", subscription })));
  socket.on("error", (error) => console.error("disconnected:", error.message));
  socket.on("close", () => setTimeout(follow, 500, url, coin, book));
  socket.on("message", (text: Buffer) => {
    const message = JSON.parse(text.toString()) as Message;
    if (message.channel === "error") fail(message.data);
    if (message.channel !== "l4Book") return;
    const body = "Snapshot" in message.data ? message.data.Snapshot : message.data.Updates;
    if ("levels" in body) {
      // The first message, or the gateway could not go on from our height.
      book.load(body.levels.flat());
      console.log("snapshot", body.block_height);
    } else {
      if (resumedFrom !== null) console.log("resumed", resumedFrom);
      for (const diff of body.book_diffs) book.apply(diff);
    }
    book.height = body.block_height;
    resumedFrom = null;
    // Replayed blocks have none, and the first live one covers them.
    if (body.checksum === undefined) return;
    if (body.checksum !== book.checksum) fail(`the book is wrong at block ${book.height}`);
    console.log("verified", book.height);
  });
}

const [url, coin] = process.argv.slice(2);
if (url === undefined || coin === undefined) fail("usage: l4_book.ts WS_URL COIN");
follow(url, coin, new Book());
