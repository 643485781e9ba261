//! Work on a store that is given by its path: checking, repairing, copying and merging.

use std::path::Path;

use crate::{Keep, Merged, Options, Progress, Report, Result, backup, fsck, write};

impl Options {
    /// Checks every byte of a store and what the bytes mean, with ordinary reads, changing nothing.
    /// Beside a live writer it checks a snapshot. Damage is in the report; an error means that the
    /// check could not be made.
    pub fn fsck(&self, path: impl AsRef<Path>, progress: &Progress) -> Result<Report> {
        fsck::check_folder(&*self.location(path.as_ref())?.open()?, self, progress)
    }

    /// Checks a store and mends what is damaged, saving every record that can be saved. The report
    /// says what could not. It needs the writer's lock, and is safe to interrupt.
    pub fn repair(&self, path: impl AsRef<Path>, progress: &Progress) -> Result<Report> {
        let location = self.location(path.as_ref())?;
        self.waiting_for_lock(|| fsck::repair_folder(&location.open()?, self, progress))
    }

    /// Copies the store at `from` into the new or empty folder `to`, also while it is being
    /// written. The copy holds every commit acknowledged before the call, passes
    /// [`fsck`](Self::fsck), and is durable on return. Returns that check's report.
    pub fn backup(
        &self,
        from: impl AsRef<Path>,
        to: impl AsRef<Path>,
        progress: &Progress,
    ) -> Result<Report> {
        let (from, to) = (self.location(from.as_ref())?, self.location(to.as_ref())?);
        backup::run(&*from.open()?, &to, self, progress)
    }

    /// Adds the records of the stores at `sources` to the one at `to`, all or none. If there is no
    /// such store it is made like the first source, with its indexes and calibration. One that has never
    /// been written to takes that calibration too.
    ///
    /// The sources must have one schema, may be in use, and stay as they are. Their segments are adopted, as hard
    /// links where the file system allows; only an index that a source lacks is built. Without
    /// `keep`, a key that several stores have refuses the merge.
    pub fn merge(
        &self,
        to: impl AsRef<Path>,
        sources: &[impl AsRef<Path>],
        keep: Option<Keep>,
        progress: &Progress,
    ) -> Result<Merged> {
        let sources: Result<Vec<_>> =
            sources.iter().map(|path| self.location(path.as_ref())).collect();
        let (to, sources) = (self.location(to.as_ref())?, sources?);
        self.waiting_for_lock(|| write::merge_stores(&to, &sources, keep, self, progress))
    }
}
