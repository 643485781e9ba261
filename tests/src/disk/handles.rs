//! The simulated disk behind the store's file-system trait.

use std::any::Any;
use std::ffi::OsString;
use std::io;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use kithdb_formats::page::PageFile;
use kithdb_recovery::fs::{
    Access, Bytes, FileSystem, Folder, LockFile, LockMode, Mapping, ReadFile, Space, Stat,
    WriteFile, sync_fully_or_plainly,
};

use super::image::Node;
use super::rules::Use;
use super::{Act, Call, Disk, Image, Rules, Site, locks};

impl Disk {
    fn call<T>(&self, call: Call, run: impl FnOnce(&mut Image) -> io::Result<T>) -> io::Result<T> {
        let mut machine = self.machine_for(call);
        machine.enter(call)?;
        run(&mut machine.image)
    }

    fn handle(&self, file: usize, path: PathBuf) -> Box<Handle> {
        let failures_seen = self.machine().image.file(file).failed_syncs();
        let _use = self.machine().users.add(file);
        Box::new(Handle { disk: self.clone(), file, path, failures_seen, _use })
    }

    /// Makes a sync as the real file system does: a full one, or where that is not offered a plain one.
    fn sync(&self, mut sync: impl FnMut() -> io::Result<()>) -> io::Result<()> {
        if self.machine().image.rules != Rules::MacOs {
            return sync();
        }
        sync_fully_or_plainly(|| Err(io::ErrorKind::Unsupported.into()), sync)
    }

    /// Removes a file, as a user might.
    pub fn remove(&self, path: &Path) -> io::Result<()> {
        let mut machine = self.machine_for(Call::Remove);
        machine.enter(Call::Remove)?;
        machine.ensure_unused(path)?;
        machine.image.rename(path, None)
    }
}

impl FileSystem for Disk {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.call(Call::Write, |image| image.add(path, Node::Directory))
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        self.call(Call::Remove, |image| image.remove_dir(path))
    }

    fn open_dir(&self, path: &Path) -> io::Result<Box<dyn Folder>> {
        self.call(Call::Read, |image| image.list(path).map(drop))?;
        Ok(Box::new(Directory { disk: self.clone(), path: path.to_owned() }))
    }

    fn yield_to_others(&self) -> bool {
        self.shared.turns.offer(true)
    }
}

/// No simulated directory is ever renamed, so its path can stand for it.
#[derive(Debug)]
struct Directory {
    disk: Disk,
    path: PathBuf,
}

impl Directory {
    fn handle(
        &self,
        name: &str,
        call: Call,
        find: fn(&mut Image, &Path) -> io::Result<usize>,
    ) -> io::Result<Box<Handle>> {
        let path = self.path.join(name);
        Ok(self.disk.handle(self.disk.call(call, |image| find(image, &path))?, path))
    }
}

impl Folder for Directory {
    fn list(&self) -> io::Result<Vec<OsString>> {
        self.disk.call(Call::Read, |image| {
            Ok(image.list(&self.path)?.filter_map(Path::file_name).map(Into::into).collect())
        })
    }

