//! Creating, opening and destroying a store.

use std::path::Path;

use kithdb_formats::manifest::Manifest;
use kithdb_recovery::sharing::Sharing;
use kithdb_recovery::{Ledger, Location};

use crate::error::Conflict;
use crate::write::{Writer, first_indexes};
use crate::{Error, Metric, Options, Result, Schema, Store, validate};

impl Options {
    /// Creates a store in a folder that is new or empty. It overwrites nothing, but for a store if
    /// [`overwrite`](Self::overwrite) says so.
    pub fn create(&self, path: impl AsRef<Path>, schema: Schema) -> Result<Store> {
        let location = self.location_of_new(path.as_ref(), &schema)?;
        let ledger = self.waiting_for_lock(|| {
            if self.overwrite {
                let replaced = location
                    .open()
                    .and_then(|it| Ledger::overwrite(&it, schema, first_indexes(self)));
                if let Some(ledger) = unless_absent(replaced)? {
                    if !self.shared {
                        return Ok(ledger);
                    }
                    drop(ledger);
                    return Ok(self.lock(&location)?);
                }
            }
            self.lock_new(&location, schema)
        })?;
        Store::writing(Writer::recover(ledger, self)?)
    }

    /// Opens a store, recovering it if its last writer did not close it.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Store> {
        let location = self.location(path.as_ref())?;
        if self.read_only {
            return Store::reading(location, self);
        }
        let ledger = self.waiting_for_lock(|| Ok(self.lock(&location)?))?;
        Store::writing(Writer::recover(ledger, self)?)
    }

    /// Opens the store at `path`, or creates it if there is none. One with another schema is refused,
    /// and left as it is. [`index`](Self::index) applies only to a new one.
    pub fn open_or_create(&self, path: impl AsRef<Path>, schema: Schema) -> Result<Store> {
        let location = self.location_of_new(path.as_ref(), &schema)?;
        let open = || unless_absent(self.lock(&location));
        let ledger = self.waiting_for_lock(|| match open()? {
            Some(ledger) => Ok(ledger),
            None => match self.lock_new(&location, schema) {
                // Another process may have been quicker.
                Err(taken @ Error::AlreadyExists(_)) => open()?.ok_or(taken),
                created => created,
            },
        })?;
        let found = ledger.manifest().schema;
        if found != schema {
            let (path, has, wanted) =
                (location.path().display(), in_words(found), in_words(schema));
            return Err(Conflict::OtherSchema.error(format_args!(
                "{path} has {has}, not {wanted}; pass its own, choose another path, or create it anew with overwrite"
            )));
        }
        Store::writing(Writer::recover(ledger, self)?)
    }

    /// Removes the store at `path`, also if it is damaged, and then its folder if that is empty. Files
    /// that are not the store's stay. A folder that holds no store is refused, and so is a store that
    /// a writer has open.
    pub fn destroy(&self, path: impl AsRef<Path>) -> Result<()> {
        let location = self.location(path.as_ref())?;
        if self.read_only {
            return Err(Error::ReadOnly);
        }
        let stand_in =
            || Manifest::new(rand::random(), Schema::new(1, Metric::L2), first_indexes(self));
        self.waiting_for_lock(|| Ok(Ledger::destroy(&location.open()?, stand_in())?))
    }

    fn lock(&self, location: &Location) -> kithdb_recovery::Result<Ledger> {
        let open = |sharing| Ledger::open(&location.open()?, sharing);
        match open(self.first_choice()) {
            Err(locked @ kithdb_recovery::Error::Locked(_)) if self.joins => {
                // Where nothing can be shared, whoever has the lock has it alone.
                open(self.sharing()).map_err(|it| if it.is_unsupported() { locked } else { it })
            }
            opened => opened,
        }
    }

    fn lock_new(&self, location: &Location, schema: Schema) -> Result<Ledger> {
        Ok(Ledger::create(location, schema, first_indexes(self), None, self.first_choice())?)
    }

    fn first_choice(&self) -> Sharing {
        if self.shared { self.sharing() } else { Sharing::Exclusive }
    }

    fn location_of_new(&self, path: &Path, schema: &Schema) -> Result<Location> {
        let location = self.location(path)?;
        validate::schema(schema)?;
        // Release 0.1 made a folder of that name, and such a store still opens.
        if path == Path::new(":memory:") && location.open().is_err() {
            let problem = "a store is always a folder, and \":memory:\" names none; for a passing one, use a temporary folder";
            return Err(Error::InvalidArgument(problem.to_owned()));
        }
        if self.read_only {
            return Err(Error::InvalidArgument("a store cannot be created read-only".into()));
        }
        Ok(location)
    }
}

fn unless_absent(outcome: kithdb_recovery::Result<Ledger>) -> Result<Option<Ledger>> {
    match outcome.map_err(Error::from) {
        Err(Error::NotFound(_) | Error::NotAStore(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// A schema as a user would give it.
fn in_words(Schema { dim, metric, keys, dtype, .. }: Schema) -> String {
    format!("dim={dim}, metric={metric}, keys={keys}, dtype={dtype}")
}
