//! An account of how one search went.

use crate::{Hit, Step};

/// The hits of a search, with what was done to find them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// The same hits as [`Store::search`](crate::Store::search) gives.
    pub hits: Vec<Hit>,
    /// One for each segment and tail, in the order searched. Pages, groups and diversity are made of
    /// plain searches, and these are the steps of the first.
    pub steps: Vec<Step>,
    /// What in the filter or the grouping no record can match, and what to write instead.
    pub advice: Vec<String>,
}
