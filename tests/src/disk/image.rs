//! The content of a simulated disk, and what a power cut makes of it.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rand::Rng;

use super::Rules;

/// Smaller than any real disk's, so that even short records are torn in the middle.
const SECTOR: usize = 64;

/// A disk with its cache. A clone shares the files' bytes.
#[derive(Clone, Default)]
pub struct Image {
    pub(super) rules: Rules,
    files: Vec<File>,
    /// The names as programs see them.
    names: Names,
    /// The names that are on the disk.
    synced_names: Names,
    /// The changes to names since their directory was last synced, in order.
    unsynced: Vec<Relink>,
}

type Names = BTreeMap<Arc<Path>, Node>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Node {
    Directory,
    File(usize),
}

#[derive(Clone, Default)]
pub(super) struct File {
    pub bytes: Arc<Vec<u8>>,
    /// Files only grow, so what has been synced is a prefix.
    synced: usize,
    /// The parts of that prefix whose sync failed.
    holes: Vec<Range<usize>>,
}

/// One atomic change to the names of a directory.
#[derive(Clone)]
struct Relink {
    removed: Option<Arc<Path>>,
    added: Option<(Arc<Path>, Node)>,
}

/// What a power cut does to everything that was not synced.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    /// All of it is gone.
    Drop,
    /// Names and lengths are there, but the new bytes are zeros.
    Zero,
    /// Each file, and the series of changes to names, stops at a random point.
    Tear,
    /// Any changes to names and any sectors are there; the other sectors are zeros or garbage.
    Reorder,
    /// Only the latest change to a name is there.
    LastOnly,
}

impl Loss {
    /// Every kind.
    pub const ALL: [Self; 5] = [Self::Drop, Self::Zero, Self::Tear, Self::Reorder, Self::LastOnly];
}

impl Image {
    pub(super) fn under(rules: Rules) -> Self {
        Self { rules, ..Self::default() }
    }

    /// What is on the disk when the power comes back.
    pub fn after_power_cut(&self, loss: Loss, rng: &mut impl Rng) -> Self {
        let (mut names, changes) = (self.synced_names.clone(), self.unsynced.len());
        let prefix = rng.random_range(0..=changes);
        for (at, change) in self.unsynced.iter().enumerate() {
            let landed = match loss {
                Loss::Reorder | Loss::LastOnly if self.rules == Rules::Windows => at < prefix,
                Loss::Drop => false,
                Loss::Zero => true,
                Loss::Tear => at < prefix,
                Loss::Reorder => rng.random(),
                Loss::LastOnly => at + 1 == changes,
            };
            if landed {
                change.apply(&mut names);
            }
        }
        // A directory that is gone takes its content along. Parents sort before their children.
        let (mut reachable, mut files) = (Names::new(), Vec::new());
        for (path, mut node) in names {
            if is_directory(&reachable, parent(&path)) {
                if let Node::File(number) = &mut node {
                    files.push(self.files[*number].after_power_cut(loss, rng));
                    *number = files.len() - 1;
                }
                reachable.insert(path, node);
            }
        }
        Self {
            rules: self.rules,
            files,
            names: reachable.clone(),
            synced_names: reachable,
            unsynced: Vec::new(),
        }
    }

    /// The paths of the files.
    pub fn paths(&self) -> Vec<PathBuf> {
        let files = self.names.iter().filter(|(_, node)| **node != Node::Directory);
        files.map(|(path, _)| path.to_path_buf()).collect()
    }

    /// The content of a file.
    pub fn read(&self, path: &Path) -> &[u8] {
        &self.files[self.find_file(path).expect("such a file")].bytes
    }

    /// This image with one file changed behind the store's back, or with `None` removed.
    pub fn damaged(&self, path: &Path, bytes: Option<Vec<u8>>) -> Self {
        let mut image = self.clone();
        let number = self.find_file(path).expect("such a file");
        match bytes {
            Some(bytes) => image.files[number] = File::synced(bytes),
            None => drop((image.names.remove(path), image.synced_names.remove(path))),
        }
        image
    }

    /// The same with one more file.
    pub fn with_file(&self, path: &Path, bytes: &[u8]) -> Self {
        let mut image = self.clone();
        let number =
            image.find_file(path).or_else(|_| image.create_file(path)).expect("its folder");
        image.files[number] = File::synced(bytes.to_vec());
        image.sync_dir(parent(path));
        image
    }

    /// The bytes of the files that have a name.
    pub fn used_bytes(&self) -> u64 {
        self.paths().iter().map(|path| self.read(path).len() as u64).sum()
    }

