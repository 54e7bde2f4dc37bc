// JSON of any size as a tree that folds. Only what is unfolded is on the page.

import { element } from "./dom.js";
import { count } from "../data/numbers.js";

/** More members than this are shown in groups. */
const GROUP = 100;
/** These levels start unfolded, if they are small. */
const OPEN_LEVELS = 3;
const MAX_OPEN_MEMBERS = 10;
const PREVIEW_CHARACTERS = 160;

/** @typedef {[string, unknown][]} Members */

/** A number as it was written, which a float may not hold. */
class Numeral {
  /** @param {string} text */
  constructor(text) {
    this.text = text;
  }
}

/** @param {string} text What is no JSON is shown as it is. */
export function jsonTree(text) {
  /** @type {(key: string, value: unknown, context?: { source: string }) => unknown} */
  const keepNumerals = (_, value, context) =>
    typeof value === "number" ? new Numeral(context?.source ?? String(value)) : value;
  try {
    const value = JSON.parse(text, keepNumerals);
    return element("div", "json", ...(isBranch(value) ? nodes(Object.entries(value), 1) : [text]));
  } catch {
    return element("div", "json", text);
  }
}

/**
 * @param {unknown} value
 * @returns {value is object}
 */
function isBranch(value) {
  return typeof value === "object" && value !== null && !(value instanceof Numeral);
}

/**
 * @param {Members} members
 * @param {number} level
 * @returns {HTMLElement[]}
 */
function nodes(members, level) {
  if (members.length <= GROUP) return members.map(([name, value]) => node(name, value, level));
  let size = GROUP;
  while (members.length > size * GROUP) size *= GROUP;
  return Array.from({ length: Math.ceil(members.length / size) }, (_, index) => {
    const group = members.slice(index * size, (index + 1) * size);
    return fold(`${group[0]?.[0]} to ${group.at(-1)?.[0]}`, "", () => nodes(group, level + 1));
  });
}

/**
 * @param {string} name
 * @param {unknown} value
 * @param {number} level
 */
function node(name, value, level) {
  if (!isBranch(value)) return element("div", "", element("b", "", `${name}: `), leaf(value));
  const members = Object.entries(value);
  const made = fold(name, preview(value), () => nodes(members, level + 1));
  made.open = level < OPEN_LEVELS && members.length <= MAX_OPEN_MEMBERS;
  return made;
}

/** @param {unknown} value */
function leaf(value) {
  return value instanceof Numeral ? value.text : JSON.stringify(value);
}

/** @param {object} value */
function preview(value) {
  if (Array.isArray(value)) return `[${count(value.length)}]`;
  const members = Object.entries(value).slice(0, MAX_OPEN_MEMBERS);
  const shown = members.map(([name, member]) => `${name}: ${isBranch(member) ? "…" : leaf(member)}`);
  return `{${shown.join(", ")}}`.slice(0, PREVIEW_CHARACTERS);
}

/**
 * @param {string} name
 * @param {string} hint
 * @param {() => HTMLElement[]} contents
 */
function fold(name, hint, contents) {
  const made = element("details", "", element("summary", "", element("b", "", name), ` ${hint}`));
  made.addEventListener("toggle", () => made.append(...contents()), { once: true });
  return made;
}
