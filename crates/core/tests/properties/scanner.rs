//! The scanner against serde_json: whatever it accepts, serde_json reads the same.

use fastrand::Rng;
use hypergate_core::events::{self, Diff, Status};
use hypergate_core::json::Put;
use serde_json::{Value, json};

use super::{for_seeds, pick};

/// Longer and shorter than a vector step, with whatever needs an escape at any place.
fn text(rng: &mut Rng) -> String {
    let alphabet = pick(rng, &["abcXYZ:@/#09", "aaaaaaaaaaaaaaaaa\"\\\n\u{1}\u{7f}é€𝄞]},"]);
    let alphabet: Vec<_> = alphabet.chars().collect();
    (0..rng.usize(..40)).map(|_| pick(rng, &alphabet)).collect()
}

fn integer(rng: &mut Rng) -> u64 {
    rng.u64(..) >> rng.u32(..64)
}

fn decimal(rng: &mut Rng) -> String {
    format!("{}.{}", integer(rng), pick(rng, &["0", "5", "00000001"]))
}

fn nullable(rng: &mut Rng) -> Option<String> {
    rng.bool().then(|| text(rng))
}

fn diff(rng: &mut Rng) -> Value {
    let (sz, other) = (decimal(rng), decimal(rng));
    let changes = [
        json!("remove"),
        json!({"new": {"sz": sz}}),
        json!({"new": {"sz": sz, "insertBefore": integer(rng)}}),
        json!({"update": {"origSz": other, "newSz": sz}}),
        json!({"modified": {"sz": sz}}),
    ];
    json!({
        "user": text(rng), "oid": integer(rng), "coin": text(rng), "side": pick(rng, &[Some("A"), Some("B"), None]),
        "px": decimal(rng), "raw_book_diff": pick(rng, &changes),
    })
}

fn status(rng: &mut Rng) -> Value {
    let order = json!({
        "coin": text(rng), "side": "B", "limitPx": decimal(rng), "sz": decimal(rng), "oid": integer(rng),
        "timestamp": integer(rng), "triggerCondition": text(rng), "isTrigger": rng.bool(), "triggerPx": decimal(rng),
        "children": pick(rng, &[json!([]), json!([{"coin": "]}", "children": []}])]), "isPositionTpsl": rng.bool(),
        "reduceOnly": rng.bool(), "orderType": text(rng), "origSz": decimal(rng), "tif": nullable(rng),
        "cloid": nullable(rng),
    });
    let builder = rng.bool().then(|| json!({"b": text(rng), "f": 1}));
    json!({
        "time": text(rng), "user": text(rng), "hash": nullable(rng), "builder": builder, "status": text(rng),
        "order": order,
    })
}

/// Writes the same value another way. Each liberty is taken once in `rarity`.
fn respell(value: &Value, rarity: u32, rng: &mut Rng) -> String {
    let spelled = match value {
        Value::String(text) if rng.u32(..rarity) == 0 => {
            format!("\"{}\"", text.encode_utf16().map(|unit| format!("\\u{unit:04X}")).collect::<String>())
        }
        Value::Object(object) => {
            let mut member = |key: &str, value: &Value| match key {
                // These are passed on whole, so an unknown key in them would stay.
                "builder" | "children" => format!("{key:?}:{value}"),
                _ => format!("{}:{}", respell(&key.into(), rarity, rng), respell(value, rarity, rng)),
            };
            let mut members: Vec<_> = object.iter().map(|(key, value)| member(key, value)).collect();
            if rng.u32(..rarity) == 0 {
                members.insert(rng.usize(..=members.len()), r#""unknown":{"oid":[1.5e3,"}"]}"#.into());
            }
            if rng.u32(..rarity) == 0 {
                rng.shuffle(&mut members);
            }
            format!("{{{}}}", members.join(","))
        }
        other => other.to_string(),
    };
    if rng.u32(..rarity) == 0 { format!(" {spelled}\t\r") } else { spelled }
}

fn batch(event: fn(&mut Rng) -> Value, rng: &mut Rng) -> (Vec<Value>, Vec<u8>) {
    let events: Vec<_> = (0..rng.usize(..4)).map(|_| event(rng)).collect();
    let rarity = pick(rng, &[1, 5, 60, u32::MAX]);
    let spelled: Vec<_> = events.iter().map(|event| respell(event, rarity, rng)).collect();
    (events, format!("[{}]}}\n", spelled.join(",")).into())
}

fn value(piece: &(impl Put + ?Sized)) -> Value {
    let mut json = Vec::new();
    piece.put(&mut json);
    serde_json::from_slice(&json).unwrap()
}

fn scan_diffs(batch: &[u8]) -> Option<Vec<Value>> {
    let as_json = |diff: &Diff| {
        // The books find a coin by these bytes.
        assert_eq!(diff.coin, value(diff.coin).to_string().as_bytes());
        json!({
            "user": value(diff.user), "oid": diff.oid, "coin": value(diff.coin), "side": value(&diff.side),
            "px": value(&diff.px), "raw_book_diff": value(&diff.change),
        })
    };
    Some(events::parse(batch, &mut Vec::new()).ok()?.iter().map(as_json).collect())
}

fn scan_statuses(batch: &[u8]) -> Option<Vec<Value>> {
    let as_json = |status: &Status| {
        let mut order = Vec::new();
        status.order.put_whole(&mut order);
        let mut json = value(&[br#"{"time":"#, status.time_and_user(), br#","order":"#, &order, b"}"].concat()[..]);
        assert!(json["order"]["oid"] == status.order.oid() && json["order"]["timestamp"] == status.order.timestamp());
        for (key, piece) in [("hash", status.hash()), ("builder", status.builder()), ("status", status.word())] {
            json[key] = value(piece);
        }
        json
    };
    Some(events::parse(batch, &mut Vec::new()).ok()?.iter().map(as_json).collect())
}

type Kind = (fn(&mut Rng) -> Value, fn(&[u8]) -> Option<Vec<Value>>);
const KINDS: [Kind; 2] = [(diff, scan_diffs), (status, scan_statuses)];

#[test]
fn any_spelling_gives_the_same_events() {
    for_seeds(1_000, |rng| {
        let (event, scan) = pick(rng, &KINDS);
        let (events, text) = batch(event, rng);
        assert_eq!(scan(&text), Some(events), "{}", text.escape_ascii());
    });
}

#[test]
fn damaged_bytes_are_refused_or_read_as_serde_json_reads_them() {
    for_seeds(3_000, |rng| {
        let (event, scan) = pick(rng, &KINDS);
        let mut text = batch(event, rng).1;
        let (at, byte) = (rng.usize(1..text.len()), pick(rng, b"\"\\{}[],:019.-e \0\x80\xff"));
        match rng.u8(..4) {
            0 => text[at] = byte,
            1 => text.insert(at, byte),
            2 => _ = text.remove(at),
            _ => text.truncate(at),
        }
        let oracle = serde_json::Deserializer::from_slice(&text).into_iter::<Value>().next().unwrap().ok();
        // Only serde_json's own spelling of what it read comes to the scanner here.
        let expected = oracle.and_then(|events| scan(events.to_string().as_bytes()));
        assert_eq!(scan(&text), expected, "{}", text.escape_ascii());
    });
}
