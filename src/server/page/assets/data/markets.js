// Every market that the gateway can name, and a search over them.

import { Refusal } from "./refusal.js";

/**
 * @import { Gateway } from "./gateway.js"
 * @typedef {{ coin: string, title: string, kind: string }} Market A title is for a coin that is only a number.
 * @typedef {{ universe: { name: string, isDelisted?: boolean }[] }} Meta
 * @typedef {{ universe: { name: string, tokens: number[] }[], tokens: { name: string, index: number }[] }} SpotMeta
 * @typedef {{ outcomes: { outcome: number, name: string, sideSpecs: { name: string }[] }[] }} OutcomeMeta
 */

/**
 * A gateway may have a source for only some of these lists, so each adds what it can.
 * @param {Gateway} gateway
 * @returns {Promise<Market[]>}
 */
export async function listMarkets(gateway) {
  /**
   * @param {object} query
   * @param {(answer: any) => Market[]} read
   */
  const list = (query, read) =>
    gateway.info(query).then(
      ({ answer }) => (answer ? read(answer) : []),
      (thrown) => {
        Refusal.from(thrown);
        return [];
      },
    );
  const lists = await Promise.all([
    list({ type: "allPerpMetas" }, (metas) => metas.flatMap(perps)),
    list({ type: "spotMeta" }, pairs),
    list({ type: "outcomeMeta" }, outcomes),
    list({ type: "allMids", dex: "ALL_DEXS" }, (mids) => Object.keys(mids).map((coin) => market(coin))),
  ]);
  const byCoin = Map.groupBy(lists.flat(), ({ coin }) => coin);
  return [...byCoin.values()].flatMap((same) => same.slice(0, 1));
}

/**
 * The best match first. Equals keep the exchange's order, which begins with its oldest markets.
 * @param {Market[]} markets
 * @param {string} text
 */
export function findMarkets(markets, text) {
  const wanted = text.trim().toLowerCase();
  const rank = (/** @type {Market} */ { coin, title }) => {
    const names = [coin, coin.slice(coin.indexOf(":") + 1), title].map((name) => name.toLowerCase());
    const tests = [
      coin === text.trim(),
      names[0] === wanted,
      names.some((name) => name.startsWith(wanted)),
      names.some((name) => name.includes(wanted)),
    ];
    return tests.indexOf(true);
  };
  return markets.filter((market) => rank(market) >= 0).sort((a, b) => rank(a) - rank(b));
}

/** @param {string} coin */
function market(coin, title = "") {
  return { coin, title, kind: kindOf(coin) };
}

/** @param {string} coin */
function kindOf(coin) {
  if (coin.startsWith("#")) return "Outcome";
  if (coin.startsWith("@") || coin.includes("/")) return "Spot";
  return coin.includes(":") ? "Builder perp" : "Perp";
}

/** @param {Meta} meta */
function perps({ universe = [] }) {
  return universe.filter(({ isDelisted }) => !isDelisted).map(({ name }) => market(name));
}

/** @param {SpotMeta} meta */
function pairs({ universe, tokens }) {
  const names = new Map(tokens.map(({ index, name }) => [index, name]));
  return universe.map(({ name, tokens }) => {
    const title = tokens.map((index) => names.get(index)).join("/");
    return market(name, title === name ? "" : title);
  });
}

/**
 * A coin's number is ten times its outcome's, plus its side.
 * @param {OutcomeMeta} meta
 */
function outcomes(meta) {
  return meta.outcomes.flatMap(({ outcome, name, sideSpecs }) =>
    sideSpecs.map((side, index) => market(`#${10 * outcome + index}`, `${name}: ${side.name}`)),
  );
}
