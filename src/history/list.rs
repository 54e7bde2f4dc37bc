//! A list of the past: what the archive has of it, and what an upstream has of the rest.

use std::cmp::Reverse;
use std::collections::HashSet;

use hypergate_archive::{Order, TimeRange};
use hypergate_core::Millis;
use hypergate_core::json::put_array;
use serde_json::Value;

use super::request::{ListRequest, Shape};

/// A header has no room for more.
const MAX_NAMED_RANGES: usize = 100;

pub struct List {
    /// Each item's time and JSON, in the answer's order.
    pub items: Vec<(Millis, String)>,
    /// The times for which the answer may lack items, in order.
    pub missing: Vec<TimeRange>,
}

impl List {
    /// Keeps the missing times that the answer is about. A full page says nothing of what lies beyond it.
    pub fn new(request: &ListRequest, items: Vec<(Millis, String)>, missing: Vec<TimeRange>) -> Self {
        let (mut from, mut to) = request.selection.times;
        match (items.last().filter(|_| items.len() >= request.limit), request.selection.order) {
            (Some(&(last, _)), Order::OldestFirst) => to = last,
            (Some(&(last, _)), Order::NewestFirst) => from = last,
            (None, _) => {}
        }
        let within = missing.into_iter().map(|range| (range.0.max(from), range.1.min(to)));
        Self { items, missing: within.filter(|(from, to)| from <= to).collect() }
    }

    /// Takes the items of the missing times from an upstream's answer to the same request.
    pub fn complete(&mut self, request: &ListRequest, answer: &[u8]) {
        let Ok(theirs) = serde_json::from_slice::<Vec<Value>>(answer) else { return };
        let missing = std::mem::take(&mut self.missing);
        let length = if let Shape::Candles((_, length)) = request.shape { length } else { 1 };
        let is_missing =
            |time: Millis| missing.iter().any(|&(from, to)| time <= to && time.saturating_add(length) > from);
        let pointer = request.shape.time_pointer(request.selection.table);
        let theirs = theirs.iter().filter_map(|item| Some((item.pointer(pointer)?.as_u64()?, item.to_string())));
        let theirs: Vec<_> = theirs.filter(|&(time, _)| is_missing(time)).collect();

        // Where both have items, ours may be only some. An upstream keeps little, so ours stay where it has none.
        let replaced: HashSet<_> = theirs.iter().map(|&(time, _)| time).collect();
        self.items.retain(|(time, _)| !replaced.contains(time));
        self.items.extend(theirs);
        match request.selection.order {
            Order::OldestFirst => self.items.sort_by_key(|&(time, _)| time),
            Order::NewestFirst => self.items.sort_by_key(|&(time, _)| Reverse(time)),
        }
        self.items.truncate(request.limit);
    }

    pub fn json(&self) -> Vec<u8> {
        let mut json = Vec::with_capacity(self.items.iter().map(|(_, item)| item.len() + 1).sum::<usize>() + 2);
        put_array(&mut json, &self.items, |out, (_, item)| out.extend(item.as_bytes()));
        json
    }

    /// As `from-to, from-to`, in milliseconds. The last of very many ranges stands for all the rest.
    pub fn missing_header(&self) -> Option<String> {
        let mut ranges: Vec<TimeRange> = Vec::new();
        for &(from, to) in &self.missing {
            let is_full = ranges.len() >= MAX_NAMED_RANGES;
            match ranges.last_mut().filter(|last| is_full || from <= last.1.saturating_add(1)) {
                Some(last) => last.1 = last.1.max(to),
                None => ranges.push((from, to)),
            }
        }
        let ranges: Vec<_> = ranges.iter().map(|(from, to)| format!("{from}-{to}")).collect();
        (!ranges.is_empty()).then(|| ranges.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::upstream::Query;

    #[test]
    fn an_upstream_fills_only_the_missing_times() {
        let query = json!({"type": "fundingHistory", "coin": "BTC", "startTime": 2});
        let request = ListRequest::parse(&Query::new(&query).unwrap(), 0).unwrap().unwrap();
        let mut list = List::new(&request, vec![(5, r#"{"time":5,"ours":1}"#.into())], vec![(0, 3), (7, 8)]);
        assert_eq!(list.missing_header().unwrap(), "2-3, 7-8");

        list.complete(&request, br#"[{"time":3},{"time":5},{"time":8}]"#);
        assert_eq!(list.json(), br#"[{"time":3},{"time":5,"ours":1},{"time":8}]"#);
        assert_eq!(list.missing_header(), None);
    }
}
