//! `kithdb info`

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use kithdb::{FieldInfo, IndexInfo, Store};
use serde::Serialize;
use serde_json::value::RawValue;

use super::Context;
use crate::output::{Align, Report, Table, grouped, shortened, size, watch};

/// Show what a store holds, and how
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb info notes.kith
  kithdb info notes.kith --fields
  kithdb info notes.kith --json | jq .records")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// Also list the fields of the metadata, with their types and counts; this reads every record's
    #[arg(long)]
    fields: bool,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let store = Store::open_read_only(&self.store)?;
        let (info, snapshot) = (store.info()?, store.snapshot());
        let fields = self
            .fields
            .then(|| watch(&<_>::default(), |progress| snapshot.fields(progress)))
            .transpose()?;
        let segments = info.segments.into_iter().map(|segment| Segment {
            records: segment.records,
            deleted: segment.deleted,
            disk_bytes: segment.disk_bytes,
            indexes: segment.indexes,
            lacks_stopping_rules: segment.lacks_stopping_rules,
        });
        context.out.report(&Description {
            store: self.store.display().to_string(),
            records: info.records,
            dim: info.schema.dim,
            metric: info.schema.metric.name(),
            keys: info.schema.keys.name(),
            dtype: info.schema.dtype.name(),
            indexes: info.indexes.into_iter().map(Index::from).collect(),
            disk_bytes: info.disk_bytes,
            tail_records: info.tail_records,
            torn_bytes: info.torn_bytes,
            calibration_queries: info.calibration_queries,
            format_version: info.format_version,
            simd: info.simd,
            collection: info.collection,
            properties: RawValue::from_string(snapshot.properties().to_string())?,
            fields: fields.map(|fields| fields.into_iter().map(Field::from).collect()),
            segments: segments.collect(),
            upkeep: Upkeep {
                problem: info.upkeep.problem,
                missing_bytes: info.upkeep.missing_bytes,
            },
        })
    }
}

#[derive(Serialize)]
struct Description {
    store: String,
    records: usize,
    dim: usize,
    metric: &'static str,
    keys: &'static str,
    dtype: &'static str,
    indexes: Vec<Index>,
    disk_bytes: u64,
    tail_records: usize,
    torn_bytes: u64,
    calibration_queries: usize,
    format_version: u32,
    simd: &'static str,
    collection: Option<String>,
    properties: Box<RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fields: Option<Vec<Field>>,
    segments: Vec<Segment>,
    upkeep: Upkeep,
}

#[derive(Serialize)]
struct Field {
    name: String,
    records: usize,
    types: BTreeMap<&'static str, usize>,
}

impl From<FieldInfo> for Field {
    fn from(FieldInfo { name, records, types, .. }: FieldInfo) -> Self {
        Self {
            name,
            records,
            types: types.into_iter().map(|(kind, count)| (kind.name(), count)).collect(),
        }
    }
}

/// What can be told of sealing and merging without asking the writer.
#[derive(Serialize)]
struct Upkeep {
    problem: Option<String>,
    missing_bytes: Option<u64>,
}

#[derive(Serialize)]
pub(super) struct Index {
    pub name: String,
    pub spec: String,
}

impl From<IndexInfo> for Index {
    fn from(index: IndexInfo) -> Self {
        Self { name: index.name, spec: index.spec.to_string() }
    }
}

#[derive(Serialize)]
struct Segment {
    records: usize,
    deleted: usize,
    disk_bytes: u64,
    indexes: Vec<String>,
    lacks_stopping_rules: bool,
}

impl Report for Description {
    fn lines(&self) -> Vec<String> {
        let mut facts = vec![
            ("store", self.store.clone()),
            ("records", grouped(self.records)),
            ("in the tail", grouped(self.tail_records)),
            ("dimensions", self.dim.to_string()),
            ("metric", self.metric.to_owned()),
            ("keys", self.keys.to_owned()),
            ("dtype", self.dtype.to_owned()),
        ];
        facts.extend(self.indexes.iter().map(|it| ("index", format!("{} ({})", it.name, it.spec))));
        let calibration = match self.calibration_queries {
            0 => "on the stored records".to_owned(),
            queries => format!("on {} of your queries", grouped(queries)),
        };
        facts.extend([
            ("calibrated", calibration),
            ("on disk", size(self.disk_bytes)),
            ("format", format!("version {}", self.format_version)),
            ("kernels", self.simd.to_owned()),
        ]);
        facts.extend(
            (self.properties.get() != "{}")
                .then(|| ("properties", shortened(self.properties.get(), 200))),
        );
        if let Some(name) = &self.collection {
            facts.push(("hosted", format!("the sealed part of a database's collection {name:?}")));
        }
        let old = self.segments.iter().filter(|segment| segment.lacks_stopping_rules).count();
        if old > 0 {
            let which = format!("{old} of {} segments", self.segments.len());
            facts
                .push(("from 0.1", format!("{which}: searches are slower until `kithdb compact`")));
        }
        if self.torn_bytes > 0 {
            facts.push(("unfinished", format!("{} at the end of the log", size(self.torn_bytes))));
        }
        facts.extend(self.upkeep.problem.clone().map(|problem| ("upkeep", problem)));
        let mut lines: Vec<_> =
            facts.iter().map(|(name, value)| format!("{name:<13}{value}")).collect();
        if !self.segments.is_empty() {
            lines.push(String::new());
            lines.extend(segment_table(&self.segments));
        }
        if let Some(fields) = &self.fields {
            lines.push(String::new());
            lines.extend(field_table(fields));
        }
        lines
    }
}

fn field_table(fields: &[Field]) -> Vec<String> {
    let mut table =
        Table::new([("field", Align::Left), ("records", Align::Right), ("types", Align::Left)]);
    for Field { name, records, types } in fields {
        let counted = |(kind, &count): (&&str, _)| {
            if types.len() == 1 {
                (*kind).to_owned()
            } else {
                format!("{kind} ({})", grouped(count))
            }
        };
        table.push([
            name.clone(),
            grouped(*records),
            Vec::from_iter(types.iter().map(counted)).join(", "),
        ]);
    }
    table.lines()
}

fn segment_table(segments: &[Segment]) -> Vec<String> {
    let mut table = Table::new([
        ("segment", Align::Right),
        ("records", Align::Right),
        ("deleted", Align::Right),
        ("on disk", Align::Right),
        ("indexes", Align::Left),
    ]);
    for (number, segment) in segments.iter().enumerate() {
        table.push([
            number.to_string(),
            grouped(segment.records),
            grouped(segment.deleted),
            size(segment.disk_bytes),
            segment.indexes.join("; "),
        ]);
    }
    table.lines()
}