    pub(super) fn remove_dir(&mut self, path: &Path) -> io::Result<()> {
        if self.list(path)?.next().is_some() {
            return Err(io::ErrorKind::DirectoryNotEmpty.into());
        }
        self.relink(Relink { removed: Some(path.into()), added: None });
        Ok(())
    }

    pub(super) fn find_file(&self, path: &Path) -> io::Result<usize> {
        match self.names.get(path) {
            Some(&Node::File(number)) => Ok(number),
            Some(Node::Directory) => Err(io::ErrorKind::IsADirectory.into()),
            None => Err(io::ErrorKind::NotFound.into()),
        }
    }

    pub(super) fn file(&mut self, number: usize) -> &mut File {
        &mut self.files[number]
    }

    pub(super) fn list(&self, dir: &Path) -> io::Result<impl Iterator<Item = &Path>> {
        if !is_directory(&self.names, dir) {
            return Err(io::ErrorKind::NotFound.into());
        }
        let dir = dir.to_owned();
        Ok(self.names.keys().map(AsRef::as_ref).filter(move |path| parent(path) == dir))
    }

    pub(super) fn create_file(&mut self, path: &Path) -> io::Result<usize> {
        self.add(path, Node::File(self.files.len()))?;
        self.files.push(File::default());
        Ok(self.files.len() - 1)
    }

    pub(super) fn add(&mut self, path: &Path, node: Node) -> io::Result<()> {
        if self.names.contains_key(path) {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        if !is_directory(&self.names, parent(path)) {
            return Err(io::ErrorKind::NotFound.into());
        }
        self.relink(Relink { removed: None, added: Some((path.into(), node)) });
        Ok(())
    }

    /// Renames a file, or with no `to` removes it.
    pub(super) fn rename(&mut self, from: &Path, to: Option<&Path>) -> io::Result<()> {
        let node = Node::File(self.find_file(from)?);
        self.relink(Relink { removed: Some(from.into()), added: to.map(|to| (to.into(), node)) });
        Ok(())
    }

    fn relink(&mut self, change: Relink) {
        change.apply(&mut self.names);
        self.unsynced.push(change);
    }

    /// Syncs the changes to names up to the last that gave `file` one.
    pub(super) fn sync_names_up_to(&mut self, file: usize) {
        let names_it =
            |change: &Relink| change.added.as_ref().is_some_and(|it| it.1 == Node::File(file));
        let count = self.unsynced.iter().rposition(names_it).map_or(0, |last| last + 1);
        self.unsynced.drain(..count).for_each(|change| change.apply(&mut self.synced_names));
    }

    pub(super) fn sync_dir(&mut self, dir: &Path) {
        let synced = self.unsynced.extract_if(.., |change| change.directory() == dir);
        synced.for_each(|change| change.apply(&mut self.synced_names));
    }
}

impl Relink {
    fn directory(&self) -> &Path {
        parent(self.removed.as_ref().or(self.added.as_ref().map(|(path, _)| path)).expect("a name"))
    }

    fn apply(&self, names: &mut Names) {
        self.removed.iter().for_each(|path| _ = names.remove(path));
        names.extend(self.added.clone());
    }
}

impl File {
    fn synced(bytes: Vec<u8>) -> Self {
        Self { synced: bytes.len(), bytes: Arc::new(bytes), holes: Vec::new() }
    }

    pub fn is_synced(&self) -> bool {
        self.synced == self.bytes.len()
    }

    pub fn failed_syncs(&self) -> usize {
        self.holes.len()
    }

    pub fn sync(&mut self, succeeds: bool) {
        if !succeeds {
            self.holes.push(self.synced..self.bytes.len());
        }
        self.synced = self.bytes.len();
    }

    fn after_power_cut(&self, loss: Loss, rng: &mut impl Rng) -> Self {
        if self.synced == self.bytes.len() && self.holes.is_empty() {
            return self.clone();
        }
        let mut bytes = self.bytes.to_vec();
        self.holes.iter().for_each(|hole| bytes[hole.clone()].fill(0));
        match loss {
            Loss::Drop | Loss::LastOnly => bytes.truncate(self.synced),
            Loss::Zero => bytes[self.synced..].fill(0),
            Loss::Tear => bytes.truncate(rng.random_range(self.synced..=bytes.len())),
            Loss::Reorder => {
                let share_lost = [0.0, 0.1, 0.5][rng.random_range(0..3)];
                for sector in bytes[self.synced..].chunks_mut(SECTOR) {
                    if rng.random_bool(share_lost) {
                        if rng.random() { sector.fill(0) } else { rng.fill(sector) }
                    }
                }
            }
        }
        Self::synced(bytes)
    }
}

fn parent(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn is_directory(names: &Names, path: &Path) -> bool {
    path.parent().is_none() || names.get(path) == Some(&Node::Directory)
}
