//! Takes items out of JSON text, and leaves the rest as it was spelled.

use std::fmt;

use memchr::memmem;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// Real messages nest far less. Anything deeper that may hold a barred item is barred whole.
const MAX_DEPTH: usize = 16;

#[derive(Debug, PartialEq, Eq)]
pub enum Pruned {
    Unchanged,
    Changed(String),
    /// It has changed, and its outermost list has lost every item.
    Emptied(String),
    /// Nothing of it may be shown.
    Barred,
}

/// Bars each object whose `field` fails a test. With it goes the item of a list that it is a part of.
pub struct Pruner<'a> {
    field: &'a str,
    finder: memmem::Finder<'static>,
    allows: &'a dyn Fn(&str) -> bool,
}

impl<'a> Pruner<'a> {
    /// `allows` gets the field's value as JSON.
    pub fn new(field: &'a str, allows: &'a dyn Fn(&str) -> bool) -> Self {
        Self { field, finder: memmem::Finder::new(&format!("\"{field}\"")).into_owned(), allows }
    }

    /// The verdict on each value of the field, at any depth. It parses nothing else, so it is quick.
    pub fn verdicts(&self, json: &str) -> impl Iterator<Item = bool> {
        let values = self.finder.find_iter(json.as_bytes()).filter_map(move |at| {
            let after_name = json.get(at + self.finder.needle().len()..)?;
            after_name.trim_start().strip_prefix(':')
        });
        values.map(|rest| {
            let value = <&RawValue>::deserialize(&mut serde_json::Deserializer::from_str(rest));
            value.is_ok_and(|value| (self.allows)(value.get()))
        })
    }

    pub fn prune(&self, json: &str) -> Pruned {
        self.value(json.trim(), 0)
    }

    fn value(&self, json: &str, depth: usize) -> Pruned {
        if self.verdicts(json).all(|is_allowed| is_allowed) {
            return Pruned::Unchanged;
        }
        let pruned = match json.as_bytes().first() {
            _ if depth > MAX_DEPTH => None,
            Some(b'{') => self.object(json, depth),
            Some(b'[') => self.array(json, depth),
            _ => Some(Pruned::Unchanged),
        };
        pruned.unwrap_or(Pruned::Barred)
    }

    fn object(&self, json: &str, depth: usize) -> Option<Pruned> {
        let members = members(json)?;
        if members.iter().any(|(name, value)| name == self.field && !(self.allows)(value)) {
            return None;
        }
        let (mut texts, mut is_emptied) = (Vec::with_capacity(members.len()), false);
        for (name, value) in &members {
            texts.push(match self.value(value, depth + 1) {
                Pruned::Unchanged => member(name, value),
                Pruned::Changed(text) => member(name, &text),
                Pruned::Emptied(text) => {
                    is_emptied = true;
                    member(name, &text)
                }
                Pruned::Barred => return None,
            });
        }
        let text = format!("{{{}}}", texts.join(","));
        Some(if is_emptied { Pruned::Emptied(text) } else { Pruned::Changed(text) })
    }

    fn array(&self, json: &str, depth: usize) -> Option<Pruned> {
        let items: Vec<&RawValue> = serde_json::from_str(json).ok()?;
        // Such as `[user, fill]` or `[id, state]`, which is one item and no list.
        let is_pair = matches!(items[..], [label, _] if !label.get().starts_with(['{', '[']));
        let mut texts = Vec::with_capacity(items.len());
        for item in items {
            match self.value(item.get(), depth + 1) {
                Pruned::Unchanged => texts.push(item.get().to_owned()),
                Pruned::Changed(text) | Pruned::Emptied(text) => texts.push(text),
                Pruned::Barred if is_pair => return None,
                Pruned::Barred => {}
            }
        }
        Some(if texts.is_empty() {
            Pruned::Emptied("[]".into())
        } else {
            Pruned::Changed(format!("[{}]", texts.join(",")))
        })
    }
}

/// Keeps some members of the object at `path`. `None` if there is no object there.
pub fn retain_members(json: &str, path: &[&str], keeps: &dyn Fn(&str) -> bool) -> Option<String> {
    let mut texts = Vec::new();
    for (name, value) in members(json)? {
        match path {
            [] if !keeps(&name) => {}
            [next, rest @ ..] if name == *next => texts.push(member(&name, &retain_members(value, rest, keeps)?)),
            _ => texts.push(member(&name, value)),
        }
    }
    Some(format!("{{{}}}", texts.join(",")))
}

fn member(name: &str, value: &str) -> String {
    format!("{}:{value}", serde_json::Value::from(name))
}

/// An object's names and values, in their order.
fn members(json: &str) -> Option<Vec<(String, &str)>> {
    struct Members;

    impl<'de> Visitor<'de> for Members {
        type Value = Vec<(String, &'de str)>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            let mut members = Vec::new();
            while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
                members.push((name, value.get()));
            }
            Ok(members)
        }
    }

    serde_json::Deserializer::from_str(json).deserialize_map(Members).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_item_goes_whole_and_the_rest_keeps_its_spelling() {
        let pruner = Pruner::new("coin", &|value| value == r#""A""#);
        let changed = |text: &str| Pruned::Changed(text.into());
        for (json, expected) in [
            (r#"{"x":[{"coin":"A"}],"y":"coin"}"#, Pruned::Unchanged),
            (r#"{"data": {"coin" : "B"}}"#, Pruned::Barred),
            (r#"[{"order":{"coin":"B"}},{"coin":"A","px":1.50}]"#, changed(r#"[{"coin":"A","px":1.50}]"#)),
            (r#"[["u",{"coin":"B"}],[7,{"coin":"A"}]]"#, changed(r#"[[7,{"coin":"A"}]]"#)),
            (r#"[["dex",{"all":[{"coin":"B"}]}]]"#, changed(r#"[["dex",{"all":[]}]]"#)),
            (r#"{"n":1,"all":[{"coin":"B"}]}"#, Pruned::Emptied(r#"{"n":1,"all":[]}"#.into())),
            (r#"[{"coin":"B"},"#, Pruned::Barred),
        ] {
            assert_eq!(pruner.prune(json), expected, "{json}");
        }
    }
}
