use serde_json::{Value, json};

use super::browser::Browser;
use super::*;
use crate::support::*;

fn page_in(desk: &Desk) -> String {
    format!("file://{}", desk.path("out/report.html").display())
}

fn replayed(desk: &Desk, rows: &str, flags: &str) -> Ran {
    desk.write("in.csv", format!("time,symbol,price\n{rows}"))
        .run(format!("replay in.csv --out out {flags}").trim())
        .ok()
}

fn data_in(desk: &Desk) -> Value {
    let page = text_of(desk.path("out/report.html"));
    assert!(page.len() < 20_000_000);
    serde_json::from_str(
        page.split_once("id=\"data\">").unwrap().1.split_once("</script>").unwrap().0,
    )
    .unwrap()
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_report_charts_each_day_with_the_figures_of_its_tables() {
    let desk = Desk::new();
    let text = text_of(SAMPLE).replace("SIM2", MARKUP);
    let is_halted = |row: &&str| row.starts_with("2024-03-20,14:1") && row.contains("SIM1");
    let text: String =
        text.lines().filter(|row| !is_halted(row)).map(|row| format!("{row}\n")).collect();
    desk.write("in.csv", text)
        .run("replay in.csv --out out --tests lm_periodic")
        .ends(0, "report.html");
    let browser = Browser::open(&page_in(&desk));

    assert_eq!(browser.text("#day-title"), format!("{MARKUP} on 2024-03-20"));
    assert!(browser.text("#rarest li:first-child").contains("2024-03-20 11:46 UTC−4"));
    browser.shows("#together-words", "cannot be told from 2 instruments");
    browser.click("#moves tbody tr:nth-child(2) td:nth-child(2)");
    browser.shows("#day-title", "SIM1 on 2024-03-20");
    browser.shows("#tests", "finds a jump");
    browser.shows("#tests", "too large for the volatility of a long window before it");
    browser.shows("#tests", "too large for its time of day");
    browser.shows("#notes", "WRDS TAQ");
    browser.shows("#rows", "the next tick went back");
    browser.shows("#tricity-answer", "Tricity is about one instrument");
    let ticks = browser.text("#chart .xtick text");
    assert!(
        ticks.contains("10:00UTC−4") && ticks.contains("15:00") && !ticks.contains("23:00"),
        "{ticks}"
    );
    let before_break =
        "(line => line.text[line.x.indexOf(null) - 1])(document.getElementById('chart').data[0])";
    assert!(browser.evaluate(before_break).as_str().unwrap().starts_with("14:15 UTC−4"));

    let bars = table(desk.path("out/bars.csv"));
    let bar = bars
        .iter()
        .find(|it| it["symbol"] == "SIM1" && it["time"] == "2024-03-20T12:56:00-04:00")
        .unwrap();
    let drawn = browser.evaluate(
        "(({data}) => [data[0], data.at(-2)].map(it => it.y[it.text.findLastIndex(text => text?.startsWith('12:56')) - (it.yaxis ? 1 : 0)]))(document.getElementById('chart'))",
    );
    assert_eq!(drawn[0], bar["price"]);
    assert_close(&drawn[1], 100.0 * number(&bar["return"]).exp_m1(), 1e-3);
    assert_close(
        &browser.evaluate("shownDay.bars.sigmas[205] / 1e4"),
        number(&bar["sigma"]),
        0.011,
    );

    browser.click("#calendar a:not(.jump)");
    browser.shows("#verdict", "no jump");
    browser.back();
    browser.shows("#day-title", "SIM1 on 2024-03-20");
    browser.go(&format!("{}#symbol=NOPE", page_in(&desk)));
    browser.shows("#verdict", "no instrument called NOPE");
    browser.back();
    browser.shows("#day-title", "SIM1");
    browser.fits_a_phone();
    assert_eq!(browser.evaluate("document.images.length"), 0);
    browser.has_kept_to(&page_in(&desk));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_report_opens_a_market_shock_prints_and_saves_its_tables() {
    let (desk, mut names) = (Desk::new(), symbols(12));
    names[0] = "=1+1".to_owned();
    desk.write("releases.csv", "time,name\n2024-07-10T16:30:00Z,Payrolls\n");
    replayed(&desk, &market(&names, 0..7200, 5, falls), "--releases releases.csv");
    let browser = Browser::open(&page_in(&desk));
    browser.shows("#rarest li:first-child", "=1+1 fell 8.0");
    browser.shows("#together .release", "Payrolls");
    browser.click("#together a");
    browser.shows("#members-words", "9 of 12 instruments moved together, by a median −1.0");
    assert_eq!(browser.text("#member-list td.symbol").split('|').count(), 9);
    assert!(browser.tab_stops() <= 36, "{}", browser.tab_stops());

    browser.command(
        "Browser.setDownloadBehavior",
        json!({"behavior": "allow", "downloadPath": desk.path("")}),
    );
    browser.click("#moves button");
    let saved = eventually(|| std::fs::read_to_string(desk.path("jumpwatch-moves.csv")).ok());
    assert!(
        saved.lines().nth(1).unwrap().starts_with("2024-07-10T16:01:00+00:00,'=1+1,shock,,-8.0"),
        "{saved}"
    );

    browser.command(
        "Emulation.setEmulatedMedia",
        json!({"features": [{"name": "prefers-color-scheme", "value": "dark"}]}),
    );
    browser.evaluate("addEventListener('beforeprint', () => window.printed = document.getElementById('chart').layout)");
    assert!(browser.command("Page.printToPDF", json!({}))["data"].as_str().unwrap().len() > 10_000);
    assert_eq!(
        browser.evaluate("[printed.width < 700, printed.font.color]"),
        json!([true, "#5b6676"])
    );
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_report_gives_the_jump_share_by_year_and_counts_undecided_days() {
    let desk = Desk::new();
    desk.run("simulate --instruments 2 --days 60 --start 2023-11-15 --interval 1m --ticks all.csv")
        .ok();
    let rows = text_of(desk.path("all.csv"));
    let is_kept =
        |row: &&str| !row.contains("2023-12-05") || row.contains(",09:") || row.contains("T09:");
    desk.write("in.csv", Vec::from_iter(rows.lines().filter(is_kept)).join("\n"))
        .run("replay in.csv --out out")
        .ok();
    let browser = Browser::open(&format!("{}#scope=all", page_in(&desk)));
    let days = table(desk.path("out/days.csv"));
    for (row, year) in ["2023", "2024", ""].into_iter().enumerate() {
        let own = Vec::from_iter(
            days.iter().filter(|day| day["date"].as_str().unwrap().starts_with(year)),
        );
        let with = |verdict: &str| own.iter().filter(|day| day["verdict"] == verdict).count();
        let decided = own.iter().filter(|day| day["verdict"] != "undecided");
        let [continuous, jumps] = ["continuous_rv_5m", "jump_rv_5m"]
            .map(|key| decided.clone().map(|day| number(&day[key])).sum::<f64>());
        let cells = browser.text(&format!("#shares tbody tr:nth-child({}) td.number", row + 1));
        let (counts, share) = cells.rsplit_once('|').unwrap();
        assert_eq!(
            counts,
            format!("{}|{}|{}|{}", own.len(), with("jump"), with("no_jump"), with("undecided"))
        );
        assert!(
            (share.trim_end_matches('%').parse::<f64>().unwrap()
                - 100.0 * jumps / (continuous + jumps))
                .abs()
                < 0.1
        );
        assert!(year == "2024" || with("undecided") > 0);
    }
    browser.shows("#variance", "Mean over instruments");
    browser.shows("#variance .legendtext", "Undecided day");
    browser.click("#scope a");
    browser.shows("#tricity-answer", "on which it could decide");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_hour_that_the_clocks_repeat_is_drawn_once_after_the_other() {
    let desk = Desk::new();
    // 3 November 2024, from 04:00 to 09:00 UTC.
    let start = 115 * DAY + 13 * 3600;
    replayed(
        &desk,
        &market(&symbols(1), start + 10..start + 5 * 3600, 10, |_, _| 100.0),
        "--calendar 24x7 --session 00:00-24:00 --tz America/New_York",
    );
    let browser = Browser::open(&page_in(&desk));
    let line = browser.evaluate("document.getElementById('chart').data[0]");
    let times = Vec::from_iter(line["x"].as_array().unwrap().iter().filter_map(Value::as_i64));
    assert!(times.len() == 300 && times.windows(2).all(|pair| pair[1] == pair[0] + 60));
    let labels = [89, 149]
        .map(|index| line["text"][index].as_str().unwrap().split("  ").next().unwrap().to_owned());
    assert_eq!(labels, ["01:30 UTC−4", "01:30 UTC−5"]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_report_beyond_its_size_keeps_the_rarest_and_says_how_to_get_the_rest() {
    let desk = Desk::new();
    desk.run("simulate --instruments 100 --days 60 --interval 1m --ticks in.csv").ok();
    let shocks = desk.run("replay in.csv --json --out out").ok().events("shock");
    let rarest = shocks
        .iter()
        .max_by(|a, b| number(&a["once_in_days"]).total_cmp(&number(&b["once_in_days"])))
        .unwrap();
    let kept = data_in(&desk)["days"].take();
    assert!(kept[0]["moves"].as_array().unwrap().iter().any(|it| it["id"] == rarest["id"]));

    let is_kept = |day: &Value| {
        kept.as_array()
            .unwrap()
            .iter()
            .any(|it| it["symbol"] == day["symbol"] && it["date"] == day["date"])
    };
    let missing = table(desk.path("out/days.csv")).into_iter().find(|day| !is_kept(day)).unwrap();
    let [symbol, date] = ["symbol", "date"].map(|key| missing[key].as_str().unwrap());
    let browser = Browser::open(&format!("{}#symbol={symbol}&date={date}", page_in(&desk)));
    browser.shows("#left-out", "of 6,000");
    desk.run(&format!("replay in.csv --out out {}", browser.text("#verdict code"))).ok();
    browser.reload();
    browser.shows("#verdict", "The day's verdict is");
}

#[test]
fn five_years_of_minutes_keep_every_day() {
    let desk = Desk::new();
    desk.run(
        "simulate --instruments 1 --days 1260 --start 2019-01-02 --interval 1m --ticks in.csv",
    )
    .ok();
    desk.run("replay in.csv --out out").ok();
    assert_eq!(data_in(&desk)["days"].as_array().unwrap().len(), 1260);
}

#[test]
fn from_and_to_give_the_events_that_the_whole_replay_has_on_those_dates() {
    let desk = Desk::new();
    desk.run("simulate --instruments 4 --days 12 --start 2024-03-04 --interval 10s --ticks in.csv")
        .ok();
    let is_within = |event: &Value| {
        let when = event["date"].as_str().or(event["time"].as_str());
        when.is_some_and(|it| ("2024-03-08".."2024-03-13").contains(&it))
    };
    let expected =
        Vec::from_iter(desk.run("replay in.csv --json").ok().lines().into_iter().filter(is_within));
    let ran = desk.run("replay in.csv --json --out out --from 2024-03-08 --to 2024-03-12").ok();
    assert_eq!(
        (&ran.lines()[..expected.len()], ran.lines().len()),
        (&expected[..], expected.len() + 1)
    );
    assert_eq!(
        (&ran.summary()["days"], table(desk.path("out/bars.csv")).len()),
        (&12.into(), 12 * 390)
    );
    assert_eq!(data_in(&desk)["days"].as_array().unwrap().len(), 12);

    desk.run("replay in.csv --from 2025-01-01")
        .ends(0, "no trading day from 2025-01-01 on; the input runs from 2024-03-04");
    desk.run("replay in.csv --from 2024-03-09 --to 2024-03-08").ends(2, "is after --to");
    desk.run("replay in.csv --to 2024-03-08 --state s.db --replace").ends(2, "cannot be used with");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_empirical_study_draws_its_plots_and_shows_a_symbol_as_text() {
    let desk = Desk::new();
    desk.write("in.csv", text_of(SAMPLE).replace("SIM2", MARKUP))
        .run("study empirical in.csv --out out")
        .ok();
    let page = format!("file://{}", desk.path("out/empirical.html").display());
    let browser = Browser::open(&page);
    browser.shows("#sections", "S and S' against the sampling interval");
    browser.shows("#sections", MARKUP);
    let plots = browser.evaluate("document.querySelectorAll('.study-plot').length");
    assert!(number(&plots) >= 10.0);
    assert_eq!(
        browser
            .evaluate("document.querySelectorAll('.study-plot:has(.scatterlayer .point)').length"),
        plots
    );
    browser.fits_a_phone();
}
