use std::fmt;
use std::path::Path;
use std::sync::Arc;

use arc_swap::ArcSwap;
use kithdb_recovery::{Directory, Location};

use crate::audit::Auditor;
use crate::batch::Operation;
use crate::state::{Follower, State};
use crate::write::{Writer, WriterHandle, status_of_reader};
use crate::{
    Batch, Error, Facet, FieldInfo, Filter, Hit, Import, IndexSpec, Info, Key, Language,
    LiveRecall, Metadata, Neighbours, Options, Progress, Recall, Record, Records, Report, Result,
    Schema, ScoredHit, Search, Snapshot, TextQuery, backup, search,
};

/// A folder that holds one collection of records.
///
/// Share it between threads by reference or in an `Arc`. Any of them may commit; concurrent commits
/// share one sync. Reads work on a snapshot and never wait for a writer. Only one `Store` at a time,
/// in any process, can have a folder open for writing, unless all open it as [shared](Options::shared).
///
/// Dropping it closes it. Call [`close`](Self::close) to learn whether that worked.
pub struct Store {
    location: Location,
    state: Arc<ArcSwap<State>>,
    options: Options,
    mode: Mode,
    /// There if every read has to look for the commits of other processes.
    follower: Option<Arc<Follower>>,
    auditor: Option<Arc<Auditor>>,
}

enum Mode {
    /// It looks at its path anew each time, and holds no descriptor unless it follows.
    Reader,
    /// It keeps to the folder that it locked.
    Writer(Arc<Directory>, WriterHandle),
}

impl Store {
    /// Creates a store in a folder that is new or empty. [`Options::create`] offers more choices.
    pub fn create(path: impl AsRef<Path>, schema: Schema) -> Result<Self> {
        Options::new().create(path, schema)
    }

    /// Opens a store for reading and writing, recovering it if its last writer did not close it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Opens a store for reading, also while another process writes to it.
    pub fn open_read_only(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().read_only(true).open(path)
    }

    /// Opens the store at `path`, or creates it if there is none. One with another schema is refused.
    pub fn open_or_create(path: impl AsRef<Path>, schema: Schema) -> Result<Self> {
        Options::new().open_or_create(path, schema)
    }

    /// Removes the store at `path`; see [`Options::destroy`].
    pub fn destroy(path: impl AsRef<Path>) -> Result<()> {
        Options::new().destroy(path)
    }

    pub(crate) fn reading(location: Location, options: &Options) -> Result<Self> {
        let follower = Follower::of_path(&location);
        let state = Arc::new(ArcSwap::from_pointee(follower.read(None)?));
        let follower = (options.follow || options.shared).then(|| Arc::new(follower));
        let auditor = Auditor::new(options, location.path(), &state);
        Ok(Self {
            location,
            state,
            options: options.clone(),
            mode: Mode::Reader,
            follower,
            auditor,
        })
    }

    pub(crate) fn writing(writer: Arc<Writer>) -> Result<Self> {
        Ok(Self {
            location: writer.directory.location().clone(),
            state: Arc::clone(&writer.state),
            options: writer.options.clone(),
            follower: writer.follower().cloned(),
            auditor: Auditor::new(&writer.options, writer.directory.path(), &writer.state),
            mode: Mode::Writer(Arc::clone(&writer.directory), WriterHandle::start(writer)?),
        })
    }

    pub(crate) fn writer(&self) -> Result<&Writer> {
        match &self.mode {
            Mode::Reader => Err(Error::ReadOnly),
            Mode::Writer(_, handle) => handle.writer(),
        }
    }

    /// The same, but without joining a shared store in the child of a fork.
    fn own_writer(&self) -> Option<&Writer> {
        match &self.mode {
            Mode::Reader => None,
            Mode::Writer(_, handle) => handle.own_writer(),
        }
    }

    fn keep_current(&self) -> Result<()> {
        let Some(follower) = &self.follower else { return Ok(()) };
        follower.refresh(&self.state).or_else(|error| {
            match self.own_writer().map(Writer::check_present) {
                // A writer can still read a store that has been taken from it, as it was.
                Some(Err(Error::Removed { .. })) => Ok(()),
                _ => Err(error),
            }
        })
    }

    fn directory(&self) -> Result<Arc<Directory>> {
        match &self.mode {
            Mode::Reader => Ok(self.location.open()?),
            Mode::Writer(directory, _) => Ok(Arc::clone(directory)),
        }
    }

