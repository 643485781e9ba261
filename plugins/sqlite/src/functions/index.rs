//! Functions of a table's index. They read and write files, so no view, trigger or index may call them.

use std::sync::Arc;

use kithdb::Search;
use kithdb::host::{Fault, Mismatch};
use kithdb::replica::{Checkup, Replica, Source};
use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, OptionalExtension};
use serde_json::json;

use super::ConnectionOf;
use crate::declaration::quoted;
use crate::error::{Result, invalid, keeping_code};
use crate::session::Session;
use crate::shadow::Shadow;
use crate::value::{self, rowid_of};

/// As many as `kithdb recall` takes.
const PROBES: usize = 1000;
/// The mismatches that `kithdb_fsck` names.
const EXAMPLES: usize = 100;

type Function = fn(&Shadow, &Context<'_>) -> Result<Value>;

pub fn register(
    db: &Connection,
    session: &Arc<Session>,
    connection_of: ConnectionOf,
) -> Result<()> {
    let functions: [(&str, i32, Function); 6] = [
        ("kithdb_info", 1, |shadow, _| info(shadow)),
        ("kithdb_fsck", 1, |shadow, _| fsck(shadow)),
        ("kithdb_wait_idle", 1, |shadow, _| maintain(shadow, Replica::wait_idle)),
        ("kithdb_compact", 1, |shadow, _| maintain(shadow, Replica::compact)),
        ("kithdb_rebuild", 1, |shadow, _| maintain(shadow, Replica::rebuild)),
        ("kithdb_recall", 4, recall),
    ];
    for (name, most_arguments, function) in functions {
        for arguments in 1..=most_arguments {
            let (session, flags) = (
                Arc::clone(session),
                FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DIRECTONLY,
            );
            db.create_scalar_function(name, arguments, flags, move |call| {
                connection_of(call)
                    .and_then(|db| table(&session, db, call))
                    .and_then(|table| function(&table, call))
                    .map_err(keeping_code)
            })?;
        }
    }
    Ok(())
}

/// The table that the first argument names, as `table` or `database.table`.
fn table(session: &Session, db: Connection, call: &Context<'_>) -> Result<Shadow> {
    let given = call.get_raw(0);
    let missing = || {
        invalid(format!(
            "{} is no kithdb table; pass the name of one, as text",
            value::describe(given)
        ))
    };
    let given = given.as_str().map_err(|_| missing())?;
    let readings = [(None, given)]
        .into_iter()
        .chain(given.split_once('.').map(|(database, name)| (Some(database), name)));
    for (database, name) in readings {
        let sql = "SELECT schema FROM pragma_table_list(?1) WHERE type = 'virtual' AND schema = coalesce(?2, schema) COLLATE NOCASE
                   ORDER BY schema != 'temp'";
        if let Some(database) =
            db.query_row(sql, (name, database), |row| row.get::<_, String>(0)).optional()?
        {
            // This connects the table, if no statement has yet.
            db.prepare(&format!("SELECT 1 FROM {}.{}", quoted(&database), quoted(name)))?;
            return Ok(Shadow::new(db, session.find(&database, name).ok_or_else(missing)?));
        }
    }
    Err(missing())
}

fn maintain(
    shadow: &Shadow,
    work: fn(&Replica, &dyn Source) -> kithdb::Result<()>,
) -> Result<Value> {
    shadow.with_index_in_transaction(|replica, source| work(replica, source))?;
    info(shadow)
}

fn info(shadow: &Shadow) -> Result<Value> {
    let (table, count) = (&shadow.table, format!("SELECT count(*) FROM {}", shadow.table.sql.rows));
    let (status, rows) = shadow.with_index_in_transaction(|replica, source| {
        Ok((replica.status(source)?, shadow.db.query_row(&count, [], |row| row.get::<_, i64>(0))))
    })?;
    let info = json!({
        "table": table.name,
        "dim": table.declaration.schema.dim,
        "metric": table.declaration.schema.metric.name(),
        "index": table.declaration.index.to_string(),
        "rows": rows?,
        "folder": status.folder.as_deref().map(|it| it.to_string_lossy()),
        "status": status_name(status.fault, status.folder.is_some()),
        "indexed_rows": status.records,
        "pending": status.pending,
        "segments": status.segments,
        "disk_bytes": status.disk_bytes,
        "working": status.is_working,
        "problem": status.problem.map(|it| it.to_string()),
    });
    Ok(info.to_string().into())
}

fn fsck(shadow: &Shadow) -> Result<Value> {
    let Checkup { fault, files, comparison } =
        shadow.with_index_in_transaction(|replica, source| replica.fsck(source))?;
    let findings = files.iter().flat_map(|report| &report.findings);
    let damage = findings.filter(|it| it.impact.is_damage()).map(ToString::to_string);
    let example = |(key, mismatch): &(_, Mismatch)| {
        let problem = match mismatch {
            Mismatch::OnlyInHost => "only_in_table",
            Mismatch::OnlyInIndex => "only_in_index",
            _ => "differs",
        };
        json!({ "rowid": rowid_of(key), "problem": problem })
    };
    let report = json!({
        "ok": fault != Some(Fault::Damaged),
        "status": status_name(fault, shadow.table.place.is_some()),
        "damage": Vec::from_iter(damage),
        "rows": comparison.as_ref().map(|it| it.records),
        "pending": comparison.as_ref().map(|it| it.pending),
        "mismatches": comparison.as_ref().map(|it| it.mismatches),
        "examples": Vec::from_iter(comparison.iter().flat_map(|it| &it.examples).take(EXAMPLES).map(example)),
    });
    Ok(report.to_string().into())
}

fn status_name(fault: Option<Fault>, has_folder: bool) -> &'static str {
    match fault {
        Some(Fault::Damaged) => "damaged",
        _ if !has_folder => "in_memory",
        None => "clean",
        Some(Fault::Missing) => "missing",
        Some(_) => "out_of_step",
    }
}

/// `kithdb_recall(table, k, recall, query)`, of which the last three may be left out.
fn recall(shadow: &Shadow, call: &Context<'_>) -> Result<Value> {
    let argument =
        |at| (at < call.len()).then(|| call.get_raw(at)).filter(|it| *it != ValueRef::Null);
    let k = argument(1).map_or(Some(10), |k| usize::try_from(value::whole(k)?).ok());
    let (Some(k), Some(recall)) = (k, argument(2).map_or(Some(0.95), value::real)) else {
        return Err(invalid(
            "k and the recall must be numbers, as in kithdb_recall('notes', 10, 0.95)",
        ));
    };
    let query = argument(3)
        .map(|it| value::vector(&shadow.table.declaration.schema, it))
        .transpose()
        .map_err(invalid)?;
    let search = Search::top(k).recall(recall);
    let measured = shadow.with_index_in_transaction(|replica, source| {
        replica.read(source, &mut None, |snapshot| match &query {
            _ if snapshot.is_empty() => Ok(None),
            Some(query) => Ok(Some(snapshot.verify(query, &search)?.recall())),
            None if call.len() == 4 => Ok(None),
            None => Ok(Some(snapshot.truth_of_probes(PROBES, &search)?.measure(&search)?.mean)),
        })
    })?;
    Ok(measured.into())
}
