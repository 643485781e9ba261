//! Folders in which not every file counts, since their writer keeps a list of those that do.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use parquet::file::metadata::ParquetMetaDataReader;
use serde::Deserialize;

use super::columnar::without_panics;

/// The kind of table that `folder` is, if its files hold deleted and outdated rows beside the live ones.
fn versioned_table(folder: &Path) -> Option<&'static str> {
    let has = |name: &str| folder.join(name).is_dir();
    let has_file = |inside: &str, is_meant: fn(&str) -> bool| {
        let mut entries = fs::read_dir(folder.join(inside)).into_iter().flatten().flatten();
        entries.any(|entry| is_meant(&entry.file_name().to_string_lossy()))
    };
    let kinds = [
        (has("_delta_log"), "a Delta Lake table"),
        (has(".hoodie"), "a Hudi table"),
        (has_file("metadata", |name| name.contains(".metadata.json")), "an Iceberg table"),
        (has("snapshot") && has("manifest"), "a Paimon table"),
        (has("_versions") && has("data"), "a Lance table"),
        (has("_spark_metadata"), "the output of a Spark stream"),
        (has_file("", |name| name.starts_with("_committed_")), "the output of a Databricks job"),
    ];
    kinds.into_iter().find(|&(is_it, _)| is_it).map(|(_, kind)| kind)
}

fn refuse_table(folder: &Path) -> Result<()> {
    let Some(kind) = versioned_table(folder) else { return Ok(()) };
    bail!(
        "{} is {kind}, whose files can hold deleted and outdated rows; read it with its own library, \
         and import that as plain Parquet or as a frame",
        folder.display()
    )
}

/// A partition of a table, or its folder of data, has the same stale rows as the whole.
pub fn check_not_inside(folder: &Path) -> Result<()> {
    let is_inner = |folder: &&Path| {
        folder.file_name().is_some_and(|it| it == "data" || it.to_string_lossy().contains('='))
    };
    let folder = std::path::absolute(folder)?;
    folder.ancestors().take_while(is_inner).filter_map(Path::parent).try_for_each(refuse_table)
}

/// The parts that the writer of `folder` has listed, if it has.
pub fn listed_parts(folder: &Path) -> Result<Option<BTreeSet<PathBuf>>> {
    refuse_table(folder)?;
    let names = match saved_dataset(folder) {
        Some(names) => names,
        None => summarised_parquet(folder)
            .context("its _metadata cannot be read; remove that file, or name the parts")?,
    };
    Ok((!names.is_empty()).then(|| names.iter().map(|name| folder.join(name)).collect()))
}

/// Hugging Face's `save_to_disk`. Later calls of `map` leave other versions of the rows beside these.
fn saved_dataset(folder: &Path) -> Option<Vec<String>> {
    #[derive(Deserialize)]
    struct State {
        #[serde(rename = "_data_files")]
        parts: Vec<Part>,
    }
    #[derive(Deserialize)]
    struct Part {
        filename: String,
    }
    let state = folder
        .join("dataset_info.json")
        .is_file()
        .then(|| fs::read(folder.join("state.json")).ok())??;
    let State { parts } = serde_json::from_slice(&state).ok()?;
    Some(parts.into_iter().map(|part| part.filename).collect())
}

/// The summary that Dask and pyarrow can write.
fn summarised_parquet(folder: &Path) -> Result<Vec<String>> {
    let summary = folder.join("_metadata");
    if !summary.is_file() || summary.metadata()?.len() == 0 {
        return Ok(Vec::new());
    }
    let summary = without_panics(|| {
        Ok(ParquetMetaDataReader::new().parse_and_finish(&File::open(summary)?)?)
    })?;
    let chunks = summary.row_groups().iter().filter_map(|group| group.columns().first());
    Ok(chunks
        .filter_map(|chunk| chunk.file_path().filter(|path| !path.is_empty()).map(str::to_owned))
        .collect())
}
