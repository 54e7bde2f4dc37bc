//! A snapshot is refused, or gives sound books.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(books) = hypergate_core::snapshot::read(input) {
        hypergate_fuzz::assert_sound(&books);
    }
});
