//! An instrument's bars, as `day_chart.js` takes them.

use serde::Serialize;

use crate::market::LocalTime;
use crate::monitor::Bar;

/// After this many points without a tick, the line stops until the next one.
const MOST_CARRIED: usize = 5;
/// A day of more bars is thinned to the largest of every two, four and so on.
const MOST_POINTS: usize = 3000;

/// A bar in little room. It serialises as one of `/api/bars`, where NaN becomes `null`.
#[derive(Clone, Copy, Serialize)]
pub struct Point {
    pub time: LocalTime,
    pub price: f64,
    #[serde(rename = "return")]
    pub log_return: f64,
    /// NaN stands for none in both.
    pub sigma: f64,
    pub volatility: f32,
    #[serde(skip)]
    pub has_tick: bool,
}

/// The points of one chart, thinned as they come.
#[derive(Default)]
pub struct DayBars {
    points: Vec<Point>,
    /// How often the points have been halved, and the bars that the last one stands for.
    halvings: u32,
    in_last_point: usize,
    seconds: u32,
    bound: f32,
}

/// Its `Columns` have a figure for each point.
#[derive(Serialize)]
pub struct Chart<Columns = PlainColumns> {
    seconds: u32,
    /// The least size of a jump, in sigmas.
    bound: f32,
    /// Points further apart than this many seconds are not joined.
    reach: u32,
    /// The index from which each offset from UTC holds, and that offset in seconds.
    clocks: Vec<(usize, i32)>,
    #[serde(flatten)]
    columns: Columns,
}

/// Times are seconds on the market's clock, returns and sigmas are basis points, and volatility is percent a year.
#[derive(Serialize)]
pub struct PlainColumns {
    times: Vec<i64>,
    prices: Vec<f64>,
    returns: Vec<f64>,
    sigmas: Vec<f64>,
    volatility: Vec<f64>,
}

/// To so many significant digits, which is all that a page shows and a third of the text.
pub fn rounded(number: f64, digits: usize) -> f64 {
    format!("{number:.*e}", digits - 1).parse().unwrap_or(number)
}

impl From<&Bar> for Point {
    fn from(bar: &Bar) -> Self {
        Self {
            time: bar.time,
            price: bar.price,
            log_return: bar.log_return,
            sigma: bar.sigma.unwrap_or(f64::NAN),
            volatility: bar.context.volatility.unwrap_or(f32::NAN),
            has_tick: bar.context.has_tick,
        }
    }
}

impl Point {
    /// Of two bars, the one that a thinned chart keeps.
    fn or_larger(self, other: Self) -> Self {
        let size = |point: Self| (point.has_tick, point.log_return.abs());
        if size(other) >= size(self) { other } else { self }
    }
}

impl DayBars {
    /// Of bars that are `seconds` long, and are jumps from `bound` sigmas on.
    pub fn new(seconds: u32, bound: f32, points: impl IntoIterator<Item = Point>) -> Self {
        let mut bars = Self { seconds, bound, ..Self::default() };
        points.into_iter().for_each(|point| bars.push(point));
        bars
    }

    pub fn add(&mut self, bar: &Bar) {
        (self.seconds, self.bound) = (bar.context.length.seconds(), bar.context.least_sigmas);
        self.push(bar.into());
    }

    pub fn last(&self) -> Option<&Point> {
        self.points.last()
    }

    fn push(&mut self, point: Point) {
        if let Some(last) =
            self.points.last_mut().filter(|_| self.in_last_point < 1 << self.halvings)
        {
            (*last, self.in_last_point) = (last.or_larger(point), self.in_last_point + 1);
            return;
        }
        if self.points.len() == MOST_POINTS {
            let pairs = self.points.as_chunks().0.iter();
            self.points = pairs.map(|&[first, second]| first.or_larger(second)).collect();
            self.halvings += 1;
        }
        self.points.push(point);
        self.in_last_point = 1;
    }

    pub fn chart(&self) -> Chart {
        self.chart_with(|points| {
            let column = |figure: fn(&Point) -> f64| {
                points.iter().map(|it| rounded(figure(it), 3)).collect()
            };
            PlainColumns {
                times: points.iter().map(|point| point.time.wall_seconds()).collect(),
                prices: points.iter().map(|point| rounded(point.price, 9)).collect(),
                returns: column(|point| 1e4 * point.log_return),
                sigmas: column(|point| 1e4 * point.sigma),
                volatility: column(|point| 100.0 * f64::from(point.volatility)),
            }
        })
    }

    pub fn chart_with<Columns>(&self, columns: impl FnOnce(&[Point]) -> Columns) -> Chart<Columns> {
        let mut carried = 0;
        let is_drawn = |point: &Point| {
            carried = if point.has_tick { 0 } else { carried + 1 };
            carried <= MOST_CARRIED
        };
        // The bars that fill an outage come after the live ones that followed it.
        let mut points = self.points.clone();
        points.sort_by_key(|point| point.time.instant());
        points.retain(is_drawn);
        let mut clocks: Vec<_> =
            points.iter().map(|it| it.time.offset_seconds()).enumerate().collect();
        clocks.dedup_by_key(|(_, offset)| *offset);
        let reach = ((2 << self.halvings) - 1) * self.seconds;
        Chart { seconds: self.seconds, bound: self.bound, reach, clocks, columns: columns(&points) }
    }
}
