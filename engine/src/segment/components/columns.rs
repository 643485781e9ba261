//! A segment's rows by the values of their metadata, which filters read. The file also keeps the
//! spare of the keys, for a records file that is cut short.

use kithdb_formats::FileKind;
use kithdb_formats::columns::{Columns, ColumnsWriter, Digest};
use kithdb_formats::manifest::{FileEntry, Role};
use kithdb_formats::page::PageFile;
use kithdb_formats::records::{Records, check_spare, write_spare};
use kithdb_indexes::Shape;
use kithdb_recovery::IoContext;

use super::{Builder, Check, Component, Opened, Unfinished};
use crate::filter::terms;
use crate::{Metadata, Progress, Result, budget};

pub(super) struct ColumnsComponent;

impl Component for ColumnsComponent {
    fn roles(&self) -> Vec<Role> {
        vec![Role::Columns]
    }

    fn build(
        &self,
        builder: &mut Builder<'_>,
        segment: &mut Unfinished<'_>,
    ) -> Result<Vec<FileEntry>> {
        let room = builder.staging.room(budget::for_spools(builder.options.memory));
        let (mut columns, folder) = (ColumnsWriter::new(&room), builder.staging.directory().path());
        each_term(segment.opened.records(), builder.progress, |row, term| {
            Ok(columns.push(row, term).cannot("write in", folder)?)
        })?;
        let file = builder.write(FileKind::Columns, |sink| {
            columns.finish(sink)?;
            write_spare(segment.opened.records().file(), sink)
        })?;
        Ok(vec![file])
    }

    fn open(&self, files: &[PageFile], segment: &mut Opened) -> Result<()> {
        segment.columns = Some(Columns::open(&files[0], segment.records().rows())?);
        Ok(())
    }

    fn check(&self, files: &[PageFile], shape: Shape) -> Result<Box<dyn Check>> {
        Ok(Box::new(ColumnsCheck {
            columns: Columns::open(&files[0], shape.rows)?,
            file: files[0].clone(),
        }))
    }
}

struct ColumnsCheck {
    columns: Columns,
    file: PageFile,
}

impl Check for ColumnsCheck {
    fn structure(&self, records: Option<&Records>, progress: &Progress) -> Result<()> {
        let (Some(records), mut digest) = (records, Digest::default()) else { return Ok(()) };
        each_term(records, progress, |row, term| {
            digest.push(row, term);
            Ok(())
        })?;
        self.columns.check(&digest)?;
        Ok(check_spare(records.file(), &self.file)?)
    }
}

/// Hands `visit` each row with each of its terms, once.
fn each_term(
    records: &Records,
    progress: &Progress,
    mut visit: impl FnMut(u32, &[u8]) -> Result<()>,
) -> Result<()> {
    let (mut bytes, mut found) = (Vec::new(), Vec::new());
    for row in 0..records.rows() {
        let Some(metadata) = Metadata::of_row(records, row)? else { continue };
        bytes.clear();
        let mut keep = |term: &[u8]| {
            found.push(bytes.len()..bytes.len() + term.len());
            bytes.extend_from_slice(term);
        };
        terms::of_metadata(metadata.as_json(), &mut keep)
            .map_err(|error| records.corrupt_metadata(row, &error.to_string()))?;
        found.sort_unstable_by_key(|term| &bytes[term.clone()]);
        found.dedup_by_key(|term| &bytes[term.clone()]);
        found.drain(..).try_for_each(|term| visit(row, &bytes[term]))?;
        progress.advance(0)?;
    }
    Ok(())
}
