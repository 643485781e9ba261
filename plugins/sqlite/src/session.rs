//! What outlives a virtual table, which SQLite connects anew after every change of the schema.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::process;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use kithdb::Options;
use kithdb::replica::Replica;

use crate::declaration::Declaration;
use crate::error::{Result, of_engine};
use crate::place::Place;
use crate::shadow::{Definition, Sql};

/// The tables of one connection.
#[derive(Default)]
pub struct Session {
    /// By the names of the database and the table, in lower case.
    tables: Mutex<HashMap<(String, String), Arc<Definition>>>,
}

impl Session {
    /// `file` is the database's, if it has one.
    pub fn define(
        &self,
        database: &str,
        name: &str,
        arguments: &[&str],
        file: Option<PathBuf>,
    ) -> Result<Arc<Definition>> {
        let (declaration, arguments) = (Declaration::parse(arguments)?, arguments.join(","));
        let place = file.filter(|_| declaration.has_folder).and_then(|file| Place::new(file, name));
        let known =
            self.find(database, name).filter(|it| it.place.is_none() && it.arguments == arguments);
        let replica = match (&place, known) {
            (None, Some(known)) => Arc::clone(&known.replica),
            _ => replica(name, place.as_ref(), &declaration)?,
        };
        let (sql, database, name) =
            (Sql::new(database, name, &declaration), database.to_owned(), name.to_owned());
        let key = key(&database, &name);
        let definition =
            Arc::new(Definition { database, name, declaration, sql, place, replica, arguments });
        let replaced = lock(&self.tables).insert(key, Arc::clone(&definition));
        drop(replaced);
        Ok(definition)
    }

    pub fn find(&self, database: &str, name: &str) -> Option<Arc<Definition>> {
        lock(&self.tables).get(&key(database, name)).cloned()
    }

    pub fn forget(&self, table: &Definition) {
        lock(&self.tables).remove(&key(&table.database, &table.name));
    }
}

/// The index at `place`, which the connections of a process share.
pub fn replica(
    name: &str,
    place: Option<&Place>,
    declaration: &Declaration,
) -> Result<Arc<Replica>> {
    /// By the process, the folder and the shape of the index.
    static SHARED: Mutex<BTreeMap<(u32, PathBuf, String), Weak<Replica>>> =
        Mutex::new(BTreeMap::new());
    let Declaration { schema, index, .. } = declaration;
    let new = || {
        let (folder, options) =
            (place.map(|it| it.folder.as_path()), Options::new().index(index.clone()));
        Replica::new(name, folder, *schema, &options).map(Arc::new).map_err(of_engine)
    };
    let Some(place) = place else { return new() };
    let (mut shared, key) =
        (lock(&SHARED), (process::id(), place.folder.clone(), format!("{schema:?} {index}")));
    shared.retain(|_, replica| replica.strong_count() > 0);
    let replica = shared.get(&key).and_then(Weak::upgrade).map_or_else(new, Ok)?;
    shared.insert(key, Arc::downgrade(&replica));
    Ok(replica)
}

fn key(database: &str, name: &str) -> (String, String) {
    (database.to_ascii_lowercase(), name.to_ascii_lowercase())
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
