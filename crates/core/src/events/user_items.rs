use std::ops::Range;

use crate::values::Address;

/// One batch's events for many users, each as the JSON that clients get. It takes two allocations, however many.
#[derive(Default)]
pub struct UserItems {
    text: Vec<u8>,
    items: Vec<(Address, Range<u32>)>,
}

impl UserItems {
    /// `fill` calls [`push`](Self::push). A user's items keep their order.
    pub fn build(fill: impl FnOnce(&mut Self)) -> Self {
        let mut items = Self::default();
        fill(&mut items);
        items.items.sort_by_key(|&(user, _)| user);
        items.text.shrink_to_fit();
        items
    }

    /// Adds an item, whose JSON `write` appends.
    pub fn push(&mut self, user: Address, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.text.len() as u32;
        write(&mut self.text);
        self.items.push((user, start..self.text.len() as u32));
    }

    /// How many items there are.
    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.text.capacity() + self.items.capacity() * size_of::<(Address, Range<u32>)>()
    }

    /// Sorted by user.
    pub fn iter(&self) -> impl Iterator<Item = (Address, &[u8])> {
        self.items.iter().map(|(user, range)| (*user, self.text_at(range)))
    }

    /// The first user with items who does not sort before `from`.
    pub fn first_user_from(&self, from: Address) -> Option<Address> {
        self.items.get(self.items.partition_point(|&(user, _)| user < from)).map(|&(user, _)| user)
    }

    /// One user's items, in their order.
    pub fn of(&self, user: Address) -> impl DoubleEndedIterator<Item = &[u8]> {
        let from = &self.items[self.items.partition_point(|&(other, _)| other < user)..];
        from[..from.partition_point(|&(other, _)| other == user)].iter().map(|(_, range)| self.text_at(range))
    }

    fn text_at(&self, range: &Range<u32>) -> &[u8] {
        &self.text[range.start as usize..range.end as usize]
    }
}
