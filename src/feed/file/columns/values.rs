//! An Arrow array's values as numbers, times or text.

use std::io::Write;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float32Type, Float64Type};
use arrow_array::{
    Array, ArrayRef, ArrowNativeTypeOp, ArrowPrimitiveType, PrimitiveArray, StringViewArray,
    downcast_primitive_array,
};
use arrow_schema::{DataType, TimeUnit};
use jiff::tz::Offset;

use crate::market::{DAY, MILLISECOND, Nanos, SECOND, Timestamp};

/// No symbol, time or list of conditions is longer, and a cell of any size may be there.
const LONGEST_CELL: usize = 200;

type Printer<'a> = Box<dyn Fn(usize, &mut Vec<u8>) + 'a>;

/// Of integers, and of what is stored as one.
pub fn integers(array: &dyn Array) -> Option<Vec<Option<i64>>> {
    fn all<T: ArrowPrimitiveType>(array: &PrimitiveArray<T>) -> Vec<Option<i64>> {
        match array.null_count() {
            0 => array.values().iter().map(|value| whole(*value)).collect(),
            _ => array.iter().map(|value| whole(value?)).collect(),
        }
    }
    fn whole(value: impl ArrowNativeTypeOp) -> Option<i64> {
        value.to_i64()
    }
    downcast_primitive_array!(array => Some(all(array)), _ => None)
}

/// With NaN where there is none.
pub fn numbers(array: &dyn Array) -> Option<Vec<f64>> {
    let all = |values: &mut dyn Iterator<Item = Option<f64>>| {
        values.map(|it| it.unwrap_or(f64::NAN)).collect()
    };
    let scaled = |whole: f64, scale: i8| whole / 10f64.powi(scale.into());
    Some(match *array.data_type() {
        DataType::Float64 if array.null_count() == 0 => {
            array.as_primitive::<Float64Type>().values().to_vec()
        }
        DataType::Float64 => all(&mut array.as_primitive::<Float64Type>().iter()),
        // 158.3 in single precision stands for 158.3, and not for 158.300003.
        DataType::Float32 => {
            let widen = |single: f32| fast_float2::parse(zmij::Buffer::new().format(single)).ok();
            all(&mut array.as_primitive::<Float32Type>().iter().map(|it| widen(it?)))
        }
        DataType::Decimal128(_, scale) => {
            let read =
                |whole: i128| match whole.unsigned_abs() < 1 << 53 && (0..=22).contains(&scale) {
                    true => Some(scaled(whole as f64, scale)),
                    false => format!("{whole}e{}", -i16::from(scale)).parse().ok(),
                };
            all(&mut array.as_primitive::<Decimal128Type>().iter().map(|it| read(it?)))
        }
        DataType::Decimal32(_, scale) | DataType::Decimal64(_, scale) => {
            all(&mut integers(array)?.into_iter().map(|it| Some(scaled(it? as f64, scale))))
        }
        ref other if other.is_integer() => {
            all(&mut integers(array)?.into_iter().map(|it| Some(it? as f64)))
        }
        _ => return None,
    })
}

/// Of a date, a time of day or a timestamp: the nanoseconds since its zero.
pub fn nanoseconds(array: &dyn Array) -> Option<Vec<Option<Nanos>>> {
    let unit = match array.data_type() {
        DataType::Date32 => DAY,
        DataType::Date64 => MILLISECOND,
        DataType::Timestamp(unit, _) | DataType::Time32(unit) | DataType::Time64(unit) => {
            match unit {
                TimeUnit::Second => SECOND,
                TimeUnit::Millisecond => MILLISECOND,
                TimeUnit::Microsecond => 1000,
                TimeUnit::Nanosecond => 1,
            }
        }
        _ => return None,
    };
    let counts = integers(array)?;
    Some(if unit == 1 {
        counts
    } else {
        counts.into_iter().map(|count| count?.checked_mul(unit)).collect()
    })
}

/// A column's cells as text, with nothing for a missing value.
pub enum Texts {
    /// With where each cell starts, and then where the last one ends.
    Printed(Vec<u8>, Vec<usize>),
    /// They need no copy.
    Views(StringViewArray),
}

impl Texts {
    pub fn of(array: &ArrayRef) -> Self {
        if let Some(views) = array.as_string_view_opt().filter(|it| it.null_count() == 0) {
            return Self::Views(views.clone());
        }
        let (print, mut text) = (printer(array), Vec::new());
        let ends = (0..array.len()).map(|row| {
            print(row, &mut text);
            text.len()
        });
        let starts = [0].into_iter().chain(ends).collect();
        Self::Printed(text, starts)
    }

