//! A virtual table on one connection: its life, and its part in transactions.

use std::cell::RefCell;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use kithdb::replica::{Receipt, View};
use kithdb::{Hit, Search};
use rusqlite::Connection;

use crate::error::Result;
use crate::place::Place;
use crate::session::{self, Session};
use crate::shadow::{Reading, Shadow, Stamps, Writing};

pub struct Table {
    pub shadow: Shadow,
    session: Arc<Session>,
    file: Option<PathBuf>,
    stamps: RefCell<Stamps>,
    /// What this connection last searched. It is checked before each use, so a rollback need not tell it.
    view: RefCell<Option<View>>,
    /// For the changes that go to the index once the commit has succeeded.
    receipt: RefCell<Option<Receipt>>,
}

impl Table {
    pub fn connect(
        db: Connection,
        session: &Arc<Session>,
        [database, name]: [&str; 2],
        arguments: &[&str],
        file: Option<PathBuf>,
    ) -> Result<Self> {
        Ok(Self {
            shadow: Shadow::new(db, session.define(database, name, arguments, file.clone())?),
            session: Arc::clone(session),
            file,
            stamps: Stamps::new()?.into(),
            view: None.into(),
            receipt: None.into(),
        })
    }

    pub fn create(&self) -> Result<()> {
        self.shadow.create(&self.stamps.borrow())
    }

    /// The index goes at once. If the drop is rolled back, it is rebuilt.
    pub fn destroy(&self) -> Result<()> {
        let (shadow, table) = (&self.shadow, &self.shadow.table);
        self.receipt.take();
        shadow.drop_tables()?;
        // A folder that stays is of use to the next table of this name, and harms none.
        let _ = table.replica.remove(&Reading::unchecked(shadow));
        table.place.iter().for_each(Place::tidy);
        self.session.forget(table);
        Ok(())
    }

    /// The index follows at once. If it cannot, or if the renaming is rolled back, it is rebuilt.
    pub fn rename(&self, name: &str) -> Result<()> {
        let (shadow, table, reading) =
            (&self.shadow, &self.shadow.table, Reading::unchecked(&self.shadow));
        self.receipt.take();
        shadow.rename(name)?;
        self.session.forget(table);
        let new = self.file.clone().and_then(|file| Place::new(file, name));
        if let (Some(old), Some(new)) = (&table.place, new) {
            let leftover = session::replica(name, Some(&new), &table.declaration)?;
            if table.replica.release(&reading).and_then(|()| leftover.remove(&reading)).is_ok() {
                let _ = fs::rename(&old.folder, &new.folder);
            }
        }
        Ok(())
    }

    pub fn write<T>(&self, work: impl FnOnce(Writing<'_>) -> Result<T>) -> Result<T> {
        work(Writing { shadow: &self.shadow, stamps: &self.stamps.borrow() })
    }

    pub fn search(&self, query: &[f32], search: &Search) -> Result<Vec<Hit>> {
        let mut view = self.view.take();
        let hits = (self.shadow).with_index(|replica, source| {
            replica.read(source, &mut view, |it| it.search(query, search))
        });
        self.view.replace(view);
        hits
    }

    pub fn begin(&self) -> Result<()> {
        self.stamps.replace(Stamps::new()?);
        Ok(())
    }

    /// SQLite may call this again, if the commit has to wait for a reader.
    pub fn before_commit(&self) -> Result<()> {
        self.receipt.take();
        let prepared = (self.shadow.with_index(|replica, source| replica.before_commit(source)))
            .and_then(|receipt| self.write(|writing| writing.prune()).map(|()| receipt));
        match prepared {
            Ok(receipt) => drop(self.receipt.replace(receipt)),
            // SQLite may have rolled the transaction back for any of these.
            Err(error) if crate::error::ends_transaction(&error) => return Err(error),
            // Otherwise a damaged row would keep the others from being mended.
            Err(_) => {}
        }
        Ok(())
    }

    pub fn end_transaction(&self, is_committed: bool) {
        self.receipt.take().into_iter().filter(|_| is_committed).for_each(Receipt::confirm);
    }
}
