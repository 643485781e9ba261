//! Making a segment of a records file, by deriving everything else from it.

use kithdb_formats::manifest::{FileEntry, FileRole, SegmentEntry};
use kithdb_formats::page::SectionSink;
use kithdb_formats::{FileKind, Schema};
use kithdb_indexes::Haste;
use kithdb_recovery::Staging;

use super::components::{Groundwork, IndexComponent, Opened, components};
use super::{Drafts, Queries, Segment, Written, open_component, open_records};
use crate::{Error, IndexInfo, Options, Progress, Result};

/// What the new segments of a store are to be like.
#[derive(Clone, Copy)]
pub(crate) struct Blueprint<'a> {
    pub schema: Schema,
    pub indexes: &'a [IndexInfo],
    pub queries: Option<&'a Queries>,
    /// Whether the records are a host's.
    pub is_hosted: bool,
}

/// A segment many of whose rows are in the new one, so that its indexes can be grown.
pub(crate) struct Predecessor<'a> {
    pub segment: &'a Segment,
    /// For each of its rows, the row that it has become.
    pub new_rows: Vec<Option<u32>>,
}

/// A segment that lacks some of its components.
pub(crate) struct Unfinished<'a> {
    pub(super) opened: Opened,
    pub(super) predecessor: Option<&'a Predecessor<'a>>,
    pub(super) groundwork: Option<Groundwork>,
}

/// Derives a segment's other files from its records.
pub(crate) struct Builder<'a> {
    pub schema: Schema,
    pub indexes: &'a [IndexInfo],
    /// The queries to measure recall on, instead of probes.
    pub queries: Option<&'a Queries>,
    pub options: &'a Options,
    pub progress: &'a Progress,
    pub staging: &'a mut Staging,
    pub haste: Haste,
    /// The store as it is, whatever the fields above are changed to.
    blueprint: Blueprint<'a>,
}

impl<'a> Builder<'a> {
    pub fn new(
        blueprint: Blueprint<'a>,
        options: &'a Options,
        staging: &'a mut Staging,
        progress: &'a Progress,
    ) -> Self {
        let Blueprint { schema, indexes, queries, .. } = blueprint;
        Self { schema, indexes, queries, options, progress, staging, haste: Haste::None, blueprint }
    }

    /// A place for the rows of the segments that this is to build.
    pub fn drafts(&self) -> Drafts {
        Drafts::new(self.blueprint, self.options.memory)
    }

    pub fn build(&mut self, written: &Written, old: Option<&Predecessor<'_>>) -> Result<Segment> {
        self.complete(SegmentEntry::bare(written.file, written.rows), old)
    }

    /// The same segment with our indexes in place of `had`. Those that it has already are kept.
    pub fn reindex(&mut self, segment: &Segment, had: &[IndexInfo]) -> Result<Segment> {
        let moved = |at: usize| self.indexes.iter().position(|info| *info == had[at]);
        let kept = segment.entry.roles.iter().filter_map(|(&role, &file)| match role {
            FileRole::Index(at) => Some((FileRole::Index(moved(at)?), file)),
            FileRole::Curve(at) => Some((FileRole::Curve(moved(at)?), file)),
            _ => Some((role, file)),
        });
        self.complete(SegmentEntry { roles: kept.collect(), ..segment.entry.clone() }, None)
    }

    /// The same segment, with its recall measured anew.
    pub fn measure_again(&mut self, segment: &Segment) -> Result<Segment> {
        self.options.in_pool(|| {
            let mut entry = segment.entry.clone();
            for (at, (info, old)) in self.indexes.iter().zip(&segment.indexes).enumerate() {
                if old.index.is_placeholder() {
                    continue;
                }
                let curve = IndexComponent { at, info }.measure_again(self, &segment.body, old)?;
                entry.roles.insert(FileRole::Curve(at), curve);
            }
            Segment::open(self.staging.directory(), self.schema, self.indexes, entry)
        })
    }

    /// Builds the components that `entry` lacks.
    pub fn complete(
        &mut self,
        mut entry: SegmentEntry,
        predecessor: Option<&Predecessor<'_>>,
    ) -> Result<Segment> {
        self.options.in_pool(|| {
            let opened = open_records(self.staging.directory(), self.schema, &entry)?;
            let mut segment = Unfinished { opened, predecessor, groundwork: None };
            for component in components(self.indexes) {
                let roles = component.roles();
                if !roles.iter().all(|role| entry.roles.contains_key(role)) {
                    entry.roles.extend(roles.into_iter().zip(component.build(self, &mut segment)?));
                }
                open_component(self.staging.directory(), &entry, &*component, &mut segment.opened)?;
            }
            // Afresh, so that the pages which the build has touched do not stay mapped.
            Segment::open(self.staging.directory(), self.schema, self.indexes, entry)
        })
    }

    pub(super) fn write(
        &mut self,
        kind: FileKind,
        fill: impl FnOnce(&mut dyn SectionSink) -> kithdb_indexes::Result<()>,
    ) -> Result<FileEntry> {
        let mut draft = self.staging.draft(kind, None)?;
        fill(draft.sink()).map_err(|error| Error::building(draft.path(), error))?;
        Ok(draft.finish()?)
    }
}
