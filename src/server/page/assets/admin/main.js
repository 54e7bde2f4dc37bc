// The operator's page: asks the admin address about the gateway, again and again.

import { count, dateTime } from "../data/numbers.js";
import { Refusal } from "../data/refusal.js";
import { repeat } from "../data/tasks.js";
import { byId, setText } from "../widgets/dom.js";
import { showNotice } from "../widgets/notice.js";
import { SecretDialog } from "../widgets/secret.js";
import { AdminApi } from "./api.js";
import { Connections } from "./connections.js";
import { drawHealth, drawRanges } from "./health.js";
import { Keys } from "./keys.js";

const INTERVAL_MS = 2_000;
/** How long the refusal of a change stays in view. */
const REFUSAL_MS = 10_000;

const api = new AdminApi(new SecretDialog("token", watch));
const keys = new Keys(api, act);
const connections = new Connections(api, act);
const filter = byId("filter", HTMLInputElement);
const day = byId("day", HTMLInputElement);
/** Tells whether it is worth asking again with this token. */
const refresh = () => read().then(show, showFailure);
/** @type {Awaited<ReturnType<typeof read>> | undefined} */
let latest;
let watching = new AbortController();
/** The last change that was refused. @type {{ refusal: Refusal, until: number } | undefined} */
let refused;

function watch() {
  watching.abort();
  watching = new AbortController();
  void repeat(refresh, INTERVAL_MS, watching.signal);
}

/** @param {Promise<unknown>} change */
function act(change) {
  const remember = (/** @type {unknown} */ thrown) => {
    refused = { refusal: Refusal.from(thrown), until: performance.now() + REFUSAL_MS };
  };
  refused = undefined;
  void change.catch(remember).then(refresh);
}

async function read() {
  // This goes first, so that nothing is shown without the token.
  const open = await api.call("GET", "connections");
  const [readiness, metrics, ranges, stored, usage] = await Promise.all([
    api.readiness(),
    api.metrics(),
    api.read("archive"),
    api.read("keys"),
    api.read(`usage?day=${day.value || today()}`),
  ]);
  return { open, readiness, metrics, ranges, stored, usage };
}

/** @param {Awaited<ReturnType<typeof read>>} answers */
function show(answers) {
  const { readiness, metrics, ranges, usage } = answers;
  latest = answers;
  drawHealth(readiness, metrics);
  drawRanges(ranges);
  drawLists();
  setText(byId("height"), readiness.height ? count(readiness.height) : "–");
  drawState(readiness.reason ? "Not ready" : "Ready", true);

  const unready = readiness.reason ? new Refusal(`the gateway is not ready: ${readiness.reason}`) : undefined;
  const change = refused && performance.now() < refused.until ? refused.refusal : undefined;
  showNotice(change ?? unready ?? (usage instanceof Refusal ? usage : undefined));
  return true;
}

/** @param {unknown} thrown */
function showFailure(thrown) {
  const refusal = Refusal.from(thrown);
  drawState(refusal.status ? "Refused" : "Offline", false);
  showNotice(refusal.status === 401 ? { message: "this page needs the gateway's --admin-token" } : refusal);
  return refusal.status !== 401;
}

function drawLists() {
  if (!latest) return;
  const { stored, usage, open } = latest;
  keys.draw(stored, usage instanceof Refusal ? [] : usage, open, filter.value.trim());
  connections.draw(open, filter.value.trim());
}

function today() {
  return dateTime(Date.now()).slice(0, 10);
}

/**
 * @param {string} state
 * @param {boolean} isCurrent
 */
function drawState(state, isCurrent) {
  setText(byId("status"), state);
  byId("status").dataset.state = state;
  document.body.classList.toggle("stale", !isCurrent);
}

filter.addEventListener("input", drawLists);
day.addEventListener("change", refresh);
day.value = today();
watch();
