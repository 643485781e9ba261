//! The simulated disk behind the store's file-system trait.

use std::ffi::OsString;
use std::io;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use kithdb_formats::page::PageFile;
use kithdb_recovery::fs::{Access, FileSystem, Mapping, ReadFile, WriteFile};

use super::image::Node;
use super::{Call, Disk, Image};

impl Disk {
    fn call<T>(&self, call: Call, run: impl FnOnce(&mut Image) -> io::Result<T>) -> io::Result<T> {
        let mut machine = self.0.lock();
        machine.enter(call)?;
        run(&mut machine.image)
    }

    fn handle(&self, file: usize) -> Box<Handle> {
        Box::new(Handle { disk: self.clone(), file })
    }
}

impl FileSystem for Disk {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.call(Call::Write, |image| image.add(path, Node::Directory))
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.call(Call::Read, |image| {
            Ok(image.list(dir)?.filter_map(Path::file_name).map(Into::into).collect())
        })
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        let mut machine = self.0.lock();
        machine.enter(Call::Write)?;
        if machine.honours(Location::caller()) {
            machine.image.sync_dir(dir);
        }
        Ok(())
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        Ok(self.handle(self.call(Call::Write, |image| image.create_file(path))?))
    }

    fn append(&self, path: &Path) -> io::Result<Box<dyn WriteFile>> {
        Ok(self.handle(self.call(Call::Read, |image| image.find_file(path))?))
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>> {
        Ok(self.handle(self.call(Call::Read, |image| image.find_file(path))?))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        assert_eq!(from.parent(), to.parent(), "only a rename within a directory is atomic");
        self.call(Call::Write, |image| image.rename(from, Some(to)))
    }

    fn link(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(Call::Write, |image| image.add(to, Node::File(image.find_file(from)?)))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.call(Call::Remove, |image| image.rename(path, None))
    }

    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>> {
        self.call(Call::Read, |image| image.find_file(path).or_else(|_| image.create_file(path)))?;
        if !self.0.lock().locks.insert(path.to_owned()) {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        Ok(Box::new(Lock { disk: self.clone(), path: path.to_owned() }))
    }

    fn available_space(&self, _: &Path) -> io::Result<u64> {
        let mut machine = self.0.lock();
        machine.enter(Call::Read).map(|()| machine.free_bytes.unwrap_or(u64::MAX))
    }
}

struct Lock {
    disk: Disk,
    path: PathBuf,
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.disk.0.lock().locks.remove(&self.path);
    }
}

struct Handle {
    disk: Disk,
    file: usize,
}

impl Handle {
    fn bytes(&self) -> io::Result<Arc<Vec<u8>>> {
        self.disk.call(Call::Read, |image| Ok(Arc::clone(&image.file(self.file).bytes)))
    }

    fn bad_sector(&self) -> Option<u64> {
        let machine = self.disk.0.lock();
        let (path, offset) = machine.bad_sector.as_ref()?;
        (machine.image.find_file(path).ok() == Some(self.file)).then_some(*offset)
    }
}

impl io::Write for Handle {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut machine = self.disk.0.lock();
        machine.ensure_alive()?;
        let outcome = machine.enter(Call::Write);
        let written = if outcome.is_ok() { bytes } else { &bytes[..bytes.len() / 2] };
        Arc::make_mut(&mut machine.image.file(self.file).bytes).extend_from_slice(written);
        outcome.map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl WriteFile for Handle {
    fn sync(&mut self) -> io::Result<()> {
        let mut machine = self.disk.0.lock();
        machine.ensure_alive()?;
        let outcome = machine.enter(Call::Write);
        if machine.honours(Location::caller()) {
            machine.image.file(self.file).sync(outcome.is_ok());
        }
        outcome
    }
}

impl ReadFile for Handle {
    fn size(&self) -> io::Result<u64> {
        Ok(self.bytes()?.len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if self
            .bad_sector()
            .is_some_and(|bad| (offset..offset + buffer.len() as u64).contains(&bad))
        {
            return Err(io::Error::other("simulated bad sector"));
        }
        io::Read::read_exact(&mut self.bytes()?.get(offset as usize..).unwrap_or_default(), buffer)
    }

    fn map(&self, _: Access) -> io::Result<Mapping> {
        assert!(self.bad_sector().is_none(), "a file with a bad sector was mapped");
        Ok(Mapping { bytes: PageFile::aligned(&self.bytes()?), fetch: None })
    }
}
