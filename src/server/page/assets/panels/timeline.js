// The slider over all that is recorded, and the buttons that step through it.

import { extent, gaps } from "../data/archive.js";
import { dateTime } from "../data/numbers.js";
import { copyButton } from "../widgets/copy.js";
import { byId, cells } from "../widgets/dom.js";
import { drawGaps } from "../widgets/gaps.js";

/**
 * @import { Block, Range, When } from "../data/archive.js"
 * @typedef {{ go: (when: When) => void, step: (direction: 1 | -1) => void, link: () => string }} Controls
 */

/** @type {Record<string, 1 | -1>} */
const ARROWS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 };

export class Timeline {
  #slider = byId("slider", HTMLInputElement);
  #block = byId("block", HTMLInputElement);
  /** @type {Range[]} */
  #ranges = [];

  /**
   * @param {Controls} controls
   * @param {AbortSignal} signal
   */
  constructor({ go, step, link }, signal) {
    const goToBlock = (/** @type {number | undefined} */ value) => value !== undefined && go({ by: "height", value });
    const pressArrow = (/** @type {KeyboardEvent} */ event) => {
      const direction = ARROWS[event.key];
      const isSlider = event.target === this.#slider;
      const isTaken = event.target instanceof HTMLInputElement || !/Left|Right/.test(event.key) || event.altKey;
      if (!direction || (isTaken && !isSlider)) return;
      event.preventDefault();
      step(direction);
    };
    const enterBlock = (/** @type {Event} */ event) => {
      event.preventDefault();
      goToBlock(Number(this.#block.value.replaceAll(",", "")));
      this.#block.blur();
    };
    this.#slider.addEventListener("input", () => go({ by: "time", value: this.#slider.valueAsNumber }), { signal });
    document.addEventListener("keydown", pressArrow, { signal });
    byId("steps").addEventListener("submit", enterBlock, { signal });
    byId("first").addEventListener("click", () => goToBlock(this.#ranges[0]?.first.height), { signal });
    byId("previous").addEventListener("click", () => step(-1), { signal });
    byId("next").addEventListener("click", () => step(1), { signal });
    byId("last").addEventListener("click", () => goToBlock(this.#ranges.at(-1)?.last.height), { signal });
    byId("share").replaceChildren(copyButton("a link to this moment", link));
  }

  /**
   * @param {Range[]} ranges
   * @param {Partial<Block>} shown A moment in a gap has only a height or a time.
   */
  draw(ranges, { height, time }) {
    if (document.activeElement !== this.#block) this.#block.value = height === undefined ? "" : String(height);
    // The track must not grow, nor the thumb jump, under a finger.
    if (this.#slider.matches(":active")) return;
    const whole = extent(ranges);
    if (ranges !== this.#ranges) {
      this.#ranges = ranges;
      Object.assign(this.#slider, { min: whole.from, max: whole.to, disabled: !ranges.length });
      drawGaps(byId("track"), gaps(ranges), whole);
      const ends = ranges.length ? [whole.from, whole.to] : [];
      byId("track-times").replaceChildren(...cells(ends.map((end) => dateTime(end).slice(0, 19))));
    }
    if (time === undefined) return;
    this.#slider.valueAsNumber = time;
    this.#slider.ariaValueText = `${dateTime(time)} UTC`;
  }
}
