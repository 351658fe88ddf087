//! Prints when some markets trade, by the crate `exchange-hours`. `renew.py` builds and runs it.
//!
//! It takes two Unix times and the names of markets. Each line has a name, a start and an end.

use exchange_hours::{calendar_for_exchange, calendar_for_market_hours_key};

/// Every opening and close is at a multiple of five minutes.
const STEP: usize = 300;

fn main() {
    let mut arguments = std::env::args().skip(1);
    let [from, to] = [(); 2].map(|()| arguments.next().unwrap().parse::<i64>().unwrap());
    for name in arguments {
        let futures = name.parse().ok().map(calendar_for_market_hours_key);
        let stocks = name.parse().ok().map(calendar_for_exchange);
        let is_open = |second| {
            let time = chrono::DateTime::from_timestamp(second, 0).unwrap();
            // Outside their regular hours, stock markets hold auctions, while futures trade on.
            let answer = futures.map(|it| it.is_open(time));
            answer.unwrap_or_else(|| stocks.unwrap().is_open_regular(time)).unwrap_or(false)
        };
        let open: Vec<i64> = (from..to).step_by(STEP).filter(|it| is_open(*it)).collect();
        for run in open.chunk_by(|a, b| a + STEP as i64 == *b) {
            println!("{name} {} {}", run[0], run[run.len() - 1] + STEP as i64);
        }
    }
}
