//! Searching.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;
use std::ptr;

use kithdb::{Filter, Search};

use crate::pointers::{self, changing, making, or_null, required};
use crate::record::{Key, json};
use crate::status::Status;
use crate::store::Store;

/// How many neighbours to find, and how surely. It can serve any number of searches.
#[derive(Clone)]
pub struct Request(Search);

/// A record that a search found.
#[repr(C)]
pub struct Hit {
    pub key: Key,
    /// From the query, computed from the stored vector.
    pub distance: f64,
    /// As JSON, if it has any and the request asked for it. Otherwise NULL.
    pub metadata: *const c_char,
}

/// What a search found: nearest first, and ties by key.
pub struct Hits {
    hits: Vec<Hit>,
    /// What those point to.
    _texts: Vec<(Option<String>, Option<CString>)>,
}

impl Hits {
    fn new(found: &[kithdb::Hit]) -> Self {
        // A key can hold a NUL, so it is no `CString`.
        let texts = |hit: &kithdb::Hit| {
            (hit.key.as_str().map(|key| format!("{key}\0")), json(hit.metadata.as_ref()))
        };
        let texts = Vec::from_iter(found.iter().map(texts));
        let hits = found.iter().zip(&texts).map(|(hit, (key, metadata))| {
            let (text, length) =
                key.as_ref().map_or((ptr::null(), 0), |key| (key.as_ptr().cast(), key.len() - 1));
            let key = Key { number: hit.key.as_int().unwrap_or(0), text, length };
            Hit { key, distance: hit.distance, metadata: or_null(metadata.as_ref()) }
        });
        Self { hits: hits.collect(), _texts: texts }
    }
}

fn set(request: Option<&mut Request>, change: impl FnOnce(Search) -> Search) -> Status {
    changing(request, "request", |Request(search)| Ok(Request(change(search))))
}

/// The `k` nearest records, at a recall of 0.95.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_request_new(k: usize) -> Box<Request> {
    Box::new(Request(Search::top(k)))
}

/// Frees the request.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_request_free(request: Option<Box<Request>>) {
    drop(request);
}

/// Asks for this share of the true neighbours, on average. Of recall, effort and exact, the last counts.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_request_set_recall(request: Option<&mut Request>, recall: f64) -> Status {
    set(request, |it| it.recall(recall))
}

/// Sets the index's own knob instead: roughly the candidates to keep, from k up.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_request_set_effort(
    request: Option<&mut Request>,
    effort: usize,
) -> Status {
    set(request, |it| it.effort(effort))
}

/// Asks for exactly what a scan of every vector would return.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_request_set_exact(request: Option<&mut Request>) -> Status {
    set(request, Search::exact)
}

/// Leaves out the hits that are farther than `radius`.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_request_set_radius(request: Option<&mut Request>, radius: f64) -> Status {
    set(request, |it| it.radius(radius))
}

/// Makes each hit bring its metadata.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_request_set_metadata(request: Option<&mut Request>) -> Status {
    set(request, Search::with_metadata)
}

/// Considers only the records that match, such as "lang = 'en' AND year >= 2020"; with NULL, all again.
/// To put a user's text between the single quotation marks, double each one that it has.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_request_set_filter(
    request: Option<&mut Request>,
    filter: *const c_char,
) -> Status {
    changing(request, "request", |Request(search)| {
        // SAFETY: the header's rules.
        let filter = unsafe { pointers::filter(filter) }?;
        Ok(Request(search.filter(filter.unwrap_or_else(|| Filter::all([])))))
    })
}

/// Finds the records nearest to `query`: always k of them, or all that match if there are fewer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_search(
    store: Option<&Store>,
    request: Option<&Request>,
    query: *const f32,
    dim: usize,
    out: Option<&mut MaybeUninit<*mut Hits>>,
) -> Status {
    making(out, || {
        // SAFETY: the header's rules.
        let query = unsafe { pointers::array(query, dim, "query") }?;
        Ok(Some(Hits::new(
            &required(store, "store")?.0.search(query, &required(request, "request")?.0)?,
        )))
    })
}

/// The number of hits.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_hits_count(hits: Option<&Hits>) -> usize {
    hits.map_or(0, |it| it.hits.len())
}

/// The hit of this rank, from 0, or NULL beyond the last. It lasts as long as the hits.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_hits_get(hits: Option<&Hits>, rank: usize) -> Option<&Hit> {
    hits?.hits.get(rank)
}

/// Frees the hits.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_hits_free(hits: Option<Box<Hits>>) {
    drop(hits);
}
