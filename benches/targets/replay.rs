//! Replays, each beside what it is compared with.

use std::path::Path;

use crate::rig::{self, Cost, JUMPWATCH, Outcome, least_costs, run};

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/scripts");
const TAQ: &str = "EQY_US_ALL_TRADE_20240110";

/// A Python with the packages that the scripts need.
fn python(folder: &Path) -> Outcome<String> {
    let home = concat!(env!("CARGO_TARGET_TMPDIR"), "/python");
    run(folder, &format!("python3 -m venv {home}"))?;
    run(folder, &format!("{home}/bin/pip install --requirement {SCRIPTS}/requirements.txt"))?;
    Ok(format!("{home}/bin/python"))
}

/// On so many `times` five million trades of 1,000 symbols.
pub fn compare(folder: &Path, times: u32) -> Outcome<()> {
    let (python, rows) = (python(folder)?, 5_000_000 * times);
    run(folder, &format!("{python} {SCRIPTS}/make_trades.py --rows {rows} --out {TAQ}"))?;
    let pair = |what: &str, lines: [String; 2]| -> Outcome<[Cost; 2]> {
        let costs = least_costs(
            folder,
            &lines.map(|line| format!("taskset -c 0,1 {line}")),
            if times == 1 { 5 } else { 3 },
        )?;
        let [own, other] = [costs[0], costs[1]];
        println!(
            "{what}: {:.2} s against {:.2} s, {:.2}x; processor time {:.2} s against {:.2} s, {:.2}x",
            own.seconds,
            other.seconds,
            own.seconds / other.seconds,
            own.spent,
            other.spent,
            own.spent / other.spent
        );
        Ok([own, other])
    };
    let replay = |arguments: &str| format!("{JUMPWATCH} replay {arguments}");
    println!("{rows} trades");
    pair(
        "  the polars baseline against a replay",
        [format!("{python} {SCRIPTS}/polars_baseline.py {TAQ}"), replay(TAQ)],
    )?;
    println!("  a replay's peak memory: {} MiB", rig::peak_mebibytes(folder, &replay(TAQ))?);
    pair(
        "  with --state against without",
        [replay(&format!("{TAQ} --state {}", rig::FRESH_STATE)), replay(TAQ)],
    )?;
    pair("  with --out against without", [replay(&format!("{TAQ} --out out")), replay(TAQ)])?;

    run(folder, &format!("gzip -k {TAQ}"))?;
    let mut inflaters =
        ["igzip", "libdeflate-gzip", "gzip"].map(|name| format!("{name} -t {TAQ}.gz")).into_iter();
    let inflater = inflaters.find(|line| run(folder, line).is_ok()).ok_or("there is no gzip")?;
    pair(&format!("  gzipped against {inflater}"), [replay(&format!("{TAQ}.gz")), inflater])?;

    let days = 128 * times;
    run(
        folder,
        &format!(
            "{JUMPWATCH} simulate --instruments 100 --days {days} --interval 1m --cents --ticks bars.csv"
        ),
    )?;
    pair("  as many minute bars against the trades", [replay("bars.csv"), replay(TAQ)])?;
    std::fs::remove_file(folder.join("bars.csv"))?;

    run(folder, &format!("{python} {SCRIPTS}/plain_table.py {TAQ} plain"))?;
    let tables =
        ["parquet", "csv"].map(|ending| replay(&format!("plain.{ending} --calendar nyse")));
    pair("  Parquet against CSV", tables).map(drop)
}

pub fn scaling(folder: &Path) -> Outcome<()> {
    let measure = |name: &str, scenarios: &[&str], is_by_time: bool| {
        let mut first = None;
        for scenario in scenarios {
            run(
                folder,
                &format!("{JUMPWATCH} simulate {scenario} --irregular --cents --ticks scaled.csv"),
            )?;
            if is_by_time {
                rig::sort_by_time(folder, "scaled.csv")?;
            }
            let command = format!("{JUMPWATCH} replay scaled.csv");
            let (seconds, memory) = (
                least_costs(folder, std::slice::from_ref(&command), 3)?[0].seconds,
                rig::peak_mebibytes(folder, &command)?,
            );
            println!(
                "{name} ({scenario}): {seconds:.2} s, {:.1}x; {memory} MiB",
                seconds / *first.get_or_insert(seconds)
            );
        }
        Outcome::Ok(())
    };
    let markets = ["--instruments 1000 --interval 10s", "--instruments 10000 --interval 10s"];
    measure("symbols, one after another", &markets, false)?;
    measure("symbols, mixed by time", &markets, true)?;
    measure(
        "rows",
        &["--instruments 100 --interval 1s", "--instruments 100 --interval 100ms"],
        false,
    )?;
    measure(
        "days",
        &[
            "--instruments 2 --interval 20s --days 500",
            "--instruments 2 --interval 20s --days 5000",
        ],
        false,
    )
}
