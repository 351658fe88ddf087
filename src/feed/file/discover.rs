//! From the paths that a user gives to the files that will be read, oldest first.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::survey::JITTER;
use super::table::HeaderError;
use super::{ReadError, ReadOptions, Source};

/// The sources, and a note on each file that is passed over.
pub fn sources(
    paths: &[PathBuf],
    options: &ReadOptions,
) -> Result<(Vec<Source>, Vec<String>), ReadError> {
    let (mut sources, mut passed_over, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
    for path in paths {
        let is_folder = path.is_dir();
        for file in files(std::slice::from_ref(path))? {
            if !seen.insert(file.canonicalize().unwrap_or_else(|_| file.clone())) {
                continue;
            }
            match Source::new(&file, options) {
                Ok(source) => sources.push(source),
                Err(error @ (ReadError::Empty { .. } | ReadError::NoRows { .. })) => {
                    passed_over.push(error)
                }
                // A folder of tick files may hold a read-me.
                Err(error @ ReadError::Header { cause: HeaderError::NoTime(_), .. })
                    if is_folder =>
                {
                    passed_over.push(error)
                }
                Err(error) => return Err(error),
            }
        }
    }
    if sources.is_empty() {
        let names: Vec<_> = paths.iter().map(|path| path.display().to_string()).collect();
        let only_cause = passed_over.pop().filter(|_| passed_over.is_empty());
        return Err(only_cause.unwrap_or(ReadError::NoFiles { place: names.join(", ") }));
    }
    sources.sort_by(|a, b| (a.survey.first_time, &a.name).cmp(&(b.survey.first_time, &b.name)));
    Ok((sources, passed_over.iter().map(|cause| format!("passed over: {cause}")).collect()))
}

/// The first source whose first rows go back in time, within it or from an earlier one.
pub fn first_out_of_order(sources: &[Source]) -> Option<&Source> {
    let mut newest = HashMap::new();
    sources.iter().find(|source| {
        source.survey.is_out_of_order
            || source.survey.spans.iter().any(|(symbol, span)| {
                newest
                    .insert(symbol, *span.end())
                    .is_some_and(|before| before.since(*span.start()) > JITTER)
            })
    })
}

/// Every file that `paths` name or hold.
pub fn files(paths: &[PathBuf]) -> Result<Vec<PathBuf>, ReadError> {
    let of_path =
        |path: &PathBuf| if path.is_dir() { files_in(path) } else { Ok(vec![path.clone()]) };
    Ok(paths.iter().map(of_path).collect::<Result<Vec<_>, _>>()?.concat())
}

fn files_in(folder: &Path) -> Result<Vec<PathBuf>, ReadError> {
    let is_shown = |entry: &DirEntry| {
        entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
    };
    let entries = WalkDir::new(folder)
        .follow_links(true)
        .sort_by_file_name()
        .into_iter()
        .filter_entry(is_shown);
    let entries: Vec<DirEntry> = entries.collect::<Result<_, _>>().map_err(|error| {
        ReadError::Open { place: folder.display().to_string(), cause: error.into() }
    })?;
    Ok(entries
        .into_iter()
        .filter(|entry| entry.file_type().is_file())
        .map(DirEntry::into_path)
        .collect())
}
