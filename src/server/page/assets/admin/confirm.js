// Asks before something that cannot be undone.

import { byId } from "../widgets/dom.js";

/**
 * @param {string} question
 * @param {string} consequence
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
export function confirmed(question, consequence, verb) {
  const dialog = byId("confirm-dialog", HTMLDialogElement);
  byId("question").textContent = question;
  byId("consequence").textContent = consequence;
  byId("confirm").textContent = verb;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }),
  );
}
