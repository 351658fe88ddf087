use std::io::Write;
use std::sync::{Mutex, mpsc};

use fantoccini::key::Key;

use super::browser::{Browser, free_port};
use super::*;
use crate::daemon::receiver::Receiver;
use crate::support::*;

fn page_of(daemon: &Daemon) -> String {
    format!("http://{}/", daemon.address())
}

fn lowest_and_highest(browser: &Browser) -> [f64; 2] {
    ["min", "max"].map(|end| {
        let prices = "document.getElementById('chart').data[0].y.filter(Boolean)";
        number(&browser.evaluate(&format!("Math.round(Math.{end}(...{prices}))")))
    })
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_live_page_follows_the_daemon_and_outlasts_it() {
    let (desk, arguments) =
        (Desk::new(), format!("run --feed stdin --listen 127.0.0.1:{}", free_port()));
    let mut daemon = Daemon::start(&desk, &arguments);
    daemon.write(&trades(0..390));
    let browser = Browser::open(&page_of(&daemon));
    browser.shows("#instruments", MARKUP);
    browser.shows("#instruments", "days old");
    browser.shows("#status", "days late");
    browser.shows("#together-words", "cannot be told from 2 instruments");
    browser.evaluate("window.isFirstLoad = true");

    daemon.write(&trades(390..410));
    browser.shows("#events", "Warning");
    daemon.write(&trades(410..500));
    browser.shows("#events", "Jump");
    assert_eq!(browser.text("#events td.symbol"), MARKUP, "a warning and its jump are one row");
    browser.shows("#events", "2024-07-10 15:07 UTC");
    browser.click("#instruments th:nth-child(3) a");
    browser.shows("#instruments th:nth-child(3)", "↓");
    browser.shows("#instruments tbody tr:first-child", "+1.99%");
    browser.click("#instruments th:nth-child(3) a");
    browser.shows("#instruments tbody tr:first-child", "CALM");

    browser.type_into("#search", "cal");
    browser.shows("#events", "No event matches");
    browser.press(Key::Enter);
    browser.shows("#day-title", "CALM on 2024-07-10");
    assert_eq!(lowest_and_highest(&browser), [7.0, 7.0]);
    assert_eq!(browser.evaluate("document.images.length"), 0);
    browser.has_kept_to(&page_of(&daemon));

    daemon.stop();
    browser.shows("#banner", "does not answer");
    assert!(!browser.text("#banner").contains("Error"));
    let _daemon = Daemon::start(&desk, &arguments);
    browser.shows("#status", "no tick yet");
    browser.shows("#instruments", "no tick since the start");
    browser.shows("#day-title", "CALM on 2024-07-10");
    assert_eq!(browser.evaluate("window.isFirstLoad"), true);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn with_500_instruments_cuts_and_a_restart_push_out_no_move() {
    let (desk, names) = (Desk::new(), symbols(500));
    let (send, batches) = mpsc::channel::<String>();
    let batches = Mutex::new(batches);
    // Each connection gets one batch, and is then cut.
    let server = tcp_server(move |_, mut stream| {
        _ = batches.lock().unwrap().recv().map(|rows| stream.write_all(rows.as_bytes()));
    });
    let arguments = format!(
        "run --feed tcp --url tcp://{server} --state s.db --listen 127.0.0.1:{}",
        free_port()
    );
    let daemon = Daemon::start(&desk, &arguments);
    send.send(market(&names, 0..6000, 12, falls)).unwrap();
    let browser = Browser::open(&page_of(&daemon));
    browser.shows("#rarest li:first-child", "S000 fell 8.00%");
    browser.go(&format!("{}#symbol=S000", page_of(&daemon)));
    for cut in 0..5 {
        send.send(market(&names, 6000 + 60 * cut..6060 + 60 * cut, 12, falls)).unwrap();
    }
    eventually(|| (daemon.events("gap").len() >= 2500).then_some(()));
    let jumps = daemon.events("jump").len();
    daemon.stop();
    let daemon = Daemon::start(&desk, &arguments);
    daemon.logs("listening on");
    browser.reload();

    browser.shows("#instruments", "The first 200 of 500");
    browser.shows("#instruments tbody tr:first-child", "S000");
    browser.shows("#events", "−8.00%");
    assert!(!browser.text("#events tbody").contains("Gap"));
    assert!(jumps >= 11 && daemon.api("events?type=jump").as_array().unwrap().len() == jumps);
    browser.shows("#chart .legendtext", "Shock|Jump");
    assert!(browser.tab_stops() <= 20, "{}", browser.tab_stops());
    browser.fits_a_phone();
    browser.click("#kind option[value=gaps]");
    browser.shows("#events", "over the outage");
    let newest = browser.text("#events td.symbol");
    browser.click("#pages a");
    eventually(|| (!browser.text("#events td.symbol").contains(&newest[..4])).then_some(()));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_address_holds_the_view_and_back_works() {
    let desk = Desk::new();
    let mut daemon = Daemon::start(&desk, "run --feed stdin");
    // Nine hours of the first day are more than 500 bars, and a second day follows.
    daemon.write(&market(&symbols(12), 0..12 * 3600, 12, falls));
    let (page, browser) = (page_of(&daemon), Browser::open(&page_of(&daemon)));
    browser.shows("#together-words", "The market moved together");
    browser.shows("#day-title", "on 2024-07-11");
    browser.shows("#rarest li:first-child", "S000 fell 8.00%");
    assert_ne!(browser.evaluate("document.querySelector('#rarest li').className"), "usual");
    browser.click("#rarest li:first-child a");
    browser.shows("#day-title", "S000 on 2024-07-10");
    assert_eq!(lowest_and_highest(&browser), [91.0, 100.0]);

    browser.drag("#chart .nsewdrag", [0.5, 0.8], 50);
    eventually(|| (lowest_and_highest(&browser) == [91.0, 91.0]).then_some(()));
    browser.reload();
    browser.shows("#unzoom", "whole day");
    assert_eq!(lowest_and_highest(&browser), [91.0, 91.0]);
    browser.back();
    eventually(|| (lowest_and_highest(&browser) == [91.0, 100.0]).then_some(()));

    browser.click("#together-words a");
    browser.shows("#members-words", "9 of 12 instruments moved together, by a median −1.0");
    assert_eq!(browser.text("#member-list td.symbol").split('|').count(), 9);
    browser.go(&format!("{page}#symbol=S011&date=2024-07-10"));
    browser.shows("#day-moves", "No shock and no jump");
    browser.go(&format!("{page}#symbol=NOPE"));
    browser.shows("#verdict", "no instrument called NOPE");
    assert_eq!(browser.text("#day-parts"), "");
    browser.back();
    browser.shows("#day-title", "S011 on 2024-07-10");
    browser.has_kept_to(&page);
    browser.go(&format!("{page}#symbol=S002&before=gone"));
    browser.shows("#events", "no longer stored");
    browser.shows("#day-title", "S002");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn focus_and_a_slow_click_survive_a_change_of_the_table() {
    let (desk, names) = (Desk::new(), symbols(5));
    let mut daemon = Daemon::start(&desk, "run --feed stdin");
    daemon.write(&market(&names, 0..10, 1, |number, _| 100.0 + number as f64 / 10.0));
    let browser = Browser::open(&format!("{}#sort=price", page_of(&daemon)));
    browser.shows("#instruments td.symbol", "S000|S001|S002|S003|S004");
    browser.evaluate("document.querySelector('#instruments td a').focus()");
    browser.press(Key::Down);
    daemon.write(&market(&names, 10..40, 1, |number, _| 100.0 - number as f64 / 10.0));
    browser.shows("#instruments td.symbol", "S004|S003|S002|S001|S000");
    assert_eq!(browser.evaluate("document.activeElement.textContent"), "S001");

    std::thread::scope(|scope| {
        scope.spawn(|| {
            std::thread::sleep(std::time::Duration::from_millis(1500));
            daemon.write(&market(&names, 40..70, 1, |number, _| 100.0 + number as f64 / 10.0));
        });
        browser.drag("#instruments td a", [0.5, 0.5], 4000);
    });
    browser.shows("#day-title", "S004");
    browser.shows("#instruments td.symbol", "S000|S001");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_header_has_the_worst_of_feeds_and_sinks_also_after_a_reload() {
    let (desk, pager) = (Desk::new(), Receiver::healthy());
    let mut daemon = configured(&desk, "[[feeds]]\nkind = 'stdin'\nstale_after = '3s'\n", "");
    let browser = Browser::open(&page_of(&daemon));
    let mut tick = |late: u64| {
        daemon.write(&format!(
            "{},A,100\n",
            jiff::Timestamp::now() - std::time::Duration::from_secs(late)
        ))
    };
    for (late, words) in [(900, "15 min late"), (0, "● live")] {
        eventually(|| {
            tick(late);
            browser.text("#status").contains(words).then_some(())
        });
    }
    browser.shows("#status", "✕ stdin: silent for");
    browser.reload();
    assert!(
        eventually(|| Some(browser.text("#status")).filter(|it| it != "Connecting…"))
            .contains("silent for")
    );
    drop(daemon);

    let (desk, closed) = (Desk::new(), format!("127.0.0.1:{}", free_port()));
    let daemon = Daemon::start(&desk, &format!("run --feed tcp --url tcp://{closed}"));
    browser.go(&page_of(&daemon));
    browser.shows("#status", "✕ tcp: not connected");

    let desk = Desk::new();
    let sinks = pager.sink("webhook", "name = 'desk'\nevents = ['jump']")
        + &format!(
            "[[sinks]]\nkind = 'webhook'\nname = 'broken'\nurl = 'http://{closed}/'\nevents = ['jump']\n"
        );
    let mut daemon = configured(&desk, &format!("[[feeds]]\nkind = 'stdin'\n{sinks}"), "");
    browser.go(&page_of(&daemon));
    desk.run("mute --state s.db --symbols S001 --for 1h").ok();
    let level = |number, second| if second > 3630 + 600 * number as u64 { 92.0 } else { 100.0 };
    daemon.write(&market(&symbols(2), 0..60, 5, level));
    browser.shows("#instruments", "muted until");
    browser.shows("#instruments", "0 days still warming up");
    daemon.write(&market(&symbols(2), 60..5000, 5, level));
    browser.shows("#events tbody tr:first-child", "desk: muted");
    browser.shows("#events tbody tr:last-child", "desk: paged");
    browser.shows("#events tbody tr:last-child", "broken: waiting");
    browser.shows("#status", "✕ broken: not taking alerts");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_fresh_demo_lists_its_past_in_order_and_no_gap() {
    let desk = Desk::new();
    let demo = Daemon::start(&desk, "demo");
    let browser = Browser::open(&page_of(&demo));
    browser.shows("#status", "● live");
    browser.shows("#events", "DEMO");
    let times = browser.text("#events td:nth-child(2)").replace(" UTC", "");
    assert!(times.split('|').count() > 3 && times.rsplit('|').is_sorted(), "{times}");
    assert!(!browser.text("#events tbody").contains("restart"));
}
