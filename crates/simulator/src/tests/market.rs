use std::collections::HashSet;

use super::*;
use crate::DEMO_USER;

fn text(blocks: &[Block]) -> String {
    let lines = blocks.iter().flat_map(|block| Stream::ALL.map(|stream| block.lines(stream, Layout::Streaming)));
    String::from_utf8(lines.collect::<Vec<_>>().concat()).unwrap()
}

#[test]
fn the_seed_decides_every_byte() {
    let run = |seed| text(&blocks(&mut Market::new(&small(seed)), 100));
    assert!(run(7) == run(7));
    assert!(run(7) != run(8));
}

#[test]
fn both_layouts_hold_the_same_events_as_compact_json() {
    let config = small(1);
    for (height, block) in (config.first_height..).zip(blocks(&mut Market::new(&config), 100)) {
        for stream in Stream::ALL {
            let bytes = block.lines(stream, Layout::ByBlock);
            let [whole] = &parse_lines(&bytes)[..] else { panic!("one line for each block") };
            assert_eq!(format!("{whole}\n").as_bytes(), bytes);
            assert_eq!(whole["block_number"], height);
            let block_time = whole["block_time"].as_str().unwrap();
            assert_eq!(block_time.len(), "2026-01-01T09:00:00.000000000".len());
            let block_time: jiff::Timestamp = format!("{block_time}Z").parse().unwrap();
            assert_eq!(block_time.as_millisecond() as u64, block.time_ms);

            let one_by_one = items(&whole["events"]).iter().map(|event| {
                let mut line = whole.clone();
                line["events"] = vec![event.clone()].into();
                line
            });
            assert_eq!(parse_lines(&block.lines(stream, Layout::Streaming)), one_by_one.collect::<Vec<_>>());
        }
    }
}

#[test]
fn every_oddity_of_a_node_turns_up() {
    let blocks = blocks(&mut Market::new(&small(2)), 2_000);
    let text = text(&blocks);
    for oddity in [
        r#""insertBefore""#,
        r#""newSz":"0.0""#,
        r#"{"user":"0xffffffff"#,
        r#""status":"triggered""#,
        r#""triggerCondition":"Triggered""#,
        r#""isPositionTpsl":true"#,
        r#""selfTradeCanceled""#,
        r#""perpMarginRejected""#,
        r#""status":"finished""#,
        r#""type":"internalTransfer""#,
    ] {
        assert!(text.contains(oddity), "no {oddity}");
    }
    let empty = blocks.iter().filter(|block| Stream::ALL.iter().all(|&stream| block.event_count(stream) == 0));
    assert!((60..140).contains(&empty.count()));
}

#[test]
fn the_demo_user_does_everything_within_twenty_seconds() {
    let text = text(&blocks(&mut Market::new(&MarketConfig::default()), 250));
    let own_lines: Vec<&str> = text.lines().filter(|line| line.contains(DEMO_USER)).collect();
    for activity in [
        r#""open""#,
        r#""canceled""#,
        r#""filled""#,
        r#""triggered""#,
        "Rejected",
        "builderFee",
        "liquidatedUser",
        r#""activated""#,
        r#""twapId":1"#,
        "Funding",
        "LedgerUpdate",
    ] {
        assert!(own_lines.iter().any(|line| line.contains(activity)), "no {activity}");
    }
}

