//! Writes JSON by joining its pieces, which is how messages get built from slices of the node's own bytes.

/// A piece of JSON. Text and bytes are taken as JSON already: wrap anything else in [`Quoted`].
pub trait Put {
    /// Appends the JSON to `out`.
    fn put(&self, out: &mut Vec<u8>);
}

/// Appends each piece to a `&mut Vec<u8>`.
#[macro_export]
macro_rules! put {
    ($out:expr, $($piece:expr),+ $(,)?) => {{
        let out: &mut Vec<u8> = $out;
        $($crate::json::Put::put(&$piece, out);)+
    }};
}
#[doc(inline)]
pub use crate::put;

/// Writes `[a,b,…]`.
pub fn put_array<T>(out: &mut Vec<u8>, items: impl IntoIterator<Item = T>, put_item: impl FnMut(&mut Vec<u8>, T)) {
    out.push(b'[');
    put_joined(out, items, put_item);
    out.push(b']');
}

/// Writes `a,b,…`.
pub fn put_joined<T>(out: &mut Vec<u8>, items: impl IntoIterator<Item = T>, mut put_item: impl FnMut(&mut Vec<u8>, T)) {
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        put_item(out, item);
    }
}

/// Any text, as a JSON string.
pub struct Quoted<'a>(pub &'a str);

impl Put for Quoted<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        // Writing to a vector cannot fail.
        let _ = serde_json::to_writer(out, self.0);
    }
}

/// Bytes, as a JSON string of `0x` and lower-case hex.
pub struct Hex<'a>(pub &'a [u8]);

impl Put for Hex<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(b"\"0x");
        let start = out.len();
        out.resize(start + 2 * self.0.len(), 0);
        let _ = faster_hex::hex_encode(self.0, &mut out[start..]);
        out.push(b'"');
    }
}

impl Put for serde_json::Value {
    fn put(&self, out: &mut Vec<u8>) {
        let _ = serde_json::to_writer(out, self);
    }
}

impl Put for serde_json::value::RawValue {
    fn put(&self, out: &mut Vec<u8>) {
        self.get().put(out);
    }
}

impl Put for [u8] {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }
}

impl Put for str {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.as_bytes());
    }
}

impl Put for u64 {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        itoa::Buffer::new().format(*self).put(out);
    }
}

impl Put for u32 {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        itoa::Buffer::new().format(*self).put(out);
    }
}

impl<T: Put> Put for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Some(value) => value.put(out),
            None => "null".put(out),
        }
    }
}

impl<T: Put + ?Sized> Put for &T {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        (**self).put(out);
    }
}
