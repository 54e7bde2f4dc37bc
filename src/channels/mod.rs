//! What clients can subscribe to. A channel is one file, and one line in the list below.

pub mod books;
mod channel;
mod coins;
mod list;

pub use channel::{Answer, Channel, Context, Event, Joiner, Orders, Past, Resume};

list::channels! {
    L2Book: books::l2_book::L2Book,
    L4Book: books::l4_book::L4Book,
}
