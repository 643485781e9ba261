//! The words of one field of a segment's metadata.

use kithdb_formats::FileKind;
use kithdb_formats::manifest::{FileEntry, FileRole};
use kithdb_formats::page::PageFile;
use kithdb_formats::records::Records;
use kithdb_indexes::text::{Digest, TextIndex, TextSpec, TextWriter};
use kithdb_indexes::{Points, Shape};
use kithdb_recovery::IoContext;
use rayon::prelude::*;

use super::{Builder, Check, Component, Opened, Unfinished};
use crate::filter::path::{Path, text_at};
use crate::segment::SegmentText;
use crate::{Error, Progress, Result, budget};

pub(super) struct TextComponent<'a> {
    /// Its position among the store's indexes.
    pub at: usize,
    pub spec: &'a TextSpec,
}

impl Component for TextComponent<'_> {
    fn roles(&self) -> Vec<FileRole> {
        vec![FileRole::Index(self.at)]
    }

    fn build(
        &self,
        builder: &mut Builder<'_>,
        segment: &mut Unfinished<'_>,
    ) -> Result<Vec<FileEntry>> {
        let (records, progress) = (segment.opened.records(), builder.progress);
        let budget =
            builder.staging.budget(budget::for_index(builder.options.memory, records.shape()));
        let (mut writer, path) = (
            TextWriter::new(self.spec, &budget, builder.options.threads),
            Path::of_text_index(self.spec),
        );
        progress.begin("Reading the words", records.rows() as usize)?;
        for row in 0..records.rows() {
            let text = text_at(records.metadata(row)?.as_deref(), &path);
            writer.push(text.into()).cannot("write in", builder.staging.directory().path())?;
            progress.advance(1)?;
        }
        Ok(vec![builder.write(FileKind::Index, |sink| writer.finish(progress, sink))?])
    }

    fn open(&self, files: &[PageFile], segment: &mut Opened) -> Result<()> {
        let index = TextIndex::open(&files[0], self.spec, segment.records().rows())?;
        segment.texts.push(SegmentText::new(index));
        Ok(())
    }

    fn check(&self, files: &[PageFile], shape: Shape) -> Result<Box<dyn Check>> {
        Ok(Box::new(TextIndex::open(&files[0], self.spec, shape.rows)?))
    }
}

impl Check for TextIndex {
    fn structure(&self, records: Option<&Records>, progress: &Progress) -> Result<()> {
        let Some(records) = records else { return Ok(()) };
        let (path, empty) = (Path::of_text_index(self.spec()), Digest::default());
        let rows = (0..records.rows()).into_par_iter().with_min_len(1 << 14);
        let digests = rows.try_fold(
            || empty.clone(),
            |mut digest, row| -> Result<_> {
                progress.advance(0)?;
                digest.push(self, row, &text_at(records.metadata(row)?.as_deref(), &path))?;
                Ok(digest)
            },
        );
        let digest = digests.try_reduce(|| empty.clone(), |a, b| Ok(a.and(b)))?;
        self.check(&digest, progress).map_err(|error| Error::building(records.file().path(), error))
    }
}
