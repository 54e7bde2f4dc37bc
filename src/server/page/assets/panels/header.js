// The figures at the top, and the notice.

import { count, format } from "../data/numbers.js";
import { byId, setText } from "../widgets/dom.js";
import { showNotice } from "../widgets/notice.js";

/**
 * @param {import("../data/connection.js").Health} health
 * @param {{ mid?: bigint, height?: number | null, timing: [label: string, value: string] }} figures
 */
export function drawHeader({ label, isTrusted, problem }, { mid, height, timing }) {
  setText(byId("mid"), mid === undefined ? "–" : format(mid));
  setText(byId("height"), height ? count(height) : "–");
  setText(byId("timing-label"), timing[0]);
  setText(byId("timing"), timing[1]);
  setText(byId("status"), label);
  byId("status").dataset.state = label;
  document.body.classList.toggle("stale", !isTrusted);
  showNotice(problem);
}