    #[inline]
    pub fn get(&self, row: usize) -> &[u8] {
        let cell = match self {
            Self::Printed(text, starts) => &text[starts[row]..starts[row + 1]],
            Self::Views(views) => views.value(row).as_bytes(),
        };
        cell.get(..LONGEST_CELL).unwrap_or(cell).trim_ascii()
    }

    /// For a short cell, a number that only the same text has. It is laid out as Arrow's views are.
    #[inline(always)]
    pub fn key(&self, row: usize) -> Option<u128> {
        const LONGEST_KEY: usize = 12;
        match self {
            Self::Views(views) => {
                Some(views.views()[row]).filter(|view| *view as u32 as usize <= LONGEST_KEY)
            }
            Self::Printed(..) => {
                let cell = Some(self.get(row)).filter(|cell| cell.len() <= LONGEST_KEY)?;
                Some(
                    cell.iter().rfold(0, |key, byte| key << 8 | u128::from(*byte)) << 32
                        | cell.len() as u128,
                )
            }
        }
    }
}

fn printer(array: &dyn Array) -> Printer<'_> {
    let print = value_printer(array).unwrap_or(Box::new(|_, _| {}));
    Box::new(move |row, text| {
        if array.is_valid(row) {
            print(row, text);
        }
    })
}

fn value_printer(array: &dyn Array) -> Option<Printer<'_>> {
    fn bytes<'a>(cell: impl Fn(usize) -> &'a [u8] + 'a) -> Printer<'a> {
        Box::new(move |row, text| {
            text.extend_from_slice(cell(row).get(..LONGEST_CELL).unwrap_or(cell(row)))
        })
    }
    /// The items are joined by commas.
    fn list<'a>(items: &'a dyn Array, range: impl Fn(usize) -> [usize; 2] + 'a) -> Printer<'a> {
        let print = printer(items);
        Box::new(move |row, text| {
            let [start, end] = range(row);
            for item in (start..end).take(20) {
                text.extend((item > start).then_some(b','));
                print(item, text);
            }
        })
    }
    Some(match array.data_type() {
        DataType::Utf8 => bytes(|row| array.as_string::<i32>().value(row).as_bytes()),
        DataType::LargeUtf8 => bytes(|row| array.as_string::<i64>().value(row).as_bytes()),
        DataType::Utf8View => bytes(|row| array.as_string_view().value(row).as_bytes()),
        DataType::Binary => bytes(|row| array.as_binary::<i32>().value(row)),
        DataType::LargeBinary => bytes(|row| array.as_binary::<i64>().value(row)),
        DataType::BinaryView => bytes(|row| array.as_binary_view().value(row)),
        DataType::FixedSizeBinary(_) => bytes(|row| array.as_fixed_size_binary().value(row)),
        DataType::Boolean => {
            bytes(|row| if array.as_boolean().value(row) { b"true" } else { b"false" })
        }
        DataType::Dictionary(..) => {
            let dictionary =
                Some(array.as_any_dictionary()).filter(|it| !it.values().is_empty())?;
            let (keys, print) = (dictionary.normalized_keys(), printer(dictionary.values()));
            Box::new(move |row, text| print(keys[row], text))
        }
        DataType::List(_) => {
            let (all, ends) = (array.as_list::<i32>(), array.as_list::<i32>().value_offsets());
            list(all.values(), move |row| [ends[row], ends[row + 1]].map(|it| it as usize))
        }
        DataType::LargeList(_) => {
            let (all, ends) = (array.as_list::<i64>(), array.as_list::<i64>().value_offsets());
            list(all.values(), move |row| [ends[row], ends[row + 1]].map(|it| it as usize))
        }
        kind if kind.is_integer() || matches!(kind, DataType::Duration(_)) => {
            let all = integers(array)?;
            Box::new(move |row, text| {
                all[row].iter().for_each(|it| text.extend(itoa::Buffer::new().format(*it).bytes()))
            })
        }
        kind if kind.is_numeric() => {
            let all = numbers(array)?;
            Box::new(move |row, text| text.extend(zmij::Buffer::new().format(all[row]).bytes()))
        }
        kind => {
            let all = nanoseconds(array)?;
            Box::new(move |row, text| all[row].iter().for_each(|it| print_time(*it, kind, text)))
        }
    })
}

fn print_time(nanos: Nanos, kind: &DataType, text: &mut Vec<u8>) {
    let civil = Offset::UTC.to_datetime(Timestamp::from_nanos(nanos).into());
    // Writing to memory cannot fail.
    _ = match kind {
        DataType::Timestamp(_, Some(_)) => write!(text, "{civil}Z"),
        DataType::Timestamp(_, None) => write!(text, "{civil}"),
        DataType::Date32 | DataType::Date64 => write!(text, "{}", civil.date()),
        _ => write!(text, "{}", civil.time()),
    };
}
