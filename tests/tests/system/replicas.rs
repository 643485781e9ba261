//! An index that pulls from its host, with the power cut at every step and every call failing in turn.

use std::path::Path;

use kithdb::host::Fault::Damaged;
use kithdb::replica::{Put, Replica, Revision, Source};
use kithdb::{Key, Metric, Result, Schema};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data::rng;
use kithdb_tests::disk::{Disk, Fault, Loss};
use kithdb_tests::model::{self, Model};
use rand::Rng;

use crate::Outcome;

/// A host at one revision.
#[derive(Clone)]
struct Host {
    records: Model,
    /// The stamp and the key of every change, of which only the last few count as listed.
    changes: Vec<(u64, Key)>,
}

impl Source for Host {
    fn head(&self) -> Result<Revision> {
        let sequence = self.changes.len() - 1;
        Ok(Revision { sequence: sequence as u64, stamp: self.changes[sequence].0 })
    }

    fn has(&self, Revision { sequence, stamp }: Revision) -> Result<bool> {
        let is_listed = sequence as usize + 40 >= self.changes.len();
        Ok(is_listed && self.changes.get(sequence as usize).is_some_and(|it| it.0 == stamp))
    }

    fn changed_since(&self, revision: Revision) -> Result<Vec<Key>> {
        Ok(self.changes[revision.sequence as usize + 1..].iter().map(|it| it.1.clone()).collect())
    }

    fn get(&self, key: &Key) -> Result<Option<Put>> {
        Ok(self.records.0.get(key).map(|(vector, metadata)| Put {
            key: key.clone(),
            vector: vector[..].into(),
            metadata: metadata.as_ref().map(|it| it.as_json().into()),
        }))
    }

    fn records(&self) -> Box<dyn Iterator<Item = Result<Put>> + '_> {
        Box::new(self.records.0.keys().filter_map(|key| self.get(key).transpose()))
    }

    fn is_committed(&self) -> bool {
        true
    }

    fn is_latest(&self) -> bool {
        true
    }

    fn may_write(&self) -> bool {
        true
    }

    fn has_failed(&self) -> bool {
        false
    }

    fn check_interrupt(&self) -> Result<()> {
        Ok(())
    }
}

fn schema() -> Schema {
    Schema::new(3, Metric::L2)
}

fn replica(disk: &Disk) -> Replica {
    Replica::new("t", Some(Path::new(STORE)), schema(), &options(disk).tail_rows(12)).unwrap()
}

fn assert_shows(replica: &Replica, host: &Host) {
    assert_eq!(replica.read(host, &mut None, Model::of).unwrap(), host.records);
}

/// Commits, and now and then goes back to an earlier revision. Returns every revision that there was.
fn work(disk: &Disk, seed: u64) -> Vec<Host> {
    let (mut rng, replica) = (rng(seed), replica(disk));
    let mut hosts = vec![Host { records: Model::default(), changes: vec![(0, 0.into())] }];
    for step in 0..12 {
        let from = if step % 5 == 4 { rng.random_range(0..hosts.len()) } else { hosts.len() - 1 };
        let (mut host, changes) =
            (hosts[from].clone(), model::random_changes(&schema(), 60, 14, 0.3, &mut rng));
        host.records.apply(&changes);
        host.changes.extend(changes.into_iter().map(|(key, _)| (rng.random(), key)));
        // A failure of the folder is never the host's.
        replica.before_commit(&host).unwrap().into_iter().for_each(|it| it.confirm());
        let _ = if step % 4 == 3 { replica.compact(&host) } else { replica.wait_idle(&host) };
        assert_shows(&replica, &host);
        hosts.push(host);
    }
    hosts
}

#[test]
fn after_any_power_cut_the_folder_serves_any_revision_of_the_host() -> Outcome {
    let (disk, mut rng, mut in_step) = (Disk::default(), rng(1), 0);
    disk.record();
    let (hosts, images) = (work(&disk, 1), disk.take_history());
    for image in &images {
        let loss = Loss::ALL[rng.random_range(0..Loss::ALL.len())];
        let replica = replica(&Disk::with(image.after_power_cut(loss, &mut rng)));
        // It holds exactly the revision that it names.
        for host in &hosts {
            let fault = replica.status(host)?.fault;
            if fault.is_none() && replica.status(host)?.pending == Some(0) {
                assert_eq!(replica.fsck(host)?.fault, None);
                in_step += 1;
            }
        }
        let host = &hosts[rng.random_range(0..hosts.len())];
        assert_ne!(replica.fsck(host)?.fault, Some(Damaged));
        assert_shows(&replica, host);
    }
    assert!(in_step > images.len() * 3 / 4, "{in_step} of {}", images.len());
    Ok(())
}

#[test]
fn no_failing_call_of_the_disk_fails_a_commit_or_changes_an_answer() -> Outcome {
    let counted = Disk::default();
    work(&counted, 2);
    for call in (0..counted.calls()).step_by(counted.calls() / 150) {
        let disk = Disk::default();
        disk.set_fault(Some(Fault { call, disk_full: call % 2 == 0, lasting: call % 3 == 0 }));
        let host = work(&disk, 2).pop().expect("there are some");
        disk.set_fault(None);
        let replica = replica(&disk);
        replica.wait_idle(&host)?;
        assert_eq!(replica.fsck(&host)?.fault, None, "call {call}");
    }
    Ok(())
}
