"""The archive as its users' tools read it, with no upstream."""

import json
import os
import re
import subprocess
import time
from contextlib import contextmanager
from decimal import Decimal

import ccxt
import duckdb
import hftbacktest
import pytest
from conftest import BINARY, is_ready
from hyperliquid.info import Info


@contextmanager
def started(*arguments, until):
    """Runs hypergate, and gives what the pattern finds in its output."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([BINARY, *arguments], **options) as process:
        try:
            yield next(filter(None, (re.search(until, line) for line in process.stdout))).group(1)
        finally:
            process.terminate()
            process.communicate()


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Some seconds of a simulated node, which has stopped."""
    folder = tmp_path_factory.mktemp("history")
    node = ["--node-dir", folder / "data"]
    simulate = ["simulate", *node, "--block-ms", "10", "--info-listen", "127.0.0.1:0"]
    with (
        started(*simulate, until=r"(http://\S+)") as info,
        started("record", "--archive", folder / "archive", *node, "--node-info", info, until="(stored a check)"),
    ):
        time.sleep(5)
    return folder / "archive"


@pytest.fixture(scope="module")
def url(archive):
    flags = ["--archive", archive, "--key", "key", "--listen", "127.0.0.1:0"]
    with started("serve", *flags, until=r"listening on ([\d.:]+)") as address:
        os.environ["ALLOWED_ADDRESSES"] += f" {address}"
        assert is_ready(f"http://{address}")
        yield f"http://{address}/key"


def sql(archive, query):
    """`$name` stands for a table."""
    return duckdb.sql(re.sub(r"\$(\w+)", rf"'{archive}/tables/\1/*/*.parquet'", query)).fetchall()


def busiest_user(archive):
    return sql(archive, "select user, count(*) n from $fills where coin = 'BTC' group by 1 order by n desc")[0][0]


def test_the_python_sdk_and_duckdb_agree(archive, url):
    info, user = Info(url, skip_ws=True), busiest_user(archive)
    candles = info.candles_snapshot("BTC", "1m", 0, int(time.time() * 1000))
    [(volume,)] = sql(archive, "select sum(sz) from $trades where coin = 'BTC'")
    assert sum(Decimal(candle["v"]) for candle in candles) == volume > 0

    fills = [json.loads(event) for (event,) in sql(archive, f"select event from $fills where user = '{user}'")]
    assert sorted(info.user_fills_by_time(user, 0), key=json.dumps) == sorted(fills, key=json.dumps)
    [(orders,)] = sql(archive, f"select count(*) from $orders where user = '{user}'")
    assert len(info.historical_orders(user)) == min(orders, 2000) > 0


def test_ccxt_fetches_candles_fills_and_orders(archive, url):
    exchange = ccxt.hyperliquid({"walletAddress": busiest_user(archive)})
    exchange.urls["api"] = {"public": url, "private": url}
    assert exchange.fetch_ohlcv("BTC/USDC:USDC", "1m")[-1][5] > 0
    assert exchange.fetch_my_trades("BTC/USDC:USDC")[0]["amount"] > 0
    assert exchange.fetch_orders("BTC/USDC:USDC")[0]["id"]


def test_hftbacktest_ends_with_the_exported_quote(archive, run, tmp_path):
    export = [BINARY, "archive", "export", "--archive", archive, "--coin", "BTC"]
    run(*export, "--table", "l4", "--format", "hftbacktest", "--out", tmp_path / "btc.npz")
    run(*export, "--table", "bbo", "--out", tmp_path / "bbo.parquet")
    [quote] = duckdb.sql(
        f"select bid_px, ask_px from '{tmp_path}/bbo.parquet' order by block_height desc limit 1"
    ).fetchall()

    asset = hftbacktest.BacktestAsset().data([str(tmp_path / "btc.npz")]).linear_asset(1.0)
    asset = asset.constant_order_latency(0, 0).l3_fifo_queue_model().no_partial_fill_exchange()
    backtest = hftbacktest.HashMapMarketDepthBacktest([asset.tick_size(0.1).lot_size(0.00001)])
    while (outcome := backtest.elapse(1_000_000_000)) == 0:
        pass
    end_of_data = 1
    assert outcome == end_of_data
    depth = backtest.depth(0)
    assert (depth.best_bid, depth.best_ask) == pytest.approx(tuple(map(float, quote)), abs=1e-6)
