//! How much memory the system lets this process have.

use std::fs;
use std::path::Path;

use once_cell::race::OnceBox;
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

/// For a system that says nothing.
const ASSUMED: u64 = 2 << 30;

/// Each resource limit as `/proc/self/limits` names it, and its use as `/proc/self/status` does.
const RESOURCES: [(&str, &str); 2] =
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")];

/// The least of the machine's memory, its control groups' limits, and what the process has left
/// under its own limits.
pub(super) fn bytes() -> u64 {
    // Unlike a `LazyLock`, this has no lock that a `fork` could leave held.
    static SHARED: OnceBox<u64> = OnceBox::new();
    let shared = *SHARED.get_or_init(|| {
        let groups = group_limit("/sys/fs/cgroup".as_ref(), &about_self("cgroup"));
        Box::new(machine().into_iter().chain(groups).min().unwrap_or(ASSUMED))
    });
    // Read each time, since a worker often sets its limits after it has started.
    left_under(&about_self("limits"), || about_self("status"))
        .map_or(shared, |left| left.min(shared))
}

fn machine() -> Option<u64> {
    let ram = RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram());
    Some(System::new_with_specifics(ram).total_memory()).filter(|&bytes| bytes > 0)
}

/// Empty where there is no such file, as on any system but Linux.
fn about_self(file: &str) -> String {
    fs::read_to_string(Path::new("/proc/self").join(file)).unwrap_or_default()
}

/// The lowest limit on the process's `groups` and on those above them, in either version.
fn group_limit(root: &Path, groups: &str) -> Option<u64> {
    let own = groups.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        match controllers {
            // Past `high` a process is not killed, but slowed almost to a stop.
            "" => Some((root.to_owned(), path, &["memory.max", "memory.high"][..])),
            "memory" => Some((root.join("memory"), path, &["memory.limit_in_bytes"][..])),
            _ => None,
        }
    });
    let folders = own.flat_map(|(root, path, files)| {
        let groups = Path::new(path.trim_start_matches('/')).ancestors();
        groups.map(move |group| (root.join(group), files))
    });
    let files = folders.flat_map(|(folder, files)| files.iter().map(move |file| folder.join(file)));
    files.filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok()).min()
}

/// The least that is left under the soft `limits`, if there are any. An interpreter or a driver may
/// have used up gigabytes of address space before the first store is opened.
fn left_under(limits: &str, status: impl Fn() -> String) -> Option<u64> {
    let left = RESOURCES.iter().filter_map(|(limit, used)| {
        let limit = number_after(limit, limits)?;
        Some(limit.saturating_sub(1024 * number_after(used, &status()).unwrap_or(0)))
    });
    left.min()
}

fn number_after(label: &str, text: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_above_the_process_counts() {
        let root = tempfile::tempdir().unwrap();
        let limit = |path: &str, text| {
            fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            fs::write(root.path().join(path), text).unwrap();
        };
        limit("a/b/memory.max", "max\n");
        limit("a/b/memory.high", "max\n");
        limit("a/memory.max", "500\n");
        limit("a/slowed/memory.high", "400\n");
        limit("other/memory.max", "1\n");
        limit("memory/memory.limit_in_bytes", "300\n");
        assert_eq!(group_limit(root.path(), "0::/a/b\n"), Some(500));
        assert_eq!(group_limit(root.path(), "0::/a/slowed/c\n"), Some(400));
        assert_eq!(
            group_limit(root.path(), "3:cpu:/other\n4:memory:/unseen\n0::/a/b\n"),
            Some(300)
        );
        assert_eq!(group_limit(root.path(), "0::/\n"), None);
    }

    #[test]
    fn what_is_in_use_is_taken_from_a_soft_limit() {
        let left = |data, space| {
            let limits = format!(
                "Max data size  {data}  unlimited  bytes\nMax address space  {space}  99999  bytes\n"
            );
            left_under(&limits, || "VmPeak:\t 9 kB\nVmSize:\t 4 kB\nVmData:\t 1 kB\n".to_owned())
        };
        assert_eq!(left("unlimited", "unlimited"), None);
        assert_eq!(left("unlimited", "5096"), Some(1000));
        assert_eq!(left("1524", "5096"), Some(500));
        assert_eq!(left("unlimited", "100"), Some(0));
    }
}
