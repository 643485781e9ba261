//! The files of a folder of parts.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use super::format::{Format, extension};
use super::tables;

/// The files to read, in the order that people number them, and the other files.
pub fn list(folder: &Path, format: Option<Format>) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let mut files = Vec::new();
    tables::check_not_inside(folder)?;
    let mut unlisted = Vec::new();
    walk(folder, &mut files, &mut unlisted)?;
    files.sort_by_cached_key(|path| (natural(path), path.clone()));
    let mut named = files.iter().filter_map(|path| Some((Format::of_name(path)?, path)));
    let wanted = match (format, named.next()) {
        (Some(format), _) => Some(format),
        (None, None) => None,
        (None, Some((format, first))) => {
            if let Some((_, other)) = named.find(|(other, _)| *other != format) {
                bail!(
                    "the folder holds files of several formats, such as {} and {}; \
                     choose with --format, or name the files",
                    first.display(),
                    other.display()
                );
            }
            Some(format)
        }
    };
    let is_named = |path: &PathBuf| wanted.is_some() && Format::of_name(path) == wanted;
    let has_named = files.iter().any(is_named);
    let is_vague = |path: &PathBuf| match extension(path).as_str() {
        "txt" | "bin" => true,
        extension => extension.is_empty() && format.is_some(),
    };
    let (parts, mut others): (Vec<_>, Vec<_>) =
        files.into_iter().partition(|path| if has_named { is_named(path) } else { is_vague(path) });
    ensure!(!parts.is_empty(), "the folder holds no file of a format that is read");
    others.extend(unlisted);
    Ok((parts, others))
}

/// Whether a folder above it is named as Hive names them, with a column that the file lacks.
pub fn is_in_a_partition(file: &Path) -> bool {
    file.parent().is_some_and(|folder| folder.to_string_lossy().contains('='))
}

/// Passes over hidden files, and the `_SUCCESS` and `_metadata` that data set writers leave.
/// Where a folder has its writer's list of parts, any other files go to `unlisted`.
fn walk(folder: &Path, files: &mut Vec<PathBuf>, unlisted: &mut Vec<PathBuf>) -> Result<()> {
    let (listed, mut found) = (tables::listed_parts(folder)?, Vec::new());
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with(['.', '_']) {
            continue;
        }
        match entry.path() {
            path if path.is_dir() => walk(&path, &mut found, unlisted)?,
            path => found.push(path),
        }
    }
    if let Some(listed) = listed {
        if let Some(missing) = listed.iter().find(|part| !found.contains(part)) {
            bail!(
                "the folder's list of parts names {}, which is not there; copy the folder again",
                missing.display()
            );
        }
        unlisted.extend(found.extract_if(.., |path| !listed.contains(path)));
    }
    files.extend(found);
    Ok(())
}

/// A sort key under which `part-2` comes before `part-10`.
fn natural(path: &Path) -> Vec<(usize, Vec<u8>)> {
    let bytes = path.as_os_str().as_encoded_bytes();
    let runs = bytes.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| {
        let zeros = run.iter().take_while(|&&byte| byte == b'0').count();
        let digits = if run[0].is_ascii_digit() { run.len() - zeros } else { usize::MAX };
        (digits, run[zeros..].to_vec())
    })
    .collect()
}