    /// The store's folder, as the absolute path that it had when it was opened.
    pub fn path(&self) -> &Path {
        self.location.path()
    }

    /// The shape of the records.
    pub fn schema(&self) -> Schema {
        self.state.load().schema
    }

    /// What the store says of itself, as a JSON object of at most 64 KiB. By convention `model` names
    /// the embedding model, and stores that differ in it are not merged.
    pub fn properties(&self) -> Metadata {
        self.snapshot().properties()
    }

    /// The bytes that one build may take; see [`Options::memory`].
    pub fn memory_budget(&self) -> usize {
        self.options.memory_budget()
    }

    /// Whether the store was opened read-only.
    pub fn is_read_only(&self) -> bool {
        matches!(self.mode, Mode::Reader)
    }

    /// Whether it is one of several [writers](Options::shared).
    pub fn is_shared(&self) -> bool {
        self.follower.is_some() && !self.is_read_only()
    }

    /// What the store holds, and how.
    pub fn info(&self) -> Result<Info> {
        self.keep_current()?;
        let (state, directory) = (self.state.load(), self.directory()?);
        let upkeep = match self.own_writer() {
            Some(writer) => writer.upkeep_status(),
            None => status_of_reader(&state, &directory, &self.options),
        };
        Info::of(&state, &directory, upkeep)
    }

    /// The store as it is now, for several reads that must agree.
    ///
    /// If a shared or a following store cannot read the commits of others, this and the other calls that
    /// return no error log that, and go by what it has. [`try_snapshot`](Self::try_snapshot) tells.
    pub fn snapshot(&self) -> Snapshot {
        self.try_snapshot().unwrap_or_else(|error| {
            tracing::warn!(store = %self.path().display(), "the latest commits are not shown: {error}");
            self.shown()
        })
    }

    /// [`snapshot`](Self::snapshot), or why the commits of other processes cannot be read.
    pub fn try_snapshot(&self) -> Result<Snapshot> {
        self.keep_current().map(|()| self.shown())
    }

    /// [`snapshot`](Self::snapshot), unless there are commits of other processes to be read first.
    pub fn snapshot_if_current(&self) -> Option<Snapshot> {
        self.follower
            .as_ref()
            .is_none_or(|it| it.is_current(&self.state.load()))
            .then(|| self.shown())
    }

    fn shown(&self) -> Snapshot {
        Snapshot {
            state: self.state.load_full(),
            threads: self.options.threads,
            memory: self.options.memory,
            auditor: self.auditor.clone(),
        }
    }

    /// The number of records.
    pub fn len(&self) -> usize {
        self.snapshot().len()
    }

    /// Whether there is no record.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The record with this key.
    pub fn get(&self, key: impl Into<Key>) -> Result<Option<Record>> {
        self.try_snapshot()?.get(key)
    }

