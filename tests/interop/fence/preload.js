// Every SDK defaults to Hyperliquid's real hosts. This lets a Node process reach only those in ALLOWED_ADDRESSES.

import { Socket } from "node:net";

const allowed = (process.env.ALLOWED_ADDRESSES ?? "").split(" ");
const connect = Socket.prototype.connect;

Socket.prototype.connect = function (...args) {
  const { host, port } = args.flat()[0];
  if (!allowed.includes(`${host}:${port}`)) {
    // An SDK could swallow an exception.
    console.error(`fenced off: ${host}:${port}`);
    process.exit(99);
  }
  return connect.apply(this, args);
};
