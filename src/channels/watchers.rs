//! Subscribers, found by the addresses that they watch.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hash;

use foldhash::HashMap;

use crate::domain::Address;
use crate::events::UserItems;
use crate::fanout::{Clients, Frame, Subscriber};

/// The subscribers of one topic, who all get the same frames.
pub struct Group<T> {
    pub topic: T,
    pub subscribers: Vec<Subscriber>,
}

impl<T> Group<T> {
    pub fn send(&self, frame: &Frame, out: &mut Clients) {
        self.subscribers.iter().for_each(|&who| out.send(who, frame));
    }
}

pub struct Watchers<T> {
    ids: HashMap<T, u64>,
    groups: HashMap<u64, Group<T>>,
    by_address: HashMap<Address, BTreeSet<u64>>,
    last_id: u64,
}

impl<T> Default for Watchers<T> {
    fn default() -> Self {
        Self { ids: HashMap::default(), groups: HashMap::default(), by_address: HashMap::default(), last_id: 0 }
    }
}

impl<T: Clone + Eq + Hash> Watchers<T> {
    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    pub fn watches(&self, address: Address) -> bool {
        self.by_address.contains_key(&address)
    }

    /// `addresses` are the topic's.
    pub fn add(&mut self, topic: &T, addresses: &[Address], who: Subscriber) {
        let id = *self.ids.entry(topic.clone()).or_insert_with(|| {
            self.last_id += 1;
            addresses.iter().for_each(|&address| _ = self.by_address.entry(address).or_default().insert(self.last_id));
            self.last_id
        });
        let group = self.groups.entry(id).or_insert_with(|| Group { topic: topic.clone(), subscribers: Vec::new() });
        group.subscribers.push(who);
    }

    pub fn remove(&mut self, topic: &T, addresses: &[Address], who: Subscriber) {
        let Some((id, group)) = self.ids.get(topic).and_then(|&id| Some((id, self.groups.get_mut(&id)?))) else {
            return;
        };
        group.subscribers.retain(|&other| other != who);
        if !group.subscribers.is_empty() {
            return;
        }
        self.ids.remove(topic);
        self.groups.remove(&id);
        for &address in addresses {
            let ids = self.by_address.entry(address).or_default();
            ids.remove(&id);
            if ids.is_empty() {
                self.by_address.remove(&address);
            }
        }
    }

    pub fn of(&self, address: Address) -> impl Iterator<Item = &Group<T>> {
        self.by_address.get(&address).into_iter().flatten().filter_map(|id| self.groups.get(id))
    }

    /// Each group that watches any of the items, with those in their order. With no groups, `items` is not run.
    pub fn gather<I: Clone>(&self, items: impl Iterator<Item = (Address, I)>) -> Vec<(&Group<T>, Vec<I>)> {
        let mut gathered: BTreeMap<u64, Vec<I>> = BTreeMap::new();
        for (address, item) in items.take(if self.is_empty() { 0 } else { usize::MAX }) {
            for &id in self.by_address.get(&address).into_iter().flatten() {
                gathered.entry(id).or_default().push(item.clone());
            }
        }
        gathered.into_iter().filter_map(|(id, items)| Some((self.groups.get(&id)?, items))).collect()
    }

    /// Each watched user with items, and those. The hourly funding has far more users than are watched.
    pub fn users_in<'a>(&self, items: &'a UserItems) -> Vec<(Address, Vec<&'a [u8]>)> {
        let mut users: Vec<Address> = if items.len() < self.by_address.len() {
            items.iter().map(|(user, _)| user).filter(|&user| self.watches(user)).collect()
        } else {
            self.by_address.keys().copied().collect()
        };
        users.dedup();
        let with_items = users.into_iter().map(|user| (user, items.of(user).collect::<Vec<_>>()));
        with_items.filter(|(_, items)| !items.is_empty()).collect()
    }
}
