// The console's frames, newest first. Each can be unfolded and copied whole.

import { bytes, clock, count } from "../data/numbers.js";
import { copyButton } from "../widgets/copy.js";
import { byId, element, oncePerPaint, setText } from "../widgets/dom.js";
import { Hold } from "../widgets/hold.js";
import { jsonTree } from "../widgets/json.js";

/** @typedef {{ kind: "sent" | "received" | "note", text: string, time: number }} Frame */

/** These bound the frames on the page, and again those that wait for it. The newest is kept whatever its size. */
const MAX_FRAMES = 1_000;
const MAX_CHARACTERS = 64_000_000;
/** More than the widest line shows. */
const PREVIEW_CHARACTERS = 300;

export class Frames {
  /** Oldest first. @type {Frame[]} */
  #waiting = [];
  /** Oldest first. @type {Frame[]} */
  #shown = [];
  #dropped = 0;
  #list = byId("frames");
  #draw = oncePerPaint(() => this.#showWaiting());
  #hold = new Hold(this.#list, this.#draw);

  constructor() {
    byId("pause").addEventListener("click", () => (this.isPaused = !this.isPaused));
  }

  get isPaused() {
    return byId("pause").ariaPressed === "true";
  }

  set isPaused(isPaused) {
    byId("pause").ariaPressed = String(isPaused);
    this.#draw();
  }

  /**
   * @param {Frame["kind"]} kind
   * @param {string} text
   */
  add(kind, text) {
    this.#waiting.push({ kind, text, time: Date.now() });
    this.#dropped += trim(this.#waiting);
    this.#draw();
  }

  clear() {
    this.#waiting = [];
    this.#shown = [];
    this.#dropped = 0;
    this.#list.replaceChildren();
    this.isPaused = false;
  }

  #showWaiting() {
    const isHeld = this.isPaused || (this.#hold.isOn && this.#shown.length > 0);
    const bound = `the newest ${count(MAX_FRAMES)} frames or ${bytes(MAX_CHARACTERS)}`;
    const dropped = this.#dropped ? `${count(this.#dropped)} older frames were dropped. ` : "";
    const waiting = isHeld ? `${count(this.#waiting.length)} waiting. ` : "";
    setText(byId("frames-note"), `${waiting}${dropped}It keeps ${bound}.`);
    if (isHeld) return;

    const fresh = this.#waiting.splice(0);
    this.#shown.push(...fresh);
    this.#list.prepend(...fresh.map((frame) => this.#row(frame)).reverse());
    for (let excess = trim(this.#shown); excess > 0; excess--) this.#list.lastElementChild?.remove();
  }

  /** @param {Frame} frame */
  #row({ kind, text, time }) {
    const preview = element("span", "", text.slice(0, PREVIEW_CHARACTERS));
    const size = element("small", "", bytes(text.length));
    const details = element("details", "", element("summary", "", element("time", "", clock(time)), preview, size));
    details.addEventListener("toggle", () => details.append(jsonTree(text)), { once: true });
    // What is being read must not scroll away.
    details.addEventListener("toggle", () => (this.isPaused ||= details.open));
    return element(
      "div",
      `frame ${kind}`,
      details,
      copyButton("the frame", () => text),
    );
  }
}

/**
 * Drops the oldest frames that are over the bounds, and tells how many.
 * @param {Frame[]} frames
 */
function trim(frames) {
  const before = frames.length;
  let characters = frames.reduce((total, { text }) => total + text.length, 0);
  while (frames.length > MAX_FRAMES || (frames.length > 1 && characters > MAX_CHARACTERS)) {
    characters -= frames.shift()?.text.length ?? 0;
  }
  return before - frames.length;
}