#[test]
fn the_demo_user_and_btc_are_never_quiet_for_long() {
    for seed in 1..=3 {
        let blocks = blocks(&mut Market::new(&MarketConfig { seed, ..MarketConfig::default() }), 750);
        let longest_gap_ms = |stream, words: &[&str]| {
            let active = blocks.iter().filter(|block| {
                let lines = String::from_utf8(block.lines(stream, Layout::Streaming)).unwrap();
                lines.lines().any(|line| words.iter().all(|word| line.contains(word)))
            });
            let mut times: Vec<u64> = active.map(|block| block.time_ms).collect();
            times.extend([START_MS, START_MS + 750 * BLOCK_MS]);
            times.sort_unstable();
            times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap()
        };
        for (stream, word, limit_ms) in [
            (Stream::Fills, r#""twapId":null"#, 3_000),
            (Stream::Fills, r#""hash":"0x00000000"#, 3_000),
            (Stream::OrderStatuses, "", 2_000),
            (Stream::MiscEvents, "Funding", 6_000),
            (Stream::MiscEvents, "LedgerUpdate", 2_000),
            (Stream::TwapStatuses, "", 10_500),
        ] {
            assert!(longest_gap_ms(stream, &[DEMO_USER, word]) <= limit_ms, "seed {seed}: {stream:?} {word}");
        }
        assert!(longest_gap_ms(Stream::Fills, &[r#""coin":"BTC""#]) <= 2_000, "seed {seed}");
    }
}

#[test]
fn a_trade_is_two_fills_and_one_update() {
    let mut tids = HashSet::new();
    for block in blocks(&mut Market::new(&small(3)), 300) {
        let (fills, mut updates) = (events(&block, Stream::Fills), events(&block, Stream::BookDiffs));
        updates.retain(|diff| diff["raw_book_diff"].get("update").is_some());
        assert_eq!(fills.len(), 2 * updates.len());
        for (pair, diff) in fills.chunks(2).zip(&updates) {
            let (buy, sell) = (&pair[0][1], &pair[1][1]);
            assert!(["tid", "px", "sz", "hash"].iter().all(|key| buy[key] == sell[key]));
            assert!(buy["side"] == "B" && sell["side"] == "A" && buy["crossed"] != sell["crossed"]);
            assert!(tids.insert(buy["tid"].as_u64().unwrap()));
            let maker = if buy["crossed"] == true { sell } else { buy };
            let update = &diff["raw_book_diff"]["update"];
            assert_eq!((&maker["oid"], &maker["px"]), (&diff["oid"], &diff["px"]));
            assert_eq!(number(&update["origSz"]) - number(&update["newSz"]), number(&maker["sz"]));
        }
    }
    assert!(tids.len() > 100);
}

#[test]
fn the_order_count_stays_steady() {
    let mut market = Market::new(&MarketConfig { orders: 600, statuses_per_block: 0, ..small(4) });
    let count = |market: &Market| market.coins().flat_map(|coin| market.resting(coin)).flatten().count();
    assert_eq!(count(&market), 600);
    for index in 0..10_000 {
        market.next_block(START_MS + index * BLOCK_MS);
        if index % 1_000 == 999 {
            assert!((500..700).contains(&count(&market)), "{} orders", count(&market));
            assert!(market.coin_states().iter().map(|coin| coin.untriggered.len()).sum::<usize>() < 160);
        }
    }
}

#[test]
fn many_coins_have_distinct_names_and_prices_of_five_figures() {
    let market = Market::new(&MarketConfig { orders: 5_300, ..MarketConfig::mainnet() });
    assert_eq!(market.coins().collect::<HashSet<_>>().len(), 1_200);
    assert!((480..520).contains(&market.resting("BTC").concat().len()));
    for entry in market.coins().flat_map(|coin| market.resting(coin)).flatten() {
        assert!((1..100_000).contains(&number(&entry[1]["limitPx"]).normalize().mantissa()), "{entry}");
    }
}

#[test]
fn a_bad_config_is_named_and_still_makes_a_market() {
    let config = MarketConfig {
        seed: u64::MAX,
        coins: 0,
        orders: 0,
        diffs_per_block: 0,
        statuses_per_block: 0,
        first_height: 0,
        funding_interval: Duration::ZERO,
        settlement_interval: Duration::ZERO,
    };
    assert_eq!(config.validate().unwrap_err().to_string(), "the simulator's coin count must be in 1..=10000, not 0");
    let mut market = Market::new(&config);
    for time_ms in [0, u64::MAX, 5, u64::MAX / 2].repeat(50) {
        parse_lines(text(&[market.next_block(time_ms)]).as_bytes());
    }
    assert_eq!(market.height(), 200);
}
