//! Unknown keys are ignored, since SDKs add their own. But a filter that is ignored gives a client far more than it
//! asked for, with no sign.

use super::subscription::{Since, Subscription};
use crate::error::Error;

/// What people call the things that they filter by.
const WORDS: [&str; 14] = [
    "coin",
    "symbol",
    "asset",
    "pair",
    "market",
    "markettype",
    "ticker",
    "instrument",
    "token",
    "dex",
    "user",
    "address",
    "wallet",
    "builder",
];
const RESUME_WORDS: [&str; 4] = ["fromheight", "fromtime", "fromblock", "fromblockheight"];
const MOMENT_WORDS: [&str; 4] = ["atheight", "attime", "atblock", "atblockheight"];
/// A longer key is no slip of any of those.
const MAX_KEY_BYTES: usize = 32;

/// For a subscription that covers much. Fails if it has a key that looks like a filter, other than those it `takes`.
pub fn refuse_stray_filters(subscription: &Subscription, takes: &[&str]) -> Result<(), Error> {
    let mut keys = subscription.fields().keys().filter(|key| !takes.contains(&key.as_str()) && subscription.has(key));
    let Some(stray) = keys.find(|key| looks_like_a_filter(key)) else { return Ok(()) };
    let advice = if takes.is_empty() { "none".into() } else { takes.join(" or ") };
    Err(Error::unavailable(format!("{stray} is no filter of {}, which takes {advice}", subscription.kind())))
}

/// Fails if it has a key such as `from_height`. The client would take a fresh start for a resume.
pub fn refuse_mistyped_resume(subscription: &Subscription) -> Result<(), Error> {
    for key in subscription.fields().keys().filter(|key| !Since::KEYS.contains(&key.as_str())) {
        let Some(word) = letters(key) else { continue };
        if RESUME_WORDS.into_iter().any(|known| strsim::osa_distance(&word, known) <= 1) {
            return Err(Error::unavailable(format!("{key} is unknown: to resume, give fromHeight or fromTime")));
        }
    }
    Ok(())
}

/// Fails if it has a key such as `atTime`. The client would take the present for the past.
pub fn refuse_moment(subscription: &Subscription) -> Result<(), Error> {
    let Some(key) = subscription.fields().keys().find(|key| looks_like_a_moment(key)) else { return Ok(()) };
    Err(Error::unavailable(format!("a subscription takes no {key}: ask /info for a past book")))
}

/// Whether it is `atHeight` or `atTime`, or a slip of one.
pub fn looks_like_a_moment(key: &str) -> bool {
    letters(key).is_some_and(|word| MOMENT_WORDS.into_iter().any(|known| strsim::osa_distance(&word, known) <= 1))
}

/// In lower case. `None` for a key that is too long to be a slip.
fn letters(key: &str) -> Option<String> {
    let letters = key.chars().filter(char::is_ascii_alphabetic).map(|letter| letter.to_ascii_lowercase());
    (key.len() <= MAX_KEY_BYTES).then(|| letters.collect())
}

fn looks_like_a_filter(key: &str) -> bool {
    let Some(key) = letters(key) else { return false };
    let is_like = |word: &str| {
        let is_slip = |key: &str| strsim::osa_distance(key, word) <= 1;
        key.starts_with(word) || is_slip(&key) || key.strip_suffix('s').is_some_and(is_slip)
    };
    // `c` is the coin of the `l2` channel.
    key == "c" || WORDS.into_iter().any(is_like)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_and_synonyms_are_filters_and_the_options_of_real_clients_are_not() {
        for key in "Coin cion coinn coin_list cions symbols asset market_types marketType dexs adress c".split(' ') {
            assert!(looks_like_a_filter(key), "{key}");
        }
        for key in
            "type id nSigFigs mantissa fast nLevels checksum fromHeight fromTime aggregateByTime early".split(' ')
        {
            assert!(!looks_like_a_filter(key), "{key}");
        }
    }
}
