//! Turns a shape into JSON Schema. A shape looks like the message that it describes, so people can read it too:
//!
//! | Shape | Is |
//! |---|---|
//! | `"integer"`, `"decimal"`, `"address"`, `"any"` and so on | a value of that kind |
//! | `"Level"` | the named shape |
//! | `"=live"` | that very string |
//! | `"string\|null"` | either |
//! | `[A]`, `[A, B]` | a list of A, and a pair |
//! | `{"a": A, "b?": B, "*": C}` | an object with `a`, perhaps `b`, and any other members as C |

use serde_json::{Map, Value, json};

/// The two documents follow different drafts, which spell a pair differently.
#[derive(Clone, Copy)]
pub enum Draft {
    Seven,
    Of2020,
}

impl Draft {
    pub fn schema(self, shape: &Value) -> Value {
        match shape {
            Value::String(choices) => any_of(choices.split('|').map(leaf).collect()),
            Value::Array(shapes) => match &shapes[..] {
                [item] => json!({"type": "array", "items": self.schema(item)}),
                _ => {
                    let keyword = if matches!(self, Self::Seven) { "items" } else { "prefixItems" };
                    let items: Vec<_> = shapes.iter().map(|shape| self.schema(shape)).collect();
                    json!({"type": "array", keyword: items, "minItems": shapes.len(), "maxItems": shapes.len()})
                }
            },
            Value::Object(members) => self.object(members),
            _ => json!({}),
        }
    }

    pub fn any_of<'a>(self, shapes: impl IntoIterator<Item = &'a Value>) -> Value {
        any_of(shapes.into_iter().map(|shape| self.schema(shape)).collect())
    }

    /// For `components.schemas`.
    pub fn named(self, shapes: &Map<String, Value>) -> Value {
        shapes.iter().map(|(name, shape)| (name.clone(), self.schema(shape))).collect()
    }

    fn object(self, members: &Map<String, Value>) -> Value {
        let required: Vec<_> = members.keys().filter(|name| !name.ends_with(['?', '*'])).collect();
        let mut schema = json!({"type": "object", "required": required, "properties": {}});
        for (name, shape) in members {
            match name.trim_end_matches('?') {
                "*" => schema["additionalProperties"] = self.schema(shape),
                name => schema["properties"][name] = self.schema(shape),
            }
        }
        schema
    }
}

fn leaf(word: &str) -> Value {
    match (word, word.strip_prefix('=')) {
        (_, Some(text)) => json!({"type": "string", "const": text}),
        ("any", _) => json!({}),
        ("decimal", _) => json!({"type": "string", "pattern": r"^-?[0-9]+(\.[0-9]+)?$"}),
        ("address", _) => json!({"type": "string", "pattern": "^0x[0-9a-fA-F]{40}$"}),
        ("string" | "integer" | "number" | "boolean" | "object" | "null", _) => json!({"type": word}),
        _ => json!({"$ref": format!("#/components/schemas/{word}")}),
    }
}

fn any_of(mut schemas: Vec<Value>) -> Value {
    if schemas.len() == 1 { schemas.remove(0) } else { json!({"anyOf": schemas}) }
}
