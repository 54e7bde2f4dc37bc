// Tells when someone is aiming at rows that would otherwise move away.

/** A finger cannot hover, so its first touch holds the rows for the next. */
const AFTER_TOUCH_MS = 2_000;

export class Hold {
  #isPointedAt = false;
  #release = 0;
  #area;

  /**
   * @param {HTMLElement} area
   * @param {() => void} onChange
   */
  constructor(area, onChange) {
    this.#area = area;
    const point = (/** @type {boolean} */ isPointedAt) => {
      clearTimeout(this.#release);
      this.#isPointedAt = isPointedAt;
      onChange();
    };
    area.addEventListener("pointerenter", () => point(true));
    area.addEventListener("pointerleave", ({ pointerType }) => {
      if (pointerType === "touch") this.#release = setTimeout(() => point(false), AFTER_TOUCH_MS);
      else point(false);
    });
    area.addEventListener("focusout", onChange);
  }

  get isOn() {
    return this.#isPointedAt || this.#area.querySelector(":focus-visible") !== null;
  }
}
