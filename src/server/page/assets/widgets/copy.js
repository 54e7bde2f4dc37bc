// Buttons that put text on the clipboard.

import { anchor, button, element } from "./dom.js";

const CONFIRMATION_MS = 1_500;

/**
 * @param {string} what Its name for a screen reader is "Copy" and this.
 * @param {() => string} text
 */
export function copyButton(what, text) {
  const made = button("", async () => {
    await copy(text());
    made.classList.add("done");
    setTimeout(() => made.classList.remove("done"), CONFIRMATION_MS);
  });
  made.className = "copy";
  made.title = made.ariaLabel = `Copy ${what}`;
  return made;
}

/**
 * A short form of an address, which leads to `href` and can be copied whole.
 * @param {string} address
 * @param {string} href
 */
export function addressLink(address, href) {
  const link = anchor(`${address.slice(0, 6)}…${address.slice(-4)}`, href);
  link.title = address;
  return element(
    "span",
    "address",
    link,
    copyButton("the address", () => address),
  );
}

/** @param {string} text */
async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // A page that came over plain HTTP from another machine has no `clipboard`.
    const supply = (/** @type {ClipboardEvent} */ event) => {
      event.clipboardData?.setData("text/plain", text);
      event.preventDefault();
    };
    document.addEventListener("copy", supply);
    const isCopied = document.execCommand("copy");
    document.removeEventListener("copy", supply);
    if (!isCopied) throw new Error("the browser does not allow copying");
  }
}