    fn sync(&self) -> io::Result<()> {
        let site = Location::caller();
        self.disk.sync(|| {
            let mut machine = self.disk.machine_for(Call::Write);
            if machine.image.rules == Rules::Windows {
                return Err(io::ErrorKind::Unsupported.into());
            }
            machine.enter(Call::Write)?;
            if machine.honours(site) {
                machine.image.sync_dir(&self.path);
            }
            Ok(())
        })
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn WriteFile>> {
        self.disk.run_hook(Act::Create, &self.path.join(name))?;
        Ok(self.handle(name, Call::Write, Image::create_file)?)
    }

    fn append(&self, name: &str) -> io::Result<Box<dyn WriteFile>> {
        Ok(self.handle(name, Call::Read, |image, path| image.find_file(path))?)
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn ReadFile>> {
        Ok(self.handle(name, Call::Read, |image, path| image.find_file(path))?)
    }

    fn stat(&self, name: &str) -> io::Result<Stat> {
        self.disk.call(Call::Read, |image| {
            let file = image.find_file(&self.path.join(name))?;
            Ok(Stat { id: (0, file as u64), size: image.file(file).bytes.len() as u64 })
        })
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let (from, to) = (self.path.join(from), self.path.join(to));
        let mut machine = self.disk.machine_for(Call::Write);
        machine.renames += 1;
        if machine.image.rules == Rules::Windows && !machine.renames.is_multiple_of(3) {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        machine.enter(Call::Write)?;
        machine.ensure_unused(&from).and(machine.ensure_unused(&to))?;
        machine.image.rename(&from, Some(&to))
    }

    fn link(&self, source: &dyn Folder, from: &str, to: &str) -> io::Result<()> {
        let source: &Self = (source as &dyn Any).downcast_ref().expect("a simulated directory");
        let (from, to) = (source.path.join(from), self.path.join(to));
        self.disk.run_hook(Act::Link, &from)?;
        self.disk.call(Call::Write, |image| image.add(&to, Node::File(image.find_file(&from)?)))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.disk.remove(&self.path.join(name))
    }

    fn lock(&self, name: &str, mode: LockMode) -> io::Result<Box<dyn LockFile>> {
        let file = self
            .handle(name, Call::Read, |image, path| {
                image.find_file(path).or_else(|_| image.create_file(path))
            })?
            .file;
        let lock = locks::Handle::new(&self.disk, file, mode);
        if lock.take(None, mode)? {
            Ok(Box::new(lock))
        } else {
            Err(io::ErrorKind::WouldBlock.into())
        }
    }

    fn watch(&self, name: &str) -> io::Result<Box<dyn LockFile>> {
        let file = self.handle(name, Call::Read, |image, path| image.find_file(path))?.file;
        Ok(Box::new(locks::Handle::new(&self.disk, file, LockMode::Shared)))
    }

    fn sync_file(&self, name: &str) -> io::Result<()> {
        let mut handle = self.handle(name, Call::Read, |image, path| image.find_file(path))?;
        let mut machine = self.disk.machine();
        let has_work =
            machine.image.rules == Rules::Windows || !machine.image.file(handle.file).is_synced();
        drop(machine);
        if has_work { handle.sync() } else { Ok(()) }
    }

    fn space(&self) -> io::Result<Option<Space>> {
        let mut machine = self.disk.machine();
        machine.enter(Call::Read)?;
        Ok(machine.free_bytes().map(|free| Space { available: free, at_most: free }))
    }
}

struct Handle {
    disk: Disk,
    file: usize,
    /// What it was opened as.
    path: PathBuf,
    /// As on Linux, a failed sync is reported once to each handle that was open at the time.
    failures_seen: usize,
    _use: Use,
}

struct Mapped(Bytes, #[expect(dead_code, reason = "it counts while it lasts")] Use);

impl AsRef<[u8]> for Mapped {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Handle {
    fn bytes(&self) -> io::Result<Arc<Vec<u8>>> {
        self.disk.call(Call::Read, |image| Ok(Arc::clone(&image.file(self.file).bytes)))
    }

    fn bad_sector(&self) -> Option<u64> {
        let machine = self.disk.machine();
        let (path, offset) = machine.bad_sector.as_ref()?;
        (machine.image.find_file(path).ok() == Some(self.file)).then_some(*offset)
    }
}

impl io::Write for Handle {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut machine = self.disk.machine_for(Call::Write);
        machine.ensure_alive()?;
        let outcome = machine.enter(Call::Write).and_then(|()| machine.ensure_room(bytes.len()));
        let written = if outcome.is_ok() { bytes } else { &bytes[..machine.partial(bytes.len())] };
        Arc::make_mut(&mut machine.image.file(self.file).bytes).extend_from_slice(written);
        outcome.map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl WriteFile for Handle {
    fn sync(&mut self) -> io::Result<()> {
        let site = Location::caller();
        self.disk.clone().sync(|| self.sync_from(site))
    }
}

impl Handle {
    fn sync_from(&mut self, site: Site) -> io::Result<()> {
        let hooked = self.disk.run_hook(Act::Sync, &self.path);
        let mut machine = self.disk.machine_for(Call::Write);
        machine.ensure_alive()?;
        let outcome = machine.enter(Call::Write).and(hooked);
        machine.ensure_alive()?;
        if machine.honours(site) {
            machine.image.file(self.file).sync(outcome.is_ok());
            if machine.image.rules == Rules::Windows && outcome.is_ok() {
                machine.image.sync_names_up_to(self.file);
            }
        }
        let failures = machine.image.file(self.file).failed_syncs();
        drop(machine);
        // A sync takes so long that others get on before its caller learns how it went.
        self.disk.shared.turns.offer(false);
        match std::mem::replace(&mut self.failures_seen, failures) < failures {
            true => outcome.and(Err(io::Error::other("an earlier sync has failed"))),
            false => outcome,
        }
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
        let bytes = PageFile::aligned(&self.bytes()?);
        let mapped = Mapped(bytes, self.disk.machine().users.add(self.file));
        Ok(Mapping { bytes: Bytes::from_owner(mapped), fetch: None })
    }
}
