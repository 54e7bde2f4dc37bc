//! Which publications subscriptions need, so that no others are sent their way.

use hypergate_channels::{Kind, Publication, Topic};
use hypergate_core::Timing;

/// One kind of publication, as the subscribers of one timing get it.
#[derive(Clone, Copy)]
pub struct Need(pub Timing, pub Kind);

impl Need {
    /// Those that a publication meets.
    pub fn met_by(publication: &Publication) -> impl Iterator<Item = Self> {
        Timing::BOTH
            .into_iter()
            .filter(|&timing| publication.is_for(timing))
            .map(|timing| Self(timing, publication.kind()))
    }
}

/// Those of one subscription.
#[derive(Clone, Copy)]
pub struct Needs {
    pub timing: Timing,
    /// A bit for each.
    kinds: u32,
}

impl Needs {
    /// A topic that takes whole blocks also counts its own streams, since its gaps and its height go by those.
    pub fn of(topic: &Topic, wants_heights: bool) -> Self {
        let kinds = topic.kinds(wants_heights).iter().chain(topic.kinds(false));
        Self { timing: topic.timing(wants_heights), kinds: kinds.fold(0, |set, &kind| set | 1 << kind as u32) }
    }

    pub fn all(self) -> impl Iterator<Item = Need> {
        let kinds = Kind::ALL.into_iter().filter(move |&kind| self.kinds & 1 << kind as u32 != 0);
        kinds.map(move |kind| Need(self.timing, kind))
    }
}

/// For each need, how many subscriptions have it.
#[derive(Default)]
pub struct Interest([[u32; Kind::COUNT]; 2]);

impl Interest {
    pub fn has(&self, Need(timing, kind): Need) -> bool {
        self.0[timing as usize][kind as usize] > 0
    }

    pub fn kinds(&self) -> impl Iterator<Item = Kind> {
        Kind::ALL.into_iter().filter(|&kind| Timing::BOTH.into_iter().any(|timing| self.has(Need(timing, kind))))
    }

    pub fn add(&mut self, needs: Needs) {
        needs.all().for_each(|Need(timing, kind)| self.0[timing as usize][kind as usize] += 1);
    }

    pub fn remove(&mut self, needs: Needs) {
        needs.all().for_each(|Need(timing, kind)| self.0[timing as usize][kind as usize] -= 1);
    }
}
