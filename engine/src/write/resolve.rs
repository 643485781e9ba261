//! Changes that depend on what the store holds. The log never sees them: at the moment of the commit
//! they become plain puts and deletes.

use kithdb_formats::batch::{self, Change, Put};
use kithdb_formats::{limits, memory, wal};

use crate::batch::Operation;
use crate::state::State;
use crate::{Error, Result, budget};

/// What a batch came to.
pub(super) struct Resolved {
    pub payload: Vec<u8>,
    /// The records that its filters deleted.
    pub matched: usize,
}

impl Resolved {
    pub fn log_bytes(&self) -> usize {
        wal::FRAME_BYTES + self.payload.len()
    }
}

/// Applies `operations` to `state` as its next commit.
pub(super) fn apply(state: &mut State, operations: Vec<Operation>) -> Result<Resolved> {
    let mut resolved = Resolved { payload: Vec::new(), matched: 0 };
    for (row, operation) in operations.into_iter().enumerate() {
        match operation {
            Operation::Change(change) => apply_one(state, change, &mut resolved)?,
            Operation::SetMetadata(key, metadata) => {
                let Some((part, at)) = state.look_up(&key)? else {
                    let problem =
                        "there is no such record to change; put it with its vector".to_owned();
                    return Err(Error::InvalidRecord { row, key, problem });
                };
                let vector = state.part(part).vector(at, &mut Vec::new())?.into();
                apply_one(state, Change::Put(Put { key, vector, metadata }), &mut resolved)?;
            }
            Operation::DeleteWhere(filter) => {
                let (expr, mut keys) = (filter.expr(&state.schema)?, Vec::new());
                for part in state.parts() {
                    for at in part.select(expr)? {
                        keys.push(part.key(at)?.into());
                    }
                }
                resolved.matched += keys.len();
                keys.into_iter()
                    .try_for_each(|key| apply_one(state, Change::Delete(key), &mut resolved))?;
            }
        }
    }
    state.count_commit(resolved.payload.len());
    Ok(resolved)
}

fn apply_one(state: &mut State, change: Change, resolved: &mut Resolved) -> Result<()> {
    let metadata =
        if let Change::Put(Put { metadata: Some(text), .. }) = &change { text.len() } else { 0 };
    let most = 4 * state.schema.dim + metadata + limits::KEY_BYTES + 16;
    memory::reserve(&mut resolved.payload, most).map_err(budget::exhausted)?;
    // The row's terms and sketch, and its copy in the log's buffer.
    budget::claim(2 * most)?;
    batch::encode(&state.schema, &change, &mut resolved.payload);
    state.change(change)
}
