//! Keeping an index folder and its host in step whenever a manifest is published.
//!
//! 1. The host lists the old token and the new one, and syncs. So the folder is never ahead of it.
//! 2. The manifest is published, with the new token.
//! 3. In one write, the host drops the old token and the notes whose rows are now sealed.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use kithdb_formats::host::{Head, Ticket};
use kithdb_formats::manifest::{HostEntry, Manifest, Token};
use kithdb_recovery::{Backing, Ledger};
use parking_lot::Mutex;

use super::entries::Entries;
use crate::segment::Queries;
use crate::{Error, Metadata, Result};

/// What a collection and its writer share.
pub(super) struct HostState {
    pub entries: Entries,
    /// The notes that the index has taken in, each with the commit that it became.
    pub absorbed: Mutex<HashMap<Ticket, u64>>,
    pub stage: Mutex<Stage>,
}

#[derive(Clone, Copy)]
pub(super) enum Stage {
    /// The folder is being rebuilt. Its manifests get no token.
    Incomplete,
    /// The host knows us by this token.
    Live(Token),
    /// The host is not written to. The records stay as they are, and so does the token.
    Offline(Token),
}

/// The writer's end of a [`HostState`].
pub(super) struct HostBacking(pub Arc<HostState>);

impl HostState {
    pub fn new(entries: Entries, stage: Stage) -> Arc<Self> {
        Arc::new(Self { entries, absorbed: Mutex::default(), stage: Mutex::new(stage) })
    }

    /// Step 1. Returns the token for `next`.
    fn announce(&self, ledger: &Ledger, next: &Manifest) -> Result<Option<Token>> {
        let own = match *self.stage.lock() {
            Stage::Incomplete => return Ok(None),
            Stage::Offline(token) => return Ok(Some(token)),
            Stage::Live(token) => token,
        };
        let (entries, token) = (&self.entries, rand::random());
        // Another index has been removing notes that we have not seen.
        if !entries.reader()?.head()?.is_some_and(|head| head.tokens.contains(&own)) {
            let cause = format!(
                "the collection {:?} has since been attached with another folder; attach it once",
                entries.name
            );
            return Err(Error::io("update", ledger.directory().path(), io::Error::other(cause)));
        }
        let mut writes = vec![entries.put_head(&head_of(next, vec![own, token]))];
        if next.queries != ledger.manifest().queries {
            let read = |entry| {
                Queries::open(&ledger.directory().map(&entry)?, entry, next.schema)?.to_vec()
            };
            writes.push(entries.put_queries(next.queries.map(read).transpose()?.as_deref()));
        }
        // After a crash between the steps, the host has properties that no manifest has.
        let is_same = |held: Option<Metadata>| {
            held.as_ref().map(Metadata::as_json) == next.properties.as_deref()
        };
        if !entries.reader()?.properties().is_ok_and(is_same) {
            writes.push(entries.put_properties(next.properties.as_deref()));
        }
        entries.write(writes)?;
        entries.sync()?;
        Ok(Some(token))
    }

    /// Step 3.
    fn confirm(&self, manifest: &Manifest) -> Result<()> {
        let published = manifest.host.as_ref().and_then(|host| host.token);
        let stage = &mut *self.stage.lock();
        let (Stage::Live(own), Some(token)) = (stage, published) else { return Ok(()) };
        *own = token;
        let (entries, mut absorbed) = (&self.entries, self.absorbed.lock());
        let is_sealed = |sequence: u64| sequence <= manifest.sealed_sequence;
        let sealed = absorbed.iter().filter(|&(_, &sequence)| is_sealed(sequence));
        let deletes = sealed.map(|(ticket, _)| entries.delete_note(ticket));
        entries
            .write(deletes.chain([entries.put_head(&head_of(manifest, vec![token]))]).collect())?;
        absorbed.retain(|_, &mut sequence| !is_sealed(sequence));
        Ok(())
    }
}

fn head_of(manifest: &Manifest, tokens: Vec<Token>) -> Head {
    Head { tokens, ..Head::new(manifest.schema, manifest.indexes.clone()) }
}

impl HostBacking {
    fn lower<T>(&self, outcome: Result<T>) -> kithdb_recovery::Result<T> {
        outcome.map_err(|error| {
            let (action, path, source) = match error {
                Error::Io { action, path, cause } => (action, path, cause),
                Error::OutOfSpace { path, .. } => {
                    ("write", path, Arc::new(io::ErrorKind::StorageFull.into()))
                }
                other => (
                    "update",
                    self.0.entries.log.path().to_owned(),
                    Arc::new(io::Error::other(other)),
                ),
            };
            kithdb_recovery::Error::Io { action, path, source }
        })
    }
}

impl Backing for HostBacking {
    fn sync(&mut self, _: &mut Ledger) -> kithdb_recovery::Result<()> {
        self.lower(self.0.entries.sync())
    }

    fn mark_boundary(&mut self) {}

    fn checkpoint(
        &mut self,
        ledger: &mut Ledger,
        next: &mut Manifest,
    ) -> kithdb_recovery::Result<()> {
        let token = self.lower(self.0.announce(ledger, next))?;
        next.host = Some(HostEntry { collection: self.0.entries.name.clone(), token });
        Ok(())
    }

    fn release(&mut self, ledger: &Ledger) {
        if let Err(error) = self.0.confirm(ledger.manifest()) {
            tracing::warn!(%error, "cannot remove the sealed notes; that will be tried again");
        }
    }

    fn close(&mut self, ledger: &mut Ledger) -> kithdb_recovery::Result<()> {
        ledger.check()
    }
}
