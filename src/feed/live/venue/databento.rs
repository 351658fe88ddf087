//! Databento's live gateway, through its own client: <https://databento.com/docs/api-live>.

use std::collections::HashMap;

use databento::live::Subscription;
use databento::{Error, LiveClient};
use dbn::{
    ErrorCode, ErrorMsg, RecordEnum, RecordHeader, SType, Schema, StatusAction, SystemCode,
    UNDEF_PRICE,
};
use secrecy::ExposeSecret;
use time::OffsetDateTime;

use super::wire;
use super::{Control, Kind, Listener, Market, Said, TickId, Venue, has_both_cases, quote, trade};
use crate::feed::live::history::{Ask, BarApi, Query};
use crate::feed::live::transport::End;
use crate::feed::live::{FeedSpec, Price};
use crate::market::{Calendar, DAY, TickBody, Timestamp};
use crate::metrics::Fault;
use crate::monitor::FetchedBar;

/// The shortest that it offers. It is sent only after so long without a record.
const HEARTBEAT: std::time::Duration = std::time::Duration::from_secs(5);

pub const KIND: Kind = Kind {
    calendar: Calendar::nyse,
    key_variables: &[&["DATABENTO_API_KEY"]],
    example: Some("ES.v.0"),
    keeps_case: has_both_cases,
    has_heartbeats: true,
    history: Some(BarApi {
        usual_url: "",
        other_hosts: &[],
        bars_a_page: 1440,
        reach: DAY,
        // Each request is a connection, of which a team may have ten.
        pause: |_| 1000,
        ask: Ask::Gateway,
    }),
    ..Kind::plain("databento", |_| Box::<Databento>::default())
};

/// As in `ES.v.0`: a root, a rule and a rank.
fn is_continuous(symbol: &str) -> bool {
    matches!(symbol.split('.').collect::<Vec<_>>()[..], [_, "c" | "v" | "n", rank] if rank.parse::<u8>().is_ok())
}

pub struct Gateway {
    client: LiveClient,
    ticks: Schema,
    has_started: bool,
}

impl Gateway {
    /// A new client each time, as its own reconnect would dial the old address.
    pub async fn connect(place: &str, spec: &FeedSpec) -> Result<Self, End> {
        // The client would log any other key in full.
        let key = spec
            .secrets
            .first()
            .map(ExposeSecret::expose_secret)
            .filter(|key| key.len() == 32 && key.is_ascii());
        let key = key.ok_or(End::Fatal("a Databento key has 32 ASCII characters".to_owned()))?;
        let connect = async {
            let builder =
                LiveClient::builder().heartbeat_interval(HEARTBEAT.try_into().unwrap_or_default());
            builder.addr(place).await?.key(key)?.dataset(&spec.dataset).build().await
        };
        let client = connect.await.map_err(|error| match error {
            // Without a text, the gateway has only hung up.
            Error::Auth(words) if !words.is_empty() && !words.contains("limit") => {
                End::Fatal(format!("Databento says: {words}; check the key and the dataset"))
            }
            error => End::lost(Fault::Connect, error),
        })?;
        Ok(Self {
            client,
            ticks: if spec.price == Price::Trade { Schema::Trades } else { Schema::Mbp1 },
            has_started: false,
        })
    }

    /// All the minute bars that it keeps of a symbol. It refuses a start that is before those.
    pub async fn replay_bars(query: &Query<'_>) -> Result<Vec<FetchedBar>, End> {
        let (mut gateway, mut bars) =
            (Self::connect(query.base.authority(), query.spec).await?, Vec::new());
        let kind = if is_continuous(query.symbol) { SType::Continuous } else { SType::RawSymbol };
        let wanted =
            Subscription::builder().symbols(query.symbol).schema(Schema::Ohlcv1M).stype_in(kind);
        gateway
            .client
            .subscribe(wanted.start(OffsetDateTime::UNIX_EPOCH).build())
            .await
            .map_err(disconnected)?;
        gateway.client.start().await.map_err(disconnected)?;
        loop {
            match *gateway.next().await? {
                RecordEnum::Ohlcv(it) => bars.push(FetchedBar {
                    start: time_of(&it.hd),
                    open: price(it.open),
                    close: price(it.close),
                    is_news: false,
                }),
                RecordEnum::System(it) if matches!(it.code(), Ok(SystemCode::ReplayCompleted)) => {
                    return Ok(bars);
                }
                RecordEnum::Error(it) => {
                    return Err(End::Fatal(format!(
                        "Databento says: {}",
                        it.err().unwrap_or_default()
                    )));
                }
                _ => {}
            }
        }
    }

