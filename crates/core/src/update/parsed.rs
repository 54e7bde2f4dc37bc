//! Events together with the text that they borrow from, so that they can be sent to other threads.

use bytes::Bytes;
use self_cell::self_cell;

use crate::error::Error;
use crate::events::{Diff, Fill, Status, respell_all, scan_all};

type DiffList<'a> = Vec<Diff<'a>>;
type StatusList<'a> = Vec<Status<'a>>;
type FillList<'a> = Vec<Fill<'a>>;

self_cell!(
    pub struct ParsedDiffs {
        owner: Bytes,
        #[covariant]
        dependent: DiffList,
    }
);

self_cell!(
    pub struct ParsedStatuses {
        owner: Bytes,
        #[covariant]
        dependent: StatusList,
    }
);

self_cell!(
    pub struct ParsedFills {
        owner: Bytes,
        #[covariant]
        dependent: FillList,
    }
);

impl ParsedDiffs {
    pub fn parse(text: &Bytes) -> Result<Self, Error> {
        let scan = |text| Self::try_new(text, |text| scan_all(text));
        scan(text.clone()).or_else(|_| scan(respell_all::<Diff>(text)?.into()))
    }
}

impl ParsedStatuses {
    pub fn parse(text: &Bytes) -> Result<Self, Error> {
        let scan = |text| Self::try_new(text, |text| scan_all(text));
        scan(text.clone()).or_else(|_| scan(respell_all::<Status>(text)?.into()))
    }
}

impl ParsedFills {
    pub fn parse(text: &Bytes) -> Self {
        Self::new(text.clone(), |text| Fill::parse_all(text))
    }
}
