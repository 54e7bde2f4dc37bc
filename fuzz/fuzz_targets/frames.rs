//! A client's bytes give the same messages however they are cut up, and none over the limit.

#![no_main]

use hypergate_websocket::{Close, Encoding, Message, Reader};

const LIMIT: usize = 4_096;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, bytes @ ..] = input else { return };
    let encoding = if choice & 1 == 0 { Encoding::Plain } else { Encoding::Deflate };
    assert_eq!(read(encoding, bytes, usize::MAX), read(encoding, bytes, 1 + usize::from(choice >> 1)));
});

fn read(encoding: Encoding, bytes: &[u8], piece_size: usize) -> (Vec<Message>, Option<Close>) {
    let (mut reader, mut messages) = (Reader::new(encoding, LIMIT), Vec::new());
    for piece in bytes.chunks(piece_size) {
        reader.input().extend_from_slice(piece);
        while let Some(next) = reader.next_message().transpose() {
            match &next {
                Ok(Message::Text(text)) => assert!(text.len() <= LIMIT),
                Ok(Message::Binary(bytes)) => assert!(bytes.len() <= LIMIT),
                Ok(Message::Ping(payload)) => assert!(payload.len() <= 125),
                Ok(Message::Pong | Message::Close) => {}
                Err(close) => return (messages, Some(*close)),
            }
            messages.extend(next);
        }
    }
    (messages, None)
}
