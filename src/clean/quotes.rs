//! Turns the quotes of several venues into one mid price.

use super::DropReason;
use crate::market::Quote;

/// The US has under twenty. The limit keeps a column that is not a venue from slowing every quote.
const MOST_VENUES: usize = 64;

/// Each venue's standing quote, with an empty bid as 0 and an empty ask as infinity.
#[derive(Clone, Debug, Default)]
pub(crate) struct QuoteBook {
    pub standing: Vec<Quote>,
    pub usual_spread: Option<f64>,
}

impl QuoteBook {
    pub fn withdraw(&mut self, venue: u32) {
        self.standing.retain(|quote| quote.venue != venue);
    }

    /// The price that this quote shows, given the `last` price that was accepted.
    pub fn on_quote(&mut self, mut quote: Quote, last: Option<f64>) -> Result<f64, DropReason> {
        if quote.ask == 0.0 {
            quote.ask = f64::INFINITY;
        }
        if quote.bid > quote.ask {
            return Err(DropReason::Crossed);
        }
        let (bid, ask) = self.best_with(quote);
        if bid == 0.0 || ask == f64::INFINITY {
            // At its limit a market has one side, which proves that the price has got there.
            let proven = last.map(|last| last.clamp(bid, ask));
            let is_own = |price: &f64| *price == quote.bid || *price == quote.ask;
            return proven.filter(is_own).ok_or(DropReason::OneSided);
        }
        if quote.bid < bid && quote.ask > ask {
            // It would repeat the best quote, and so confirm that quote even if it is bad.
            return Err(DropReason::BehindBest);
        }
        let mid = bid.midpoint(ask);
        if self.is_usual(ask - bid, mid) {
            return Ok(mid);
        }
        // A wide quote proves only that the price is somewhere inside it.
        match last {
            Some(last) if last < bid => Ok(bid),
            Some(last) if last > ask => Ok(ask),
            _ => Err(DropReason::WideSpread),
        }
    }

    /// Stores `quote` and gives the best bid and ask. What it crosses is stale, and is emptied.
    fn best_with(&mut self, quote: Quote) -> (f64, f64) {
        self.withdraw(quote.venue);
        if self.standing.len() == MOST_VENUES {
            self.standing.remove(0);
        }
        let (mut bid, mut ask) = (quote.bid, quote.ask);
        for other in &mut self.standing {
            if other.bid > quote.ask {
                other.bid = 0.0;
            }
            if other.ask < quote.bid {
                other.ask = f64::INFINITY;
            }
            (bid, ask) = (bid.max(other.bid), ask.min(other.ask));
        }
        self.standing.push(quote);
        (bid, ask)
    }

    /// The usual spread falls quickly and rises slowly, so a run of wide quotes stays wide.
    fn is_usual(&mut self, spread: f64, mid: f64) -> bool {
        let usual = self.usual_spread.get_or_insert(0.001 * mid);
        let limit = (4.0 * *usual).max(0.0005 * mid);
        let gain = if spread > *usual { 1.0 / 64.0 } else { 1.0 / 4.0 };
        *usual += gain * (spread.min(limit) - *usual);
        spread <= limit
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn price(
        book: &mut QuoteBook,
        venue: char,
        bid: f64,
        ask: f64,
        last: Option<f64>,
    ) -> Result<f64, DropReason> {
        book.on_quote(Quote { venue: venue.into(), bid, ask }, last)
            .map(|p| (p * 1e6).round() / 1e6)
    }

    #[test]
    fn a_worked_book_gives_the_reference_prices() {
        let book = &mut QuoteBook::default();
        assert_eq!(price(book, 'J', 95.0, 101.0, None), Err(DropReason::WideSpread));
        assert_eq!(price(book, 'N', 99.98, 100.02, None), Ok(100.0));
        assert_eq!(price(book, 'K', 99.9, 100.1, Some(100.0)), Err(DropReason::BehindBest));
        assert_eq!(price(book, 'K', 100.5, 100.54, Some(100.0)), Ok(100.52));
        assert_eq!(price(book, 'K', 101.0, 103.0, Some(100.52)), Ok(101.0));
    }

    #[test]
    fn a_mid_needs_both_sides_in_order() {
        let book = &mut QuoteBook::default();
        assert_eq!(price(book, 'N', 100.02, 99.98, None), Err(DropReason::Crossed));
        assert_eq!(price(book, 'N', 99.98, 0.0, None), Err(DropReason::OneSided));
        assert_eq!(price(book, 'K', 0.0, 100.02, None), Ok(100.0));
        book.withdraw('N'.into());
        assert_eq!(price(book, 'K', 0.0, 100.02, None), Err(DropReason::OneSided));
    }
}
