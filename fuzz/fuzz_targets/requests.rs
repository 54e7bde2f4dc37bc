//! Any request gets an answer that is JSON, and a subscription as acknowledged means what it meant as sent.

#![no_main]

use hypergate::channels::Topic;
use hypergate::protocol::{Dialect, Request, Subscription, reply};
use hypergate_fuzz::assert_json;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let answer = match Request::parse(&String::from_utf8_lossy(input)) {
        Ok(Request::Subscribe(subscription) | Request::Unsubscribe(subscription)) => answer(subscription),
        Ok(Request::Post(post)) => post.payload.get().into(),
        Ok(Request::Ping) => return,
        Err(text) => reply::error(&text),
    };
    assert_json(answer.as_bytes());
});

fn answer(mut subscription: Subscription) -> String {
    match Topic::parse(&mut subscription, Dialect::Goldrush) {
        Some(Ok(topic)) => {
            let acknowledged = serde_json::to_string(subscription.fields()).unwrap();
            let again = Topic::parse(&mut Subscription::parse(&acknowledged).unwrap(), Dialect::Goldrush);
            assert!(again == Some(Ok(topic)), "{acknowledged} means something else");
            reply::acknowledgement("subscribe", &subscription)
        }
        Some(Err(invalid)) => reply::error(&reply::invalid(&subscription, invalid)),
        None => reply::error(&reply::unavailable(&subscription, "no such type")),
    }
}
