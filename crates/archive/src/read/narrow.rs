//! Cuts a batch down to the events of some coins or users, without parsing the others.

use hypergate_core::events::{self, Diff, Event, Status};
use hypergate_core::{Batch, Stream, put};
use memchr::memmem;

/// Keeps every event that holds one of these JSON strings, and perhaps others.
pub fn narrow(batch: Batch, names: &[&[u8]]) -> Batch {
    let mut hits: Vec<usize> = names.iter().flat_map(|name| memmem::find_iter(&batch.events, name)).collect();
    hits.sort_unstable();
    let kept = match batch.stream {
        _ if hits.is_empty() => Some(Vec::new()),
        Stream::Diffs => around::<Diff>(&batch.events, &hits),
        Stream::Statuses => around::<Status>(&batch.events, &hits),
        _ => return batch,
    };
    let events = kept.or_else(|| by_parsing(&batch, names)).map_or(batch.events, Into::into);
    Batch { events, ..batch }
}

/// The events that the hits lie in. `None` if one is not in the usual spelling.
fn around<'a, E: Event<'a>>(text: &'a [u8], hits: &[usize]) -> Option<Vec<u8>> {
    let (starts, mut kept, mut done) = (memmem::FinderRev::new(E::START), Vec::new(), 0);
    for &hit in hits {
        if hit >= done {
            let start = done + starts.rfind(&text[done..hit])?;
            done = E::scan(&text[start..]).map(|(_, length)| start + length).filter(|&end| end > hit)?;
            put!(&mut kept, "[", text[start..done], "]\n");
        }
    }
    Some(kept)
}

/// `None` if some text is not JSON.
fn by_parsing(batch: &Batch, names: &[&[u8]]) -> Option<Vec<u8>> {
    let mut kept = Vec::new();
    let is_whole = events::read_each(&batch.events, batch.stream, |event| {
        if names.iter().any(|name| memmem::find(event.as_bytes(), name).is_some()) {
            put!(&mut kept, "[", event, "]\n");
        }
        Some(())
    });
    is_whole.then_some(kept)
}
