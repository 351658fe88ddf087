//! Writes simulated trades in a layout that `replay` reads without flags.

use std::io::{self, Write};

use jiff::tz::TimeZone;

use crate::market::{Calendar, Timestamp};

pub struct TickFile<W> {
    out: W,
    zone: TimeZone,
    /// WRDS's layout tells `replay` that the calendar is the NYSE's.
    is_wrds: bool,
}

impl<W: Write> TickFile<W> {
    pub fn new(mut out: W, calendar: &Calendar) -> io::Result<Self> {
        let is_wrds = *calendar == Calendar::nyse();
        let header = if is_wrds {
            "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_CORR"
        } else {
            "time,symbol,price"
        };
        writeln!(out, "{header}")?;
        Ok(Self { out, zone: calendar.zone().clone(), is_wrds })
    }

    pub fn write(&mut self, symbol: &str, time: Timestamp, price: f64) -> io::Result<()> {
        // Nine digits are far below any model's noise, and keep the file short.
        let unit = 10f64.powi(8 - price.log10().floor() as i32);
        let (time, price) = (time.in_zone(&self.zone), (price * unit).round() / unit);
        if self.is_wrds {
            let (date, clock) = (time.civil().date(), time.civil().time());
            writeln!(self.out, "{date},{clock:.3},N,{symbol},,,100,{price},00")
        } else {
            writeln!(self.out, "{time},{symbol},{price}")
        }
    }

    pub fn into_inner(self) -> W {
        self.out
    }
}
