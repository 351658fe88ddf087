//! Reads one source: decodes its blocks side by side, and joins the chunks up in order.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;

use super::bytes::{BlockError, EmptyStretch, recycle};
use super::chunk::Chunk;
use super::convert::Piece;
use super::instruments::Translation;
use super::parallel::map_in_order;
use super::table::RowOrder;
use super::{Consumer, FileFeed, ReadError, Source};
use crate::clean::DropReason;
use crate::market::{Calendar, CorporateAction, Timestamp};
use crate::universe::Origin;

/// A smaller file is not worth a second thread.
const PARALLEL_BYTES: u64 = 100_000;

impl FileFeed {
    pub(super) fn read_source(
        &mut self,
        index: usize,
        consume: &mut impl Consumer,
    ) -> Result<ControlFlow<()>, ReadError> {
        let (source, is_strict) = (&mut self.sources[index], self.options.strict);
        let pieces = source.open(&self.progress)?;
        let is_small = source.input.bytes.is_some_and(|bytes| bytes < PARALLEL_BYTES);
        let threads = if is_small { 1 } else { self.options.threads.max(1) };
        let unknown =
            RowOrder { is_newest_first: source.survey.is_newest_first, ..RowOrder::default() };
        let workers =
            (0..threads).map(|_| source.decoder(is_strict)).collect::<Vec<_>>().into_iter().map(
                move |mut decoder| {
                    move |piece: Result<Piece, _>| {
                        piece.map(|piece| {
                            let chunk = decoder.decode(&piece, unknown);
                            match piece {
                                _ if chunk.order.was_needed => return (chunk, Some(piece)),
                                Piece::Lines(block) => recycle(block),
                                Piece::Columns(_) => {}
                            }
                            (chunk, None)
                        })
                    }
                },
            );
        let chunks = map_in_order(pieces, workers)?;

        let mut translations: Vec<Translation> =
            (0..threads).map(|_| Translation::default()).collect();
        let mut start = Origin { source: index as u32, line: source.layout.lines_above };
        let (mut order, mut trailer, rows_before) = (unknown, None, self.tally.rows);
        let mut without_rows = EmptyStretch::default();
        for (worker, decoded) in chunks {
            if self.options.is_stopped.load(Ordering::Relaxed) {
                return Err(ReadError::Stopped);
            }
            let source = &self.sources[index];
            let decoded = decoded.and_then(|(chunk, piece): (Chunk, _)| {
                let is_empty = chunk.rows.is_empty() && chunk.skipped == 0;
                without_rows.take(is_empty.then_some(chunk.lines)).map(|()| (chunk, piece))
            });
            let (mut chunk, piece) = decoded.map_err(|error: BlockError| {
                error.after(&source.input.name, source.own_line(start.line))
            })?;
            let (mut own, mut translation) = (Translation::default(), &mut translations[worker]);
            translation.learn(chunk.first_new, &mut chunk.new_symbols);
            // In the hour that daylight saving repeats, a time depends on the block before.
            if let Some(piece) = piece {
                chunk = source.decoder(is_strict).decode(&piece, order);
                own.learn(0, &mut chunk.new_symbols);
                translation = &mut own;
            }
            (order.previous, trailer) =
                (chunk.order.previous.or(order.previous), chunk.trailer.or(trailer));
            let joined = self
                .join(&mut chunk, start, translation)
                .and_then(|()| self.note_faults(&mut chunk, start));
            if consume(self, chunk.rows).is_break() {
                return Ok(ControlFlow::Break(()));
            }
            joined?;
            start.line += chunk.lines;
        }
        self.check_trailer(index, trailer, self.tally.rows - rows_before);
        Ok(ControlFlow::Continue(()))
    }

