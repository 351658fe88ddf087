//! From the paths that a user gives to the files that will be read, oldest first.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::convert::messages_of;
use super::input::Input;
use super::survey::JITTER;
use super::table::{DateForm, Fault, Problem};
use super::{BarStamp, ReadError, ReadOptions, Source};
use crate::figures::counted;

/// More files than this that are passed over are only counted.
const MOST_NAMED: usize = 5;

/// The sources, and notes on the files that are passed over.
pub fn sources(
    paths: &[PathBuf],
    options: &ReadOptions,
) -> Result<(Vec<Source>, Vec<String>), ReadError> {
    let mut found = Found::default();
    let (mut seen, mut undated) = (HashSet::new(), Vec::new());
    for path in paths {
        let is_folder = path.is_dir();
        for file in files(std::slice::from_ref(path))? {
            if !seen.insert(file.canonicalize().unwrap_or_else(|_| file.clone())) {
                continue;
            }
            let inputs = Input::all_in(&file)?;
            let is_among_others = is_folder || inputs.len() > 1;
            for (index, input) in inputs.into_iter().enumerate() {
                let can_reopen = input.bytes.is_some();
                match Source::new(input, options, None) {
                    Err(ReadError::NothingReadable {
                        fault: Fault::Field { problem: Problem::AmbiguousDate, .. },
                        ..
                    }) if can_reopen => undated.push((file.clone(), index)),
                    source => found.add(source, is_among_others)?,
                }
            }
        }
    }
    // A file of the 13th says how the files of the first twelve days write their dates.
    let order = found.date_order();
    for (file, index) in undated {
        let mut inputs = Input::all_in(&file)?.into_iter().skip(index).take(1);
        inputs
            .try_for_each(|input| found.add(Source::new(input, options, order.as_ref()), false))?;
    }
    found.finish(paths)
}

#[derive(Default)]
struct Found {
    sources: Vec<Source>,
    passed_over: Vec<ReadError>,
}

impl Found {
    fn add(
        &mut self,
        source: Result<Source, ReadError>,
        is_among_others: bool,
    ) -> Result<(), ReadError> {
        match source {
            Ok(source) => self.sources.push(source),
            Err(error @ (ReadError::Empty { .. } | ReadError::NoRows { .. })) => {
                self.passed_over.push(error)
            }
            // A folder of tick files may hold a read-me.
            Err(ReadError::Layout { place, cause })
                if is_among_others && cause.is_other_content() =>
            {
                self.passed_over.push(ReadError::Layout { place, cause })
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn date_order(&self) -> Option<DateForm> {
        let is_used = |order: &DateForm| {
            self.sources.iter().any(|source| source.layout.time_format.date == *order)
        };
        let mut used = [DateForm::DayFirst, DateForm::MonthFirst].into_iter().filter(is_used);
        used.next().filter(|_| used.next().is_none())
    }

    fn finish(self, paths: &[PathBuf]) -> Result<(Vec<Source>, Vec<String>), ReadError> {
        let Self { mut sources, mut passed_over } = self;
        if sources.is_empty() {
            let names: Vec<_> = paths.iter().map(|path| path.display().to_string()).collect();
            return Err(passed_over
                .pop()
                .filter(|_| passed_over.is_empty())
                .unwrap_or(ReadError::NoFiles { place: names.join(", ") }));
        }
        let mut notes: Vec<String> =
            passed_over.iter().map(|cause| format!("passed over: {cause}")).collect();
        // A symbol names one series, so LOBSTER's trades win over the quotes beside them.
        let given: HashSet<PathBuf> =
            sources.iter().map(|source| source.input.full_path.clone()).collect();
        let has_trades = |source: &mut Source| {
            messages_of(&source.input.full_path).is_some_and(|messages| given.contains(&messages))
        };
        notes.extend(sources.extract_if(.., has_trades).map(|book| {
            format!(
                "passed over: {}, whose message file is read; give it alone to follow the quotes",
                book.input.name
            )
        }));
        if notes.len() > MOST_NAMED {
            let more = notes.split_off(MOST_NAMED).len();
            notes.push(format!("passed over: {}", counted(more as u64, "more file")));
        }
        share_stamps(&mut sources);
        sources.sort_by(|a, b| {
            (a.survey.first_time, &a.input.name).cmp(&(b.survey.first_time, &b.input.name))
        });
        Ok((sources, notes))
    }
}

/// Files with the same columns are stamped alike, though a short one may not show how.
fn share_stamps(sources: &mut [Source]) {
    let kind = |source: &Source| (source.layout.names.clone(), source.spacing);
    let mut leads = HashMap::<_, i64>::new();
    for (source, stamp) in sources.iter().filter_map(|it| Some((it, it.shown_stamp?))) {
        *leads.entry(kind(source)).or_default() += if stamp == BarStamp::End { 1 } else { -1 };
    }
    let is_unshown = |it: &&mut Source| {
        it.shown_stamp.is_none() && it.spacing.is_some_and(|bar| bar.nanos() == it.shift)
    };
    for source in sources.iter_mut().filter(is_unshown) {
        if leads.get(&kind(source)).is_some_and(|lead| *lead > 0) {
            source.shown_stamp = Some(BarStamp::End);
            source.set_stamp(BarStamp::End);
        }
    }
}

/// The first source whose first rows go back in time, within it or from an earlier one.
pub fn first_out_of_order(sources: &[Source]) -> Option<&Source> {
    let mut newest = HashMap::new();
    sources.iter().find(|source| {
        source.survey.is_out_of_order
            || source.layout.has_backward_ties == Some(true)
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