    /// The record of each key, in the order asked and all from one snapshot.
    pub fn get_many<K: Into<Key>>(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<Record>>> {
        self.try_snapshot()?.get_many(keys)
    }

    /// The number of records that match `filter`.
    pub fn count(&self, filter: &Filter) -> Result<usize> {
        self.try_snapshot()?.count(filter)
    }

    /// Every record of a snapshot taken now, in key order.
    pub fn records(&self) -> Records {
        self.snapshot().records()
    }

    /// Whether a record has this key.
    pub fn contains(&self, key: impl Into<Key>) -> Result<bool> {
        self.try_snapshot()?.contains(key)
    }

    /// The records nearest to `query`, nearest first and ties by key: always `k` of them, or all
    /// if there are fewer.
    pub fn search(&self, query: &[f32], search: &Search) -> Result<Vec<Hit>> {
        match self.auditor {
            Some(_) => self.try_snapshot()?.search(query, search),
            None => {
                self.keep_current().and_then(|()| search::one(&self.state.load(), query, search))
            }
        }
    }

    /// The hits for each of `queries`. This is faster than one call for each, and uses threads.
    pub fn search_many<Q>(&self, queries: &[Q], search: &Search) -> Result<Vec<Vec<Hit>>>
    where
        Q: AsRef<[f32]> + Sync,
    {
        self.try_snapshot()?.search_many(queries, search)
    }

    /// Searches for what is like some records and unlike others; see [`Snapshot::search_like`].
    pub fn search_like<K: Into<Key>>(
        &self,
        like: impl IntoIterator<Item = K>,
        unlike: impl IntoIterator<Item = K>,
        search: &Search,
    ) -> Result<Vec<Hit>> {
        self.try_snapshot()?.search_like(like, unlike, search)
    }

    /// The records whose words match `query` best, by BM25: exactly the first `k`, and ties by key.
    /// Of `search`, the filter, the metadata, the pages and the groups apply.
    ///
    /// ```
    /// # use kithdb::{Batch, Language, Metric, Schema, Search, Store};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let store = Store::create(folder.path().join("s"), Schema::new(2, Metric::L2))?;
    /// store.add_text_index("body", Language::ENGLISH)?;
    /// let mut batch = Batch::new();
    /// batch.put_with_metadata(7, &[0.0, 1.0], serde_json::json!({ "body": "Shock waves on an IBM-704" }));
    /// store.commit(batch)?;
    /// assert_eq!(store.search_text(r#""shock wave" ibm-704"#, &Search::top(10))?[0].key, 7);
    /// # Ok::<_, kithdb::Error>(())
    /// ```
    pub fn search_text(
        &self,
        query: impl Into<TextQuery>,
        search: &Search,
    ) -> Result<Vec<ScoredHit>> {
        self.try_snapshot()?.search_text(query, search)
    }

    /// Ranks the records by `vector` and by the words of `query`, both at one moment, and fuses the two.
    /// A record that alone has a rare word of the query is among the first hits. Required and excluded
    /// words hold for all hits.
    pub fn search_hybrid(
        &self,
        vector: &[f32],
        query: impl Into<TextQuery>,
        search: &Search,
    ) -> Result<Vec<ScoredHit>> {
        self.try_snapshot()?.search_hybrid(vector, query, search)
    }

    /// The values of a field with their counts; see [`Snapshot::facets`].
    pub fn facets(&self, field: &str, filter: Option<&Filter>) -> Result<Vec<Facet>> {
        self.try_snapshot()?.facets(field, filter)
    }

    /// The fields of the metadata; see [`Snapshot::fields`].
    pub fn fields(&self) -> Result<Vec<FieldInfo>> {
        self.try_snapshot()?.fields(&Progress::new())
    }

    /// Every record's nearest others; see [`Snapshot::neighbours`].
    pub fn neighbours(&self, search: &Search) -> Result<Neighbours> {
        self.try_snapshot()?.neighbours(search)
    }

    /// The groups of records that lie close together; see [`Snapshot::duplicates`].
    pub fn duplicates(&self, radius: f64, search: &Search) -> Result<Vec<Vec<Key>>> {
        self.try_snapshot()?.duplicates(radius, search)
    }

    /// Measures the recall of `search` on `queries`, against exact search. [`Snapshot`] has more ways
    /// to verify a search.
    pub fn measure_recall<Q: AsRef<[f32]>>(
        &self,
        queries: &[Q],
        search: &Search,
    ) -> Result<Recall> {
        self.try_snapshot()?.truth(queries, search)?.measure(search)
    }

    /// Measures the recall of `search` with up to 1,000 random records standing in for queries, and
    /// on as many [hard probes](Recall::hard_probes).
    pub fn probe_recall(&self, search: &Search) -> Result<Recall> {
        self.try_snapshot()?.truth_of_probes(1000, search)?.report(search)
    }

    /// The recall of the queries that this store has lately been asked. It needs [`Options::audit`].
    pub fn live_recall(&self) -> Result<LiveRecall> {
        let problem =
            "the store is not auditing its queries; open it with the audit set to watch or correct";
        let auditor =
            self.auditor.as_ref().ok_or_else(|| Error::InvalidArgument(problem.to_owned()))?;
        Ok(auditor.live_recall())
    }

    /// Makes a requested recall hold for queries like these, where they differ from the stored
    /// vectors as questions do from passages. Up to 2,000 are kept in the store, and every segment,
    /// now and later, is measured on them. It takes at least 24; 500 or more are best.
    pub fn calibrate<Q: AsRef<[f32]>>(&self, queries: &[Q]) -> Result<()> {
        self.calibrate_with(queries, &Progress::new())
    }

    /// [`calibrate`](Self::calibrate), watched and perhaps cancelled through `progress`.
    pub fn calibrate_with<Q: AsRef<[f32]>>(
        &self,
        queries: &[Q],
        progress: &Progress,
    ) -> Result<()> {
        self.writer()?.calibrate(Some(&queries.iter().map(Q::as_ref).collect::<Vec<_>>()), progress)
    }

    /// Forgets the queries given to [`calibrate`](Self::calibrate), and measures on stored records.
    pub fn reset_calibration(&self) -> Result<()> {
        self.reset_calibration_with(&Progress::new())
    }

    /// [`reset_calibration`](Self::reset_calibration), watched and perhaps cancelled through
    /// `progress`.
    pub fn reset_calibration_with(&self, progress: &Progress) -> Result<()> {
        self.writer()?.calibrate(None, progress)
    }

    /// Builds another index over the same vectors, for [`Search::index`] to name. It appears whole
    /// or not at all, is durable on return, and is kept up from then on. Commits, imports,
    /// searches and the merging of new rows go on meanwhile.
    ///
    /// A name is 1 to 64 ASCII letters, digits, `_`, `.` and `-`, with no `-` or `.` first. The index that
    /// a store is created with is called `default`.
    ///
    /// ```
    /// # use kithdb::{Metric, Schema, Search, Store};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let store = Store::create(folder.path().join("s"), Schema::new(2, Metric::L2))?;
    /// store.add_index("small", "srs".parse()?)?;
    /// let hits = store.search(&[0.5, 1.0], &Search::top(10).index("small").guarantee(1.5, 0.99))?;
    /// store.drop_index("default")?; // "small" is now the first
    /// # Ok::<_, kithdb::Error>(())
    /// ```
    pub fn add_index(&self, name: &str, spec: IndexSpec) -> Result<()> {
        self.add_index_with(name, spec, &Progress::new())
    }

    /// [`add_index`](Self::add_index), watched and perhaps cancelled through `progress`.
    pub fn add_index_with(&self, name: &str, spec: IndexSpec, progress: &Progress) -> Result<()> {
        self.writer()?.add_index(name, &spec, progress)
    }

    /// Removes an index, atomically and durably, after any merge that is under way. If it was the
    /// first, the next becomes the default. The only one cannot be dropped. Snapshots that have it
    /// can still use it.
    pub fn drop_index(&self, name: &str) -> Result<()> {
        self.drop_index_with(name, &Progress::new())
    }

    /// [`drop_index`](Self::drop_index), watched and perhaps cancelled through `progress`.
    pub fn drop_index_with(&self, name: &str, progress: &Progress) -> Result<()> {
        self.writer()?.drop_index(name, progress)
    }

    /// Indexes the words of a field of the metadata, as [`add_index`](Self::add_index) does the vectors.
    /// The field is named as for [`facets`](Self::facets), and may hold a string or an array of them.
    pub fn add_text_index(&self, field: &str, language: Language) -> Result<()> {
        self.add_text_index_with(field, language, &Progress::new())
    }

    /// [`add_text_index`](Self::add_text_index), watched and perhaps cancelled through `progress`.
    pub fn add_text_index_with(
        &self,
        field: &str,
        language: Language,
        progress: &Progress,
    ) -> Result<()> {
        self.writer()?.add_text_index(field, language, progress)
    }

    /// Removes the text index of a field. The texts stay.
    pub fn drop_text_index(&self, field: &str) -> Result<()> {
        self.drop_text_index_with(field, &Progress::new())
    }

    /// [`drop_text_index`](Self::drop_text_index), watched and perhaps cancelled through `progress`.
    pub fn drop_text_index_with(&self, field: &str, progress: &Progress) -> Result<()> {
        self.writer()?.drop_text_index(field, progress)
    }

    /// Applies a batch atomically. On return it is durable and every search sees it.
    ///
    /// After any error but [`Error::OutcomeUnknown`], nothing of the batch was written. A commit is
    /// held up while sealing or merging is far behind, but never by a long merge, and it does not fail
    /// because they have. [`Info::upkeep`] shows such failures.
    pub fn commit(&self, batch: Batch) -> Result<()> {
        self.writer()?.commit(batch.operations).map(drop)
    }

    /// Deletes every record that matches `filter` in one commit, and returns how many there were.
    pub fn delete_where(&self, filter: Filter) -> Result<usize> {
        self.writer()?.commit(vec![Operation::DeleteWhere(filter)])
    }

    /// Changes the fields that `patch` names in the metadata of each of `keys`, in one commit; see
    /// [`Batch::update_metadata`].
    pub fn update_metadata<K: Into<Key>>(
        &self,
        keys: impl IntoIterator<Item = K>,
        patch: impl Into<Metadata>,
    ) -> Result<()> {
        self.commit(Batch::updating(keys, &patch.into()))
    }

    /// Does the same to every record that matches `filter`, and returns how many there were.
    pub fn update_where(&self, filter: Filter, patch: impl Into<Metadata>) -> Result<usize> {
        self.writer()?.commit(vec![Operation::UpdateWhere(filter, patch.into().into_text())])
    }

    /// Changes the [properties](Self::properties) that `patch` names, and keeps the others; a null
    /// removes one. It is atomic and durable. Release 0.1 cannot open a store while it has any.
    pub fn set_properties(&self, patch: impl Into<Metadata>) -> Result<()> {
        self.writer()?.set_properties(patch.into())
    }

    /// Makes every commit of this handle durable, and all before them. Only [`Options::unsynced_commits`] makes this necessary.
    pub fn sync(&self) -> Result<()> {
        self.writer()?.sync()
    }

    /// Starts a bulk load, which writes segments directly and appears all at once.
    pub fn import(&self) -> Result<Import<'_>> {
        self.writer()?.check_own()?;
        Import::start(self.writer()?)
    }

