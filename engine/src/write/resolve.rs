//! Changes that depend on what the store holds. The log never sees them: at the moment of the commit
//! they become plain puts and deletes.

use kithdb_formats::batch::{self, Change, Put};
use kithdb_formats::{Key, limits, memory, wal};

use crate::batch::Operation;
use crate::metadata::members;
use crate::state::State;
use crate::{Error, Metadata, Result, budget};

/// What a batch came to.
pub(super) struct Resolved {
    pub payload: Vec<u8>,
    /// The records that its filters matched.
    pub matched: usize,
}

impl Resolved {
    pub fn log_bytes(&self) -> usize {
        wal::FRAME_BYTES + self.payload.len()
    }
}

/// Applies valid `operations` to `state` as its next commit.
pub(super) fn apply(state: &mut State, operations: Vec<Operation>) -> Result<Resolved> {
    let (schema, mut payload) = (state.schema, Vec::new());
    let matched = resolve(state, operations, &mut |change| {
        let metadata =
            if let Change::Put(Put { metadata: Some(text), .. }) = change { text.len() } else { 0 };
        let most = 4 * schema.dim + metadata + limits::KEY_BYTES + 16;
        memory::reserve(&mut payload, most).map_err(budget::exhausted)?;
        // The row's terms and sketch, and its copy in the log's buffer.
        budget::claim(2 * most)?;
        batch::encode(&schema, change, &mut payload);
        Ok(())
    })?;
    state.count_commit(payload.len());
    Ok(Resolved { payload, matched })
}

/// Applies valid `operations` to `state`, and first shows `note` each plain change that they come to.
/// Returns how many records their filters matched.
pub(crate) fn resolve(
    state: &mut State,
    operations: Vec<Operation>,
    note: &mut impl FnMut(&Change) -> Result<()>,
) -> Result<usize> {
    let mut make =
        |state: &mut State, change: Change| note(&change).and_then(|()| state.change(change));
    let mut matched = 0;
    for (row, operation) in operations.into_iter().enumerate() {
        match operation {
            Operation::Change(change) => make(state, change)?,
            Operation::SetMetadata(key, metadata) => {
                let place = place_of(state, row, &key)?;
                make(state, with_metadata(state, place, key, metadata)?)?;
            }
            Operation::UpdateMetadata(key, patch) => {
                patched(state, row, key, &patch)?.map_or(Ok(()), |change| make(state, change))?;
            }
            Operation::UpdateWhere(filter, patch) => {
                for key in state.keys_where(&filter)? {
                    matched += 1;
                    patched(state, row, key, &patch)?
                        .map_or(Ok(()), |change| make(state, change))?;
                }
            }
            Operation::DeleteWhere(filter) => {
                for key in state.keys_where(&filter)? {
                    matched += 1;
                    make(state, Change::Delete(key))?;
                }
            }
        }
    }
    Ok(matched)
}

/// Where the record is that the operation at `row` of a batch changes.
fn place_of(state: &State, row: usize, key: &Key) -> Result<(usize, u32)> {
    state.look_up(key)?.ok_or_else(|| {
        let problem = "there is no such record to change; put it with its vector".to_owned();
        Error::InvalidRecord { row, key: key.clone(), problem }
    })
}

fn with_metadata(
    state: &State,
    (part, at): (usize, u32),
    key: Key,
    metadata: Option<Box<str>>,
) -> Result<Change> {
    let vector = state.part(part).vector(at, &mut Vec::new())?.into();
    Ok(Change::Put(Put { key, vector, metadata }))
}

/// Nothing, if the record is as `patch` would make it: a new version would have to be indexed again.
fn patched(state: &State, row: usize, key: Key, patch: &str) -> Result<Option<Change>> {
    let place @ (part, at) = place_of(state, row, &key)?;
    let Some(text) = members::patched(state.part(part).metadata(at)?.as_ref(), patch) else {
        return Ok(None);
    };
    match Metadata::checked(&text) {
        Ok(metadata) => with_metadata(state, place, key, Some(metadata.into_text())).map(Some),
        Err(problem) => {
            Err(Error::InvalidRecord { row, key, problem: format!("with the patch, {problem}") })
        }
    }
}
