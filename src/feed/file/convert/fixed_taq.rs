//! Daily TAQ before October 2016: fixed widths, under a line with the date and the count.

use std::io::{self, Write};

use jiff::civil::Date;

use super::{Converter, Job, write_fault};
use crate::feed::file::bytes::{Blocks, lines};
use crate::feed::file::pipe::Out;

pub const CONVERTER: Converter = Converter {
    date: |head, _| date(head),
    adds_header: false,
    ..Converter::new(
        "fixed width",
        |head, _| date(head).is_some() && Shape::of(head).is_some(),
        write,
    )
};

/// After the time: the exchange, the root and the suffix.
const NAME_BYTES: usize = 17;

struct Shape {
    time_digits: usize,
    has_quotes: bool,
}

fn digits(text: &[u8]) -> usize {
    text.iter().take_while(|byte| byte.is_ascii_digit()).count()
}

/// As in ` N02062014 Record Count :    9994`.
fn date(head: &[u8]) -> Option<Date> {
    let start = head.iter().take(4).position(u8::is_ascii_digit)?;
    Date::strptime("%m%d%Y", head.get(start..start + 8)?).ok()
}

impl Shape {
    fn of(head: &[u8]) -> Option<Self> {
        let row = lines(head).nth(1)?;
        let time_digits @ (9 | 12 | 15) = digits(row) else { return None };
        let rest = row
            .get(time_digits + NAME_BYTES..)
            .filter(|_| row[time_digits].is_ascii_uppercase())?;
        let has_quotes = digits(rest) >= 36;
        (has_quotes || digits(rest.get(4..)?) >= 20).then_some(Self { time_digits, has_quotes })
    }

    fn header(&self) -> &'static str {
        if self.has_quotes {
            "Time|Exchange|Symbol|Bid_Price|Offer_Price|Quote_Condition"
        } else {
            "Time|Exchange|Symbol|Sale Condition|Trade Price|Trade Correction Indicator"
        }
    }

    /// `None` for a row that is too short. Prices have four implied decimals.
    fn convert(&self, row: &[u8], line: &mut Vec<u8>) -> Option<()> {
        let (time, rest) = row.split_at_checked(self.time_digits)?;
        let (name, rest) = rest.split_at_checked(NAME_BYTES)?;
        let start: [&[u8]; 7] =
            [time, b"|", &name[..1], b"|", name[1..7].trim_ascii(), b" ", name[7..].trim_ascii()];
        let end: [&[u8]; 8] = if self.has_quotes {
            [
                b"|",
                rest.get(..11)?,
                b"e-4|",
                rest.get(18..29)?,
                b"e-4|",
                rest.get(36..37)?,
                b"",
                b"\n",
            ]
        } else {
            [b"|", rest.get(..4)?, b"|", rest.get(13..24)?, b"e-4|", rest.get(25..27)?, b"", b"\n"]
        };
        line.clear();
        start.into_iter().chain(end).for_each(|part| line.extend_from_slice(part));
        Some(())
    }
}

fn write(job: Job, out: &mut Out) -> io::Result<()> {
    let (mut shape, mut count, mut line) = (None, None, Vec::new());
    for block in Blocks::new(job.reader) {
        let block = block?;
        let mut rows = lines(&block);
        if shape.is_none() {
            shape = Shape::of(&block);
            let first = String::from_utf8_lossy(rows.next().unwrap_or_default());
            count = first.split_once(':').and_then(|(_, count)| count.trim().parse::<u64>().ok());
            writeln!(out, "{}", shape.as_ref().map_or("", Shape::header))?;
        }
        for row in rows {
            match shape.as_ref().and_then(|shape| shape.convert(row.trim_ascii_end(), &mut line)) {
                Some(()) => out.write_all(&line)?,
                None if row.trim_ascii().is_empty() => writeln!(out)?,
                None if !row.ends_with(b"\n") => return Err(io::ErrorKind::UnexpectedEof.into()),
                None => write_fault(
                    out,
                    format_args!("the row has only {} characters", row.trim_ascii_end().len()),
                )?,
            }
        }
    }
    writeln!(out, "END||{}", count.map(|count| count.to_string()).unwrap_or_default())
}