    /// Seals the tail and finishes the merges that are due, so that searches run at full speed.
    /// It also returns a failure of background work, once.
    pub fn wait_idle(&self) -> Result<()> {
        self.wait_idle_with(&Progress::new())
    }

    /// [`wait_idle`](Self::wait_idle), watched and perhaps cancelled through `progress`.
    pub fn wait_idle_with(&self, progress: &Progress) -> Result<()> {
        if self.is_read_only() { Ok(()) } else { self.writer()?.settle(progress) }
    }

    /// Merges everything into the fewest segments, without the deleted rows, and builds their
    /// indexes anew. It first makes sure that the disk has room for a second copy of the records.
    /// Commits and searches can go on meanwhile.
    pub fn compact(&self) -> Result<()> {
        self.compact_with(&Progress::new())
    }

    /// [`compact`](Self::compact), watched and perhaps cancelled through `progress`.
    pub fn compact_with(&self, progress: &Progress) -> Result<()> {
        self.writer()?.compact(progress)
    }

    /// Makes a verified copy of the store in a new or empty folder; see [`Options::backup`].
    pub fn backup(&self, to: impl AsRef<Path>) -> Result<Report> {
        self.backup_with(to, &Progress::new())
    }

    /// [`backup`](Self::backup), watched and perhaps cancelled through `progress`.
    pub fn backup_with(&self, to: impl AsRef<Path>, progress: &Progress) -> Result<Report> {
        // Or this would copy whatever has taken the store's place.
        self.own_writer().map_or(Ok(()), Writer::check_present)?;
        backup::run(
            &*self.directory()?,
            &self.options.location(to.as_ref())?,
            &self.options,
            progress,
        )
    }

