//! Finding the schema of a store that has no manifest.
//!
//! Labels and salts state it. The files of release 0.1 have neither, and are tried against each schema
//! that their sizes allow.

use kithdb_formats::label::Label;
use kithdb_formats::manifest::Manifest;
use kithdb_formats::records::{Outline, VECTORS};
use kithdb_formats::wal::{self, HEADER_BYTES};
use kithdb_formats::{Dtype, FileKind, KeyType, Metric, Schema, batch, limits};
use kithdb_indexes::codes::Codes;
use kithdb_indexes::{Shape, to_point};
use kithdb_recovery::Commit;
use kithdb_recovery::wal::{Scan, Step};

use super::{Found, Inventory};
use crate::fsck::stream::{Run, Stream};
use crate::{Options, Result, state, validate};

/// So many rows are compared with their codes.
const SAMPLE_ROWS: u32 = 64;

/// The schema, with a sentence on each part of it that is a guess. `foreign` is the manifest that has
/// taken the place of the store's own: often that of its predecessor, and then a good guess.
pub(super) fn find(
    files: &Inventory,
    older: Option<&Manifest>,
    foreign: Option<&Manifest>,
    options: &Options,
) -> Result<Option<(Schema, Vec<String>)>> {
    let log = files.logs.last();
    let bytes = log
        .and_then(|log| log.captured.file.read_from(HEADER_BYTES as u64).ok())
        .unwrap_or_default();
    let mut commits = Vec::new();
    if let Some(log) = log {
        let (start, first) = (HEADER_BYTES as u64, log.entry.first_sequence);
        let mut scan = Scan::new(log.entry, &log.captured.path, &bytes, start, first);
        while let Ok(Step::Commit(commit)) = scan.step() {
            commits.push(commit);
        }
    }
    let records = files
        .of_kind(FileKind::Records)
        .rev()
        .find_map(|file| Some((file, Outline::of(&file.trailer)?)));
    let has_puts =
        |schema: &Schema| commits.iter().any(|commit| commit.payload.len() > schema.vector_bytes());
    let is_borne_out = |schema: &Schema| {
        records.map_or(has_puts(schema), |(_, outline)| outline.fits(schema))
            && reads(schema, &commits)
    };

    let labelled = match files.newest_label() {
        Some(&Label::Records { schema, .. }) => Some(schema),
        _ => None,
    };
    let salted = log.and_then(|log| wal::schema_in(log.entry.salt)).filter(is_borne_out);
    if let Some(schema) = older.map(|older| older.schema).or(labelled).or(salted) {
        return Ok(Some((with_metric(schema, options.assumed_metric), Vec::new())));
    }

    let shapes: Vec<Schema> = match records {
        Some((_, Outline { keys, vector_bytes, .. })) => {
            shapes(keys, vector_bytes).filter(is_borne_out).collect()
        }
        None => {
            // A batch also reads as one put of a longer vector, so the shortest is the one.
            let sizes = (2..=4 * limits::DIMENSIONS).step_by(2);
            let all = sizes
                .flat_map(|bytes| [KeyType::Int, KeyType::Str].map(|keys| shapes(keys, bytes)));
            all.map(|shapes| shapes.filter(is_borne_out).collect::<Vec<_>>())
                .find(|it| !it.is_empty())
                .unwrap_or_default()
        }
    };
    // Unit vectors suit every metric, and are most often meant for cosine.
    let metrics = [Metric::Cosine, Metric::L2, Metric::Dot];
    let all =
        shapes.iter().flat_map(|&shape| metrics.map(|metric| with_metric(shape, Some(metric))));
    let mut possible = Vec::new();
    for schema in all.clone() {
        if records
            .map(|(records, outline)| matches_codes(files, records, outline, schema))
            .transpose()?
            == Some(true)
        {
            possible.push(schema);
        }
    }
    if possible.is_empty() {
        // With nothing to go by, the one metric that refuses no vector and changes none.
        possible = all.filter(|schema| reads(schema, &commits)).collect();
        possible.sort_by_key(|schema| schema.metric != Metric::L2);
    }
    let preferred =
        foreign.map(|foreign| foreign.schema).filter(|schema| possible.contains(schema));
    let Some(guess) = preferred.or(possible.first().copied()) else { return Ok(None) };

    let mut doubts = Vec::new();
    if options.assumed_metric.is_none() && possible.iter().any(|other| other.metric != guess.metric)
    {
        doubts.push(format!(
            "The metric. It is taken to be {}; if that is wrong, remove MANIFEST and repair again, giving the metric.",
            guess.metric
        ));
    }
    if possible.iter().any(|other| other.dtype != guess.dtype) {
        doubts.push(format!(
            "The element type. A vector is taken to be {} of {}.",
            guess.dim, guess.dtype
        ));
    }
    Ok(Some((with_metric(guess, options.assumed_metric), doubts)))
}

fn with_metric(mut schema: Schema, metric: Option<Metric>) -> Schema {
    // Bits have one metric, which nothing else has.
    let is_possible = |metric: &Metric| ![*metric, schema.metric].contains(&Metric::Hamming);
    schema.metric = metric.filter(is_possible).unwrap_or(schema.metric);
    schema
}

/// The schemas whose vectors take so many bytes, the commoner first.
fn shapes(keys: KeyType, bytes: usize) -> impl Iterator<Item = Schema> {
    let all = [(Dtype::F32, 4), (Dtype::F16, 2)]
        .map(|(dtype, size)| Schema::new(bytes / size, Metric::L2).keys(keys).dtype(dtype));
    all.into_iter()
        .filter(move |schema| schema.vector_bytes() == bytes && validate::schema(schema).is_ok())
}

fn reads(schema: &Schema, commits: &[Commit<'_>]) -> bool {
    commits
        .iter()
        .all(|commit| batch::fits(schema, commit.payload) && state::decode(schema, commit).is_ok())
}

/// Whether the first rows of `records`, read under `schema`, give the codes of any codes file.
fn matches_codes(
    files: &Inventory,
    records: &Found,
    outline: Outline,
    schema: Schema,
) -> Result<bool> {
    let (rows, mut run) = (0..outline.rows.min(SAMPLE_ROWS), Run::default());
    let Some(file) = records.captured.examine(&records.entry, &[VECTORS], 0)?.file else {
        return Ok(false);
    };
    let vectors =
        Stream::new(records.entry.name, &records.captured, &file, VECTORS, schema.vector_bytes());
    vectors.read(&rows, &mut run);
    let (mut points, mut vector) = (Vec::new(), Vec::new());
    for row in rows.clone() {
        let Some(bytes) = vectors.rows(&run, &(row..row + 1)) else { return Ok(false) };
        schema.decode_vector(bytes, &mut vector);
        if validate::vector(&schema, &vector).is_err() {
            return Ok(false);
        }
        to_point(schema.metric.kind(), &mut vector);
        points.extend_from_slice(&vector);
    }

    let shape = Shape::of(schema, outline.rows);
    for Found { entry, captured, .. } in files.of_kind(FileKind::Codes) {
        let Some(file) = captured.examine(entry, &Codes::HALVES, 0)?.file else { continue };
        let Ok(codes) = Codes::open(&file, shape) else { continue };
        let [high, low] = Codes::HALVES.map(|half| {
            let stream = Stream::new(entry.name, captured, &file, half, codes.stride());
            stream.read(&rows, &mut run);
            stream.rows(&run, &rows).map(<[u8]>::to_vec)
        });
        if high.zip(low).is_some_and(|(high, low)| codes.check(0, &points, [&high, &low]).is_ok()) {
            return Ok(true);
        }
    }
    Ok(false)
}
