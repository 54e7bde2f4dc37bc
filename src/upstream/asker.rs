use crate::fairness::Share;

/// Whose request it is, and why. That decides which part of a budget it is paid from.
#[derive(Clone, Copy)]
pub struct Asker<'a> {
    pub share: &'a Share,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// A client's request, passed on.
    Request,
    /// What the gateway needs to keep a subscription going.
    Subscription,
    /// A subscription's query that repeats, and would use up any budget.
    Poll,
}

impl<'a> Asker<'a> {
    pub fn request(share: &'a Share) -> Self {
        Self { share, purpose: Purpose::Request }
    }
}
