//! Any request gets an answer that is JSON, and a subscription as acknowledged means what it meant as sent.

#![no_main]

use hypergate_channels::protocol::{Dialect, Request, Subscription, reply};
use hypergate_channels::{Error, Topic, catalogue};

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

fn parse(subscription: &mut Subscription) -> Result<Topic, Error> {
    let kind = catalogue::find(subscription.kind()).ok_or(Error::Invalid)?;
    kind.topic(subscription, Dialect::Goldrush).unwrap_or(Err(Error::Invalid))
}

fn answer(mut subscription: Subscription) -> String {
    match parse(&mut subscription) {
        Ok(topic) => {
            let acknowledged = serde_json::to_string(subscription.fields()).unwrap();
            let again = parse(&mut Subscription::parse(&acknowledged).unwrap());
            assert!(again.is_ok_and(|again| again == topic), "{acknowledged} means something else");
            reply::acknowledgement("subscribe", &subscription)
        }
        Err(error) => reply::error(&reply::refusal(&subscription, &error)),
    }
}
