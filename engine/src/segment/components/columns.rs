//! A segment's rows by the values of their metadata, which filters read. The file also keeps the
//! spare of the keys, for a records file that is cut short.

use std::iter;

use kithdb_formats::columns::{Columns, ColumnsWriter, Digest, Sections};
use kithdb_formats::manifest::{FileEntry, FileRole};
use kithdb_formats::page::PageFile;
use kithdb_formats::records::{Records, check_spare, write_spare};
use kithdb_formats::{FileKind, MemoryBudget};
use kithdb_indexes::Shape;
use kithdb_recovery::IoContext;
use once_cell::race::OnceBox;

use super::{Builder, Check, Component, Opened, Unfinished};
use crate::metadata::terms;
use crate::{Metadata, Progress, Result, budget};

/// The two lists of terms of a segment.
pub(crate) struct TermLists {
    pub plain: Columns,
    /// A segment of release 0.1 gets this in memory, from the first filter that needs it.
    in_arrays: OnceBox<Columns>,
}

impl TermLists {
    fn open(file: &PageFile, rows: u32) -> Result<Self> {
        let in_arrays = match Sections::IN_ARRAYS.are_in(file) {
            true => OnceBox::with_value(Box::new(Columns::open(file, Sections::IN_ARRAYS, rows)?)),
            false => OnceBox::new(),
        };
        Ok(Self { plain: Columns::open(file, Sections::PLAIN, rows)?, in_arrays })
    }

    /// Those that can have the terms of a field, the plain one first.
    pub fn lists(
        &self,
        records: &Records,
        is_nested: bool,
    ) -> Result<impl Iterator<Item = &Columns> + use<'_>> {
        let derive = || -> Result<_> {
            let mut writer = ColumnsWriter::new(&MemoryBudget::without_disk(usize::MAX));
            let mut push = |row, term: &[u8], is_in_array| match is_in_array {
                true => writer.push(row, term).map_err(budget::exhausted),
                false => Ok(()),
            };
            for row in 0..records.rows() {
                // Few records have an object in an array, and this test is far quicker than parsing.
                if records
                    .metadata(row)?
                    .is_some_and(|json| json.contains("[{") || json.contains(",{"))
                {
                    each_term_of(records, row, &mut push)?;
                }
            }
            let file = PageFile::in_memory(|sink| writer.finish(Sections::IN_ARRAYS, sink));
            Ok(Box::new(Columns::open(
                &file.map_err(budget::exhausted)?,
                Sections::IN_ARRAYS,
                records.rows(),
            )?))
        };
        let in_arrays = is_nested.then(|| self.in_arrays.get_or_try_init(derive)).transpose()?;
        Ok(iter::once(&self.plain).chain(in_arrays))
    }
}

pub(super) struct ColumnsComponent;

impl Component for ColumnsComponent {
    fn roles(&self) -> Vec<FileRole> {
        vec![FileRole::Columns]
    }

    fn build(
        &self,
        builder: &mut Builder<'_>,
        segment: &mut Unfinished<'_>,
    ) -> Result<Vec<FileEntry>> {
        let budget = builder.staging.budget(budget::for_spools(builder.options.memory));
        let mut lists = [(); 2].map(|()| ColumnsWriter::new(&budget.share(2)));
        let folder = builder.staging.directory().path();
        each_term(segment.opened.records(), builder.progress, |row, term, is_in_array| {
            Ok(lists[usize::from(is_in_array)].push(row, term).cannot("write in", folder)?)
        })?;
        let file = builder.write(FileKind::Columns, |sink| {
            let [plain, in_arrays] = lists;
            plain.finish(Sections::PLAIN, sink)?;
            in_arrays.finish(Sections::IN_ARRAYS, sink)?;
            write_spare(segment.opened.records().file(), sink)
        })?;
        Ok(vec![file])
    }

    fn open(&self, files: &[PageFile], segment: &mut Opened) -> Result<()> {
        segment.columns = Some(TermLists::open(&files[0], segment.records().rows())?);
        Ok(())
    }

    fn check(&self, files: &[PageFile], shape: Shape) -> Result<Box<dyn Check>> {
        Ok(Box::new(ColumnsCheck {
            columns: TermLists::open(&files[0], shape.rows)?,
            file: files[0].clone(),
        }))
    }
}

struct ColumnsCheck {
    columns: TermLists,
    file: PageFile,
}

impl Check for ColumnsCheck {
    fn structure(&self, records: Option<&Records>, progress: &Progress) -> Result<()> {
        let (Some(records), mut digests) = (records, <[Digest; 2]>::default()) else {
            return Ok(());
        };
        each_term(records, progress, |row, term, is_in_array| {
            digests[usize::from(is_in_array)].push(row, term);
            Ok(())
        })?;
        let lists = iter::once(&self.columns.plain).chain(self.columns.in_arrays.get());
        lists.zip(&digests).try_for_each(|(list, digest)| list.check(digest))?;
        Ok(check_spare(records.file(), &self.file)?)
    }
}

fn each_term(
    records: &Records,
    progress: &Progress,
    mut visit: impl FnMut(u32, &[u8], bool) -> Result<()>,
) -> Result<()> {
    (0..records.rows()).try_for_each(|row| {
        progress.advance(0)?;
        each_term_of(records, row, &mut visit)
    })
}

/// Hands `visit` the row with each of its terms, once, and whether that is from inside an array.
fn each_term_of(
    records: &Records,
    row: u32,
    visit: &mut impl FnMut(u32, &[u8], bool) -> Result<()>,
) -> Result<()> {
    let Some(metadata) = Metadata::of_row(records, row)? else { return Ok(()) };
    let (mut bytes, mut found, mut term) = (Vec::with_capacity(256), Vec::new(), Vec::new());
    terms::each_leaf(metadata.as_json(), &mut |leaf| {
        leaf.encode(records.has_long_texts(), &mut term);
        found.push((bytes.len()..bytes.len() + term.len(), leaf.is_in_array));
        bytes.extend_from_slice(&term);
    })
    .map_err(|error| records.corrupt_metadata(row, &error.to_string()))?;
    found.sort_unstable_by_key(|(term, is_in_array)| (&bytes[term.clone()], *is_in_array));
    found.dedup_by_key(|(term, is_in_array)| (&bytes[term.clone()], *is_in_array));
    found.into_iter().try_for_each(|(term, is_in_array)| visit(row, &bytes[term], is_in_array))
}