    /// Gives the rows their instruments and places, and keeps those that are wanted and new.
    fn join(
        &mut self,
        chunk: &mut Chunk,
        start: Origin,
        translation: &mut Translation,
    ) -> Result<(), ReadError> {
        let Source { shift, evenings, ref zone, .. } = self.sources[start.source as usize];
        evenings.iter().for_each(|evenings| evenings.redate(chunk, zone));
        let (mut kept, mut duplicates, mut outcome) = (0, 0, Ok(()));
        let mut seen = chunk.rows.len();
        for index in 0..chunk.rows.len() {
            let row = &mut chunk.rows[index];
            row.origin = Origin { line: start.line + row.origin.line, ..start };
            row.tick.time = row.tick.time.plus(shift);
            row.instrument = match self.instruments.id(
                translation,
                row.instrument,
                &row.origin,
                &self.sources,
            ) {
                Ok(Some(instrument)) => instrument,
                Ok(None) => continue,
                Err(error) => {
                    (seen, outcome) = (index, Err(*error));
                    break;
                }
            };
            if let Some(key) =
                chunk.keys.get(index).copied().flatten().map(|key| key ^ u64::from(row.instrument))
            {
                if self.trade_keys.contains(key) {
                    duplicates += 1;
                    continue;
                }
                self.trade_keys.insert(key);
            }
            if !chunk.actions.is_empty()
                && let Ok(place) = chunk.actions.binary_search_by_key(&index, |(row, _)| *row)
            {
                let calendar = &self.instruments.list[row.instrument as usize].calendar;
                let action = action_at(row.tick.time, calendar, chunk.actions[place].1);
                self.actions.extend(action.map(|action| (row.instrument, action)));
            }
            if kept < index {
                chunk.rows[kept] = chunk.rows[index];
            }
            kept += 1;
        }
        chunk.rows.truncate(kept);
        self.tally.rows += (seen + chunk.skipped + chunk.unreadable) as u64;
        self.tally.dropped.add(DropReason::Skipped, chunk.skipped + seen - kept - duplicates);
        self.tally.dropped.add(DropReason::Duplicate, duplicates);
        self.tally.dropped.add(DropReason::Unreadable, chunk.unreadable);
        chunk
            .span
            .iter()
            .flat_map(|&(first, last)| [first, last])
            .for_each(|time| self.tally.note_time(time));
        outcome
    }

    /// An unreadable row is named, and ends the run if it is cut off or the run is strict.
    fn note_faults(&mut self, chunk: &mut Chunk, start: Origin) -> Result<(), ReadError> {
        let place = |line| self.sources[start.source as usize].place(start.line + line);
        let Some((line, fault)) = chunk.first_fault.take() else { return Ok(()) };
        if chunk.cut_off.is_none() || line < chunk.lines {
            if self.options.strict {
                return Err(ReadError::Unreadable { place: place(line), fault });
            }
            self.tally.first_unreadable.get_or_insert_with(|| format!("{}: {fault}", place(line)));
        }
        chunk
            .cut_off
            .take()
            .map_or(Ok(()), |fault| Err(ReadError::CutOff { place: place(chunk.lines), fault }))
    }

    /// An excerpt looks like a file that was cut off at a line break, so neither is an error.
    fn check_trailer(&mut self, index: usize, trailer: Option<Option<u64>>, rows: u64) {
        let (name, format) = (&self.sources[index].input.name, self.sources[index].layout.format);
        match trailer {
            None if format.has_trailer => {
                self.tally
                    .notes
                    .push(format!("{name} has no END line: it is an excerpt, or it was cut off"));
            }
            // Whether the count includes the header and the trailer is not specified.
            Some(Some(count)) if !(rows..=rows + 2).contains(&count) => {
                self.tally
                    .notes
                    .push(format!("{name} has {rows} rows, but says that it has {count}"));
            }
            _ => {}
        }
    }
}

/// The action that a bar of this `time` states. A bar from before the opening is of that date's session.
fn action_at(
    time: Timestamp,
    calendar: &Calendar,
    [split, dividend]: [f64; 2],
) -> Option<CorporateAction> {
    let own_date = || time.in_zone(calendar.zone()).civil().date();
    let date = calendar.session_at(time).map_or_else(own_date, |session| session.date());
    CorporateAction::new(date, split, dividend)
}
