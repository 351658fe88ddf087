//! A batch's rows, with each column in the form that its role needs.

use arrow_schema::DataType;

use super::Batch;
use super::values::{self, Texts};
use crate::feed::file::table::{Layout, Record, TimeForm, TypedTime, epoch_unit};
use crate::market::Timestamp;

#[derive(Default)]
enum Column {
    #[default]
    Unused,
    Numbers(Vec<f64>),
    Texts(Texts),
}

pub struct Rows {
    columns: Vec<Column>,
    /// Empty where the times have to be read from text.
    times: Vec<Option<TypedTime>>,
}

#[derive(Clone, Copy)]
pub struct TypedRecord<'a>(&'a Rows, usize);

impl Rows {
    pub fn new(batch: &Batch, layout: &Layout) -> Self {
        let (times, [numbers, mut texts]) = (typed_times(batch, layout), layout.used_columns());
        texts.retain(|&it| times.is_none() || it != layout.time[0] && Some(it) != layout.date);
        let mut columns: Vec<Column> = layout.names.iter().map(|_| Column::Unused).collect();
        let roles =
            numbers.into_iter().map(|it| (it, true)).chain(texts.into_iter().map(|it| (it, false)));
        for (column, is_number) in roles {
            if let Some(Some(array)) = batch.columns.get(column) {
                let numbers = is_number.then(|| values::numbers(array)).flatten();
                columns[column] =
                    numbers.map_or_else(|| Column::Texts(Texts::of(array)), Column::Numbers);
            }
        }
        Self { columns, times: times.unwrap_or_default() }
    }

    /// The texts of a column that is read as such.
    pub fn texts(&self, column: usize) -> Option<&Texts> {
        if let Column::Texts(texts) = &self.columns[column] { Some(texts) } else { None }
    }

    #[inline]
    pub fn get(&self, row: usize) -> TypedRecord<'_> {
        TypedRecord(self, row)
    }
}

fn typed_times(batch: &Batch, layout: &Layout) -> Option<Vec<Option<TypedTime>>> {
    let array = |column: usize| batch.columns.get(column)?.as_ref();
    let (&[time], TimeForm::Plain) = (&layout.time[..], &layout.time_format.time) else {
        return None;
    };
    let (time, date) = (array(time)?, layout.date.map(array));
    let instant = |nanos| TypedTime::Instant(Timestamp::from_nanos(nanos));
    match (time.data_type(), date) {
        (DataType::Timestamp(_, zone), _) => {
            let all = values::nanoseconds(time)?;
            // Writers put a date of 1970 or earlier before a time that has none.
            let has_dates = all.iter().flatten().all(|it| epoch_unit(*it) == Some(1));
            let form = |nanos| if zone.is_some() { instant(nanos) } else { TypedTime::Wall(nanos) };
            has_dates.then(|| all.into_iter().map(|it| it.map(form)).collect())
        }
        (DataType::Time32(_) | DataType::Time64(_), Some(Some(date))) => {
            let is_date = matches!(date.data_type(), DataType::Date32 | DataType::Date64);
            let both = values::nanoseconds(date)
                .filter(|_| is_date)?
                .into_iter()
                .zip(values::nanoseconds(time)?);
            Some(both.map(|(date, time)| date?.checked_add(time?).map(TypedTime::Wall)).collect())
        }
        (kind, None) if kind.is_integer() => {
            let epoch = |count: i64| Some(instant(count * epoch_unit(count)?));
            values::integers(time)?.into_iter().map(|count| epoch(count?).map(Some)).collect()
        }
        _ => None,
    }
}

impl<'a> Record<'a> for TypedRecord<'a> {
    #[inline]
    fn text(self, column: usize) -> &'a [u8] {
        if let Column::Texts(texts) = &self.0.columns[column] { texts.get(self.1) } else { &[] }
    }

    #[inline]
    fn number(self, column: usize) -> Option<f64> {
        let Column::Numbers(numbers) = &self.0.columns[column] else { return None };
        Some(numbers[self.1]).filter(|number| !number.is_nan())
    }

    #[inline]
    fn time(self) -> Option<TypedTime> {
        *self.0.times.get(self.1)?
    }
}
