//! Reading and writing one collection's entries in its host. None of them is trusted.

use std::io;
use std::sync::Arc;

use kithdb_formats::batch::{Change, Put};
use kithdb_formats::host::{self, Addresses, Head, Ticket};
use kithdb_formats::{FormatError, Key, Schema};

use super::{Log, Table, View, Write};
use crate::error::quoted;
use crate::{Error, Metadata, Progress, Result, validate};

/// The names of the collections that `log` holds, in order.
pub fn collections(log: &dyn Log) -> Result<Vec<String>> {
    let read = || -> io::Result<_> {
        let name = |key: &[u8]| String::from_utf8_lossy(&key[host::HEADS.len()..]).into_owned();
        log.view()?.scan(Table::Journal, host::HEADS).map(|head| Ok(name(&head?.0))).collect()
    };
    read().map_err(|error| Error::io("read", log.path(), error))
}

/// One collection in its host.
#[derive(Clone)]
pub(super) struct Entries {
    pub log: Arc<dyn Log>,
    pub name: String,
    pub addresses: Addresses,
}

/// Those entries at one moment.
pub(super) struct Reader<'a> {
    entries: &'a Entries,
    view: Box<dyn View + 'a>,
}

impl Entries {
    pub fn new(log: Arc<dyn Log>, name: &str) -> Result<Self> {
        validate::name("a collection", name)?;
        Ok(Self { log, name: name.to_owned(), addresses: Addresses::of(name) })
    }

    pub fn reader(&self) -> Result<Reader<'_>> {
        Ok(Reader { entries: self, view: self.read(self.log.view())? })
    }

    pub fn write(&self, writes: Vec<Write>) -> Result<()> {
        self.log.write(writes).map_err(|error| Error::io("write", self.log.path(), error))
    }

    pub fn sync(&self) -> Result<()> {
        self.log.sync().map_err(|error| Error::io("sync", self.log.path(), error))
    }

    /// The writes that make valid `changes`. The note is first, so that even a part of them, as a
    /// transaction that met a lock may hold, leaves no record unnoted.
    pub fn writes_of(&self, schema: &Schema, ticket: &Ticket, changes: &[Change]) -> Vec<Write> {
        let note = host::encode_note(changes.iter().map(Change::key));
        let records = changes.iter().map(|change| Write {
            table: Table::Records,
            key: self.addresses.record(change.key()),
            value: match change {
                Change::Put(put) => Some(host::encode_record(schema, put)),
                Change::Delete(_) => None,
            },
        });
        [journal(self.addresses.note(ticket), Some(note))].into_iter().chain(records).collect()
    }

    pub fn put_head(&self, head: &Head) -> Write {
        journal(self.addresses.head.clone(), Some(head.encode()))
    }

    pub fn put_queries(&self, queries: Option<&[f32]>) -> Write {
        journal(self.addresses.queries.clone(), queries.map(|it| bytemuck::cast_slice(it).to_vec()))
    }

    pub fn put_properties(&self, json: Option<&str>) -> Write {
        journal(self.addresses.properties.clone(), json.map(Vec::from))
    }

    /// Removes the collection in one commit, and leaves a tombstone until [`purge`](Self::sweep) is done.
    pub fn bury(&self) -> Result<()> {
        let Addresses { head, tombstone, .. } = &self.addresses;
        let writes = [journal(head.clone(), None), journal(tombstone.clone(), Some(Vec::new()))];
        self.write(
            writes.into_iter().chain([self.put_queries(None), self.put_properties(None)]).collect(),
        )?;
        self.sync()
    }

    /// Deletes what is left of a collection that has no head but a tombstone. Returns whether it had one.
    pub fn purge(&self, progress: &Progress) -> Result<bool> {
        /// Bounds the host's batch, and the work between two chances to cancel.
        const DELETES_PER_COMMIT: usize = 10_000;
        let (view, Addresses { tombstone, notes, records, .. }) =
            (self.read(self.log.view())?, &self.addresses);
        if self.read(view.get(Table::Journal, tombstone))?.is_none() {
            return Ok(false);
        }
        progress.begin("Removing the host's records", 0)?;
        for (table, prefix) in [(Table::Journal, notes), (Table::Records, records)] {
            let mut deletes = view
                .scan(table, prefix)
                .map(|entry| Ok(Write { table, key: entry?.0.into(), value: None }))
                .peekable();
            while deletes.peek().is_some() {
                self.write(self.read(deletes.by_ref().take(DELETES_PER_COMMIT).collect())?)?;
                progress.advance(0)?;
            }
        }
        self.write(vec![journal(tombstone.clone(), None)])?;
        self.sync().map(|()| true)
    }

    pub fn delete_note(&self, ticket: &Ticket) -> Write {
        journal(self.addresses.note(ticket), None)
    }

    fn read<T>(&self, outcome: io::Result<T>) -> Result<T> {
        outcome.map_err(|error| Error::io("read", self.log.path(), error))
    }

    /// Not [`Error::Corrupt`], which would send the user to the index folder.
    fn damaged(&self, what: &str, problem: &str) -> Error {
        let cause = format!(
            "{what} of the collection {:?} is damaged ({problem}); restore the database from a backup",
            self.name
        );
        Error::io("read", self.log.path(), io::Error::new(io::ErrorKind::InvalidData, cause))
    }

    fn decoded<T>(&self, what: impl Fn() -> String, outcome: Result<T, FormatError>) -> Result<T> {
        outcome.map_err(|error| match error {
            FormatError::Corrupt { problem, .. } => self.damaged(&what(), &problem),
            too_new => too_new.into(),
        })
    }
}