    /// Takes a symbol to a line.
    pub async fn subscribe(&mut self, symbols: &str) -> Result<(), End> {
        let (continuous, raw): (Vec<&str>, Vec<&str>) =
            symbols.lines().partition(|symbol| is_continuous(symbol));
        for (kind, symbols) in [(SType::Continuous, continuous), (SType::RawSymbol, raw)] {
            for schema in [self.ticks, Schema::Status].into_iter().filter(|_| !symbols.is_empty()) {
                let wanted = Subscription::builder()
                    .symbols(symbols.clone())
                    .schema(schema)
                    .stype_in(kind)
                    .build();
                self.client.subscribe(wanted).await.map_err(disconnected)?;
            }
        }
        if !std::mem::replace(&mut self.has_started, true) {
            self.client.start().await.map_err(disconnected)?;
        }
        Ok(())
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Result<Box<RecordEnum>, End> {
        loop {
            let record = self.client.next_record().await.map_err(disconnected)?;
            let record =
                record.ok_or_else(|| End::lost(Fault::Disconnect, "closed by the server"))?;
            if let Ok(known) = record.as_enum() {
                return Ok(Box::new(known.to_owned()));
            }
        }
    }
}

fn disconnected(error: Error) -> End {
    End::lost(Fault::Disconnect, error)
}

#[derive(Default)]
struct Databento {
    asked: Vec<String>,
    /// Several symbols can stand for one instrument.
    symbols: HashMap<u32, Vec<String>>,
    was_open: bool,
}

impl Venue for Databento {
    /// A continuous symbol cannot be turned off. The session passes over those that are no longer wanted.
    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        self.asked.extend(symbols.iter().filter(|_| is_on).cloned());
        is_on.then(|| symbols.join("\n")).into_iter().collect()
    }

    fn decode(&mut self, _: &[u8], _: &mut Listener<'_>) {}

    /// Only a new subscription gets a continuous symbol's next contract.
    fn needs_renewing(&mut self, is_market_open: bool) -> bool {
        let has_closed = std::mem::replace(&mut self.was_open, is_market_open) && !is_market_open;
        has_closed && self.asked.iter().any(|symbol| is_continuous(symbol))
    }

    fn read_record(&mut self, record: &RecordEnum, out: &mut Listener<'_>) {
        match record {
            RecordEnum::Trade(it) => self.on_tick(&it.hd, trade(price(it.price)), out),
            RecordEnum::Mbp1(it) => self.on_tick(
                &it.hd,
                quote(price(it.levels[0].bid_px), price(it.levels[0].ask_px)),
                out,
            ),
            RecordEnum::Status(it) => {
                if let Ok(StatusAction::Halt | StatusAction::Pause | StatusAction::Suspend) =
                    it.action()
                {
                    self.symbols_of(&it.hd)
                        .for_each(|symbol| out(Said::Market(Market::Halt(Some(symbol)))));
                }
            }
            RecordEnum::SymbolMapping(it) => {
                let (symbol, number) =
                    (it.stype_in_symbol().unwrap_or_default(), it.hd.instrument_id);
                self.symbols
                    .values_mut()
                    .for_each(|symbols| symbols.retain(|known| known != symbol));
                self.symbols.entry(number).or_default().push(symbol.to_owned());
                // A stock's number changes from day to day.
                if is_continuous(symbol) {
                    out(Said::Market(Market::Contract { symbol, number }));
                }
            }
            // Its time closes the bars of a quiet market.
            RecordEnum::System(it) if matches!(it.code(), Ok(SystemCode::Heartbeat)) => {
                out(Said::Market(Market::Heartbeat {
                    symbol: "",
                    latest_id: None,
                    time: time_of(&it.hd),
                }));
            }
            RecordEnum::Error(it) => out(self.on_error(it)),
            _ => {}
        }
    }
}

fn price(fixed: i64) -> f64 {
    if fixed == UNDEF_PRICE { 0.0 } else { fixed as f64 / 1e9 }
}

fn time_of(header: &RecordHeader) -> Timestamp {
    Timestamp::from_nanos(header.ts_event.try_into().unwrap_or(i64::MAX))
}

impl Databento {
    fn symbols_of(&self, header: &RecordHeader) -> impl Iterator<Item = &str> {
        self.symbols.get(&header.instrument_id).into_iter().flatten().map(String::as_str)
    }

    fn on_tick(&self, header: &RecordHeader, body: TickBody, out: &mut Listener<'_>) {
        self.symbols_of(header)
            .for_each(|symbol| out(Said::tick(symbol, Some(time_of(header)), body, TickId::None)));
    }

    fn on_error(&self, error: &ErrorMsg) -> Said<'static> {
        let message = error.err().unwrap_or_default();
        let words = format!("Databento says: {message}");
        match error.code() {
            Ok(
                ErrorCode::AuthFailed
                | ErrorCode::ApiKeyDeactivated
                | ErrorCode::InvalidSubscription,
            ) => Said::fatal(words),
            Ok(ErrorCode::SymbolResolutionFailed) => {
                match self.asked.iter().find(|symbol| wire::names(message, symbol)) {
                    Some(symbol) => Said::refused(symbol, words),
                    None => Said::Control(Control::Declined { words, fails_request: false }),
                }
            }
            Ok(ErrorCode::SkippedRecordsAfterSlowReading) => Said::Market(Market::Lost),
            _ => Said::reconnect(words, 0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_continuous_symbol_is_subscribed_anew_and_once_at_each_close() {
        for (symbol, expected) in [("ES.v.0", &[3, 6][..]), ("ESU4", &[])] {
            let mut venue = Databento::default();
            venue.requests(true, &[symbol.to_owned()]);
            let is_open = [false, true, true, false, false, true, false];
            let renewed = (0..is_open.len()).filter(|at| venue.needs_renewing(is_open[*at]));
            assert_eq!(renewed.collect::<Vec<_>>(), expected);
        }
    }
}