    /// Brings a read-only store up to date with its writers. One that writes or follows always is.
    pub fn refresh(&self) -> Result<()> {
        match (&self.mode, &self.follower) {
            (Mode::Reader, None) => Follower::of_path(&self.location).refresh(&self.state),
            _ => self.keep_current(),
        }
    }

    /// Indexes what has been committed, unless that is only a few rows; records a clean end; and gives
    /// up the writer's lock. Long merges are cancelled.
    ///
    /// It also returns a failure of background work that [`wait_idle`](Self::wait_idle) has not. The store
    /// is then closed cleanly all the same.
    pub fn close(self) -> Result<()> {
        self.close_with(&Progress::new())
    }

    /// [`close`](Self::close), watched through `progress`. Cancelling it still closes the store
    /// cleanly, and leaves the sealing to the next writer.
    pub fn close_with(self, progress: &Progress) -> Result<()> {
        match &self.mode {
            Mode::Reader => Ok(()),
            Mode::Writer(_, handle) => handle.close(progress),
        }
    }

    /// Undoes [`create`](Self::create): removes the store if nothing has ever been written to it, and
    /// otherwise only closes it. It does so under the writer's lock, so nobody's commit can be lost.
    /// A shared store is only closed.
    pub fn discard(self) -> Result<()> {
        match &self.mode {
            Mode::Reader => Err(Error::ReadOnly),
            Mode::Writer(_, handle) => handle.discard(),
        }
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Store").field("path", &self.path()).field("schema", &self.schema()))
            .field("len", &self.len())
            .field("read_only", &self.is_read_only())
            .finish()
    }
}
