//! `l2BookDiff2`: each block's changed levels, numbered. The snapshot to start from comes over `/info`.

use hypergate_core::json::put;

use super::l2_json::{LEVEL_BYTES, put_changes, put_sides};
use super::updates_json::{changed_levels, put_numbered_start, snapshot_start, updates};
use crate::channel::Channel;
use crate::coins::{Coins, MarketTypes};
use crate::error::Error;
use crate::market::{Answer, Viewer};
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct L2BookDiff2(Coins);

impl Channel for L2BookDiff2 {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        Coins::parse(subscription, MarketTypes::PERP).map(Self)
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Diffs]
    }

    fn subjects(&self) -> Vec<Subject> {
        self.0.subjects()
    }

    fn replaces(&self, earlier: &Self) -> bool {
        self.0.is_wildcard() && earlier.0.is_wildcard()
    }

    fn breadth(&self) -> usize {
        if self.0.is_wildcard() { 1 } else { self.0.usual_count() }
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Some(diffs) = publication.diffs() else { return };
        let changed = changed_levels(&self.0, diffs);
        if changed.is_empty() {
            return;
        }
        let capacity = changed.iter().map(|changed| 96 + changed.diffs().len() * LEVEL_BYTES).sum();
        out.stream(updates("l2BookDiff2", diffs.stamp, Some(&publication.epoch), capacity, changed, |out, changed| {
            put_numbered_start(out, changed.coin(), changed.levels_sequence().unwrap_or_default());
            put!(out, r#","levels":"#);
            put_changes(out, &changed.level_changes());
            out.push(b'}');
        }));
    }
}

/// `l2BookDiffSnapshot`.
pub fn answer(request: &mut Subscription, _: Dialect, market: &mut Viewer) -> Result<Answer, Error> {
    let found = market.fresh_market(&request.coin()?)?;
    let mut json = snapshot_start(&found.coin, market.books.stamp, &market.state.epoch, found.levels_sequence);
    let copies = &mut market.state.copies;
    let levels = copies.levels(found).unwrap_or_else(|| copies.copy_levels(found));
    let bytes = levels.max_count() * LEVEL_BYTES;
    Ok(Answer::slow(0, bytes, || {
        move || {
            json.reserve(bytes);
            put_sides(&mut json, |side| levels.side(side));
            json.push(b'}');
            json
        }
    }))
}
