//! Measures a client's JSON before it is parsed. Each function takes time in proportion to the text, whatever is in it.

pub const MAX_JSON_DEPTH: usize = 32;
/// serde_json takes the string under a key that starts like this for more JSON, and parses it with a fresh depth limit.
const RESERVED_PREFIX: &[u8] = b"$serde_json::";

/// Whether the JSON nests no deeper than [`MAX_JSON_DEPTH`].
pub fn is_shallow(json: &[u8]) -> bool {
    let mut depth = 0usize;
    structure(json).all(|(at, byte)| {
        match byte {
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            b'"' => return !is_reserved(&json[at + 1..]),
            _ => {}
        }
        depth <= MAX_JSON_DEPTH
    })
}

/// Whether the string whose content starts `text` begins with [`RESERVED_PREFIX`], however it is escaped.
fn is_reserved(mut text: &[u8]) -> bool {
    RESERVED_PREFIX.iter().all(|&expected| {
        let (byte, rest) = match text {
            [b'\\', b'u', b'0', b'0', high, low, rest @ ..] => {
                let digit = |digit: &u8| char::from(*digit).to_digit(16);
                (digit(high).zip(digit(low)).map(|(high, low)| (high * 16 + low) as u8), rest)
            }
            [byte, rest @ ..] => (Some(*byte), rest),
            [] => (None, text),
        };
        text = rest;
        byte == Some(expected)
    })
}

/// The bytes outside of strings, and the quote that opens each string, with their positions.
pub fn structure(json: &[u8]) -> impl Iterator<Item = (usize, u8)> {
    let mut in_string = false;
    let mut is_escaped = false;
    json.iter().copied().enumerate().filter(move |&(_, byte)| {
        let was_outside = !in_string;
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' if in_string => is_escaped = true,
            b'"' => in_string = !in_string,
            _ => {}
        }
        was_outside
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_count_only_outside_of_strings() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(is_shallow(nested(MAX_JSON_DEPTH).as_bytes()));
        assert!(!is_shallow(nested(MAX_JSON_DEPTH + 1).as_bytes()));
        assert!(is_shallow(format!(r#"["\\","\"{}"]"#, nested(99)).as_bytes()));
    }

    /// Looking at what follows every escaped quote once made a refused request cost hundreds of milliseconds.
    #[test]
    fn an_escaped_quote_starts_no_string() {
        let json = format!(r#"{{"coin":"{}"}}"#, r#"\"$serde_json::"#.repeat(1_000));
        assert_eq!(structure(json.as_bytes()).filter(|&(_, byte)| byte == b'"').count(), 2);
        assert!(is_shallow(json.as_bytes()));
    }
}