fn journal(key: Vec<u8>, value: Option<Vec<u8>>) -> Write {
    Write { table: Table::Journal, key, value }
}

impl Reader<'_> {
    pub fn head(&self) -> Result<Option<Head>> {
        let entries = self.entries;
        let value = entries.read(self.view.get(Table::Journal, &entries.addresses.head))?;
        let head = value.map(|value| Head::decode(&value, entries.log.path())).transpose();
        entries.decoded(|| "the description".to_owned(), head)
    }

    /// The calibration queries, end to end.
    pub fn queries(&self) -> Result<Option<Vec<f32>>> {
        let value = self.view.get(Table::Journal, &self.entries.addresses.queries);
        let floats =
            |bytes: Vec<u8>| bytes.as_chunks().0.iter().map(|&x| f32::from_le_bytes(x)).collect();
        Ok(self.entries.read(value)?.map(floats))
    }

    /// Whether a removal of the collection is unfinished.
    pub fn is_buried(&self) -> Result<bool> {
        let value = self.view.get(Table::Journal, &self.entries.addresses.tombstone);
        Ok(self.entries.read(value)?.is_some())
    }

    pub fn properties(&self) -> Result<Option<Metadata>> {
        let value = self.view.get(Table::Journal, &self.entries.addresses.properties);
        let read = |bytes| {
            Metadata::checked(&String::from_utf8(bytes).map_err(|error| error.to_string())?)
        };
        let properties = self.entries.read(value)?.map(read).transpose();
        properties
            .map_err(|problem| self.entries.damaged("the entry with the properties", &problem))
    }

    /// The keys of a note, if it has been committed and is still there.
    pub fn note(&self, schema: &Schema, ticket: &Ticket) -> Result<Option<Vec<Key>>> {
        let value = self.view.get(Table::Journal, &self.entries.addresses.note(ticket));
        self.entries.read(value)?.map(|value| self.keys_of(schema, &value)).transpose()
    }

    pub fn has_note(&self, ticket: &Ticket) -> Result<bool> {
        let value = self.view.get(Table::Journal, &self.entries.addresses.note(ticket));
        Ok(self.entries.read(value)?.is_some())
    }

    /// The notes that are `wanted`, with their keys.
    pub fn notes(
        &self,
        schema: &Schema,
        wanted: impl Fn(&Ticket) -> bool,
    ) -> Result<Vec<(Ticket, Vec<Key>)>> {
        let (entries, mut notes) = (self.entries, Vec::new());
        for entry in self.view.scan(Table::Journal, &entries.addresses.notes) {
            let (address, value) = entries.read(entry)?;
            let ticket = entries.addresses.ticket_at(&address);
            let ticket = ticket.ok_or_else(|| entries.damaged("a note", "its key is malformed"))?;
            if wanted(&ticket) {
                notes.push((ticket, self.keys_of(schema, &value)?));
            }
        }
        Ok(notes)
    }

    /// The change that makes an index agree with the host about `key`.
    pub fn change(&self, schema: &Schema, key: Key) -> Result<Change> {
        let value = self.view.get(Table::Records, &self.entries.addresses.record(&key));
        Ok(match self.entries.read(value)? {
            Some(value) => Change::Put(self.record(schema, key, &value)?),
            None => Change::Delete(key),
        })
    }

    /// Every record, in key order.
    pub fn records(&self, schema: Schema) -> impl Iterator<Item = Result<Put>> {
        let entries = self.entries;
        self.view.scan(Table::Records, &entries.addresses.records).map(move |entry| {
            let (address, value) = entries.read(entry)?;
            let key = entries.addresses.key_at(schema.keys, &address);
            let key = key.ok_or_else(|| entries.damaged("a record", "its key is malformed"))?;
            self.record(&schema, key, &value)
        })
    }

    fn keys_of(&self, schema: &Schema, note: &[u8]) -> Result<Vec<Key>> {
        let keys = host::decode_note(schema.keys, note, self.entries.log.path());
        self.entries.decoded(|| "a note".to_owned(), keys)
    }

    fn record(&self, schema: &Schema, key: Key, value: &[u8]) -> Result<Put> {
        let (entries, what) = (self.entries, || format!("record {}", quoted(&key)));
        let put = host::decode_record(schema, key.clone(), value, entries.log.path());
        let mut put = entries.decoded(what, put)?;
        validate::put(schema, &mut put).map_err(|problem| entries.damaged(&what(), &problem))?;
        Ok(put)
    }
}
