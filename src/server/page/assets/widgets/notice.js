// The page's one line about what is wrong. It lies over the page, so that no row moves when it comes.

import { byId, setText } from "./dom.js";

/** @param {string} text */
export function sentence(text) {
  // A type's name, such as l4Book, keeps its spelling.
  const start = /^[a-z]+\b/.test(text) ? text.charAt(0).toUpperCase() + text.slice(1) : text;
  return /^$|[.!?]$/.test(text) ? start : `${start}.`;
}

/** @param {{ message: string, advice?: string } | undefined} problem */
export function showNotice(problem) {
  setText(byId("cause"), sentence(problem?.message ?? ""));
  setText(byId("advice"), problem?.advice ?? "");
  byId("notice").hidden = !problem;
}
