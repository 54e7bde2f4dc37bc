//! Every key's meter, and the work of storing them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use dashmap::DashMap;
use foldhash::HashMap;
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::meter::Meter;
use super::rows::{Row, Selection};
use super::store::UsageStore;

const SYNC_INTERVAL: Duration = Duration::from_secs(2);
/// Days that could not be stored stay in memory, up to this many.
const MAX_DAYS: usize = 62;

pub struct Ledger {
    /// Without one, usage ends with the process.
    store: Option<UsageStore>,
    /// This process's name in the store.
    writer: String,
    meters: Arc<Meters>,
    /// The days in memory, each with whether the store has all of it. It is locked for a whole sync or report.
    days: Mutex<BTreeMap<Date, bool>>,
    is_failing: AtomicBool,
}

#[derive(Default)]
struct Meters(DashMap<String, Arc<Meter>>);

impl Ledger {
    pub fn new(store: Option<UsageStore>) -> Self {
        let (meters, days, is_failing) = Default::default();
        Self { store, writer: uuid::Uuid::new_v4().simple().to_string(), meters, days, is_failing }
    }

    pub fn meter(&self, key: &str) -> Arc<Meter> {
        self.meters.of(key)
    }

    /// On all gateways that share the store, as of their last sync.
    pub fn bytes_today(&self, key: &str, now: Timestamp) -> u64 {
        self.meters.0.get(key).map_or(0, |meter| meter.bytes_on(day_of(now)))
    }

    /// Whether the last sync failed. `None` with no store.
    pub fn is_failing(&self) -> Option<bool> {
        self.store.as_ref().map(|_| self.is_failing.load(Ordering::Relaxed))
    }

    /// After `stop`, it stores the rest and returns.
    pub async fn keep_in_sync(&self, has_quota: impl Fn() -> bool, stop: CancellationToken) {
        while stop.run_until_cancelled(tokio::time::sleep(SYNC_INTERVAL)).await.is_some() {
            self.sync(has_quota()).await;
        }
        self.sync(false).await;
    }

    /// Stores what is new. With `reads_others`, it also learns what other processes have counted today.
    pub async fn sync(&self, reads_others: bool) {
        let saved = self.save().await;
        let read = if reads_others { self.read_others().await } else { Ok(()) };
        let outcome = saved.and(read);
        match (self.is_failing.swap(outcome.is_err(), Ordering::Relaxed), outcome) {
            (false, Err(error)) => tracing::warn!("usage is counted in memory until its store works: {error:#}"),
            (true, Ok(())) => tracing::info!("usage is stored again"),
            _ => {}
        }
    }

    /// The sums over all processes. This one's are up to the moment.
    pub async fn report(&self, selection: Selection) -> Result<Vec<Row>> {
        let mut days = self.days.lock().await;
        self.collect(&mut days).await?;
        let held: BTreeSet<Date> = days.keys().copied().filter(|&day| selection.has_day(day)).collect();
        let mut rows = Vec::new();
        for &day in &held {
            rows.extend(self.with_meters(move |meters| meters.rows(day)).await?);
        }
        drop(days);
        if let Some(store) = &self.store {
            let own = self.writer.clone();
            rows.extend(store.load(&selection, move |day, writer| writer != own || !held.contains(&day)).await?);
        }
        Ok(spawn_blocking(move || selection.sum(rows.into_iter())).await?)
    }

    /// Gives the day that it booked to.
    async fn collect(&self, days: &mut BTreeMap<Date, bool>) -> Result<Date> {
        // If the clock went back, a day that has left memory would be stored again with less.
        let today = days.keys().copied().fold(day_of(Timestamp::now()), Date::max);
        // Marked first, since the work goes on if the caller is dropped.
        let was_stored = days.insert(today, false).unwrap_or(true);
        let collect = move |meters: &Meters| meters.all().iter().filter(|(_, meter)| meter.collect(today)).count();
        let with_news = self.with_meters(collect).await?;
        days.insert(today, was_stored && with_news == 0);
        Ok(today)
    }

    async fn save(&self) -> Result<()> {
        let mut days = self.days.lock().await;
        let today = self.collect(&mut days).await?;
        if days.len() > MAX_DAYS {
            days.pop_first();
        }
        days.retain(|&day, is_stored| day == today || !*is_stored);
        let held = days.clone();
        let forget = move |meters: &Meters| {
            // In this order: once nobody else has the meter, nothing more can be counted into it.
            meters.0.retain(|_, meter| (Arc::strong_count(meter) > 1) | meter.retain(|day| held.contains_key(&day)));
        };
        self.with_meters(forget).await?;

        let Some(store) = &self.store else { return Ok(()) };
        for (&day, is_stored) in days.iter_mut().filter(|(_, is_stored)| !**is_stored) {
            store.save(day, &self.writer, self.with_meters(move |meters| meters.rows(day)).await?).await?;
            *is_stored = true;
        }
        Ok(())
    }

    async fn read_others(&self) -> Result<()> {
        let Some(store) = &self.store else { return Ok(()) };
        let (today, own) = (day_of(Timestamp::now()), self.writer.clone());
        let selection = Selection { from: Some(today), to: Some(today), ..Selection::default() };
        let rows = store.load(&selection, move |_, writer| writer != own).await?;
        let note = move |meters: &Meters| {
            let mut by_key = HashMap::<String, u64>::default();
            for Row { key, bytes, .. } in rows {
                let sum = by_key.entry(key).or_default();
                *sum = sum.saturating_add(bytes);
            }
            by_key.into_iter().for_each(|(key, bytes)| meters.of(&key).set_elsewhere(today, bytes));
        };
        self.with_meters(note).await
    }

    /// Work on all keys can take milliseconds, which no handshake should wait for.
    async fn with_meters<T: Send + 'static>(&self, work: impl FnOnce(&Meters) -> T + Send + 'static) -> Result<T> {
        let meters = self.meters.clone();
        Ok(spawn_blocking(move || work(&meters)).await?)
    }
}

impl Meters {
    fn of(&self, key: &str) -> Arc<Meter> {
        let known = self.0.get(key).map(|meter| meter.clone());
        known.unwrap_or_else(|| self.0.entry(key.into()).or_default().clone())
    }

    fn all(&self) -> Vec<(String, Arc<Meter>)> {
        self.0.iter().map(|entry| (entry.key().clone(), entry.value().clone())).collect()
    }

    fn rows(&self, day: Date) -> Vec<Row> {
        let mut rows = Vec::new();
        for (key, meter) in self.all() {
            let channels = meter.collected_on(day).into_iter();
            rows.extend(channels.map(|(channel, counts)| Row::new(key.clone(), day.to_string(), channel, counts)));
        }
        rows
    }
}

fn day_of(time: Timestamp) -> Date {
    Offset::UTC.to_datetime(time).date()
}
