//! Results do not depend on the order of the rows, the files or the threads.

use crate::support::*;

/// The header and the rows of twelve instruments over two days, sorted by day and then symbol.
fn market(desk: &Desk) -> (String, Vec<String>) {
    let text = desk.run("simulate --days 2 --instruments 12 --interval 10s --irregular --cents --bad-prints 0.002").ok().stdout;
    let mut lines = text.lines().map(|line| format!("{line}\n"));
    (lines.next().unwrap(), lines.collect())
}

fn symbol(row: &str) -> String {
    row.split(',').nth(3).unwrap().to_owned()
}

#[test]
fn neither_the_sort_order_nor_the_threads_change_the_results() {
    let desk = Desk::new();
    let (header, mut rows) = market(&desk);
    rows.sort_by_key(|row| symbol(row));
    desk.write("by-symbol.csv", header.clone() + &rows.concat());
    rows.sort_by_key(|row| row[..23].to_owned());
    desk.write("by-time.csv", header + &rows.concat());

    let runs = ["by-symbol", "by-time"].map(|name| {
        let [one, _] = [1, 4].map(|n| {
            desk.run(&format!("replay {name}.csv --json --threads {n} --out {name}-{n}")).ok()
        });
        for file in ["events.jsonl", "jumps.csv", "days.csv", "tests.csv", "bars.csv"] {
            let [one, four] = [1, 4].map(|n| text_of(desk.path(&format!("{name}-{n}/{file}"))));
            assert!(one == four, "{name}: {file}");
        }
        one
    });
    assert!(runs[0].sorted() == runs[1].sorted());
    assert_eq!((runs[0].events("day").len(), &runs[0].summary()["instruments"]), (24, &12.into()));
    assert!(runs[0].events("jump").len() > 3);
}

#[test]
fn many_instruments_that_come_mixed_give_what_they_give_one_after_another() {
    let desk = Desk::new();
    let text = desk
        .run("simulate --days 2 --instruments 500 --interval 2m --irregular --cents")
        .ok()
        .stdout;
    let mut rows = Vec::from_iter(text.split_inclusive('\n'));
    rows[1..].sort_by_key(|row| &row[..23]);
    desk.write("by-symbol.csv", &text).write("by-time.csv", rows.concat());

    let replay = |flags: &str| desk.run(&format!("replay --json {flags}")).ok();
    let mixed = replay("by-time.csv --threads 1");
    assert_eq!(mixed.events("day").len(), 1000);
    assert!(mixed.sorted() == replay("by-symbol.csv").sorted());
    for flags in ["--threads 3", "--threads 3 --state s.db"] {
        assert!(replay(&format!("by-time.csv {flags}")).stdout == mixed.stdout, "{flags}");
    }
}

#[test]
fn files_of_one_day_or_symbol_work_in_any_order() {
    let desk = Desk::new();
    let (header, rows) = market(&desk);
    desk.write("whole.csv", header.clone() + &rows.concat());
    let mut names = Vec::new();
    for (index, part) in
        rows.chunk_by(|a, b| a[..10] == b[..10] && symbol(a) == symbol(b)).enumerate()
    {
        names.insert(0, format!("parts/{}.csv", 99 - index));
        desk.write(&names[0], header.clone() + &part.concat());
    }
    desk.write("parts/README.md", "Trades of January.\n").write("parts/holiday.csv.gz", gzip(""));

    let whole = desk.run("replay whole.csv --json").ok();
    let by_name = desk.run(&format!("replay {} {} --json", names.join(" "), names[0])).ok();
    let by_folder = desk.run("replay parts --json").ends(0, "passed over: parts/README.md");
    assert!(whole.sorted() == by_name.sorted() && by_name.stdout == by_folder.stdout);
    assert!(!by_name.stderr.contains("sorted"));
}

#[test]
fn disorder_in_the_first_rows_is_sorted_out() {
    let desk = Desk::new();
    let (header, mut rows) = market(&desk);
    desk.write("sorted.csv", header.clone() + &rows.concat());
    for (name, first) in [("even.csv", 0), ("odd.csv", 1)] {
        desk.write(
            name,
            header.clone() + &rows.iter().skip(first).step_by(2).cloned().collect::<String>(),
        );
    }
    rows.reverse();
    desk.write("reversed.csv", header + &rows.concat());

    let expected = desk.run("replay sorted.csv --json").ok();
    for files in ["reversed.csv", "even.csv odd.csv"] {
        assert!(
            desk.run(&format!("replay {files} --json")).ends(0, "is sorted first").sorted()
                == expected.sorted()
        );
    }
}

#[test]
fn later_disorder_fails_the_run_and_names_the_line() {
    let desk = Desk::new();
    let (header, rows) = market(&desk);
    let (monday, tuesday): (Vec<String>, Vec<String>) =
        rows.iter().cloned().partition(|row| row.starts_with("2024-01-02"));
    desk.write("swapped.csv", [header.clone(), tuesday.concat(), monday.concat()].concat());
    desk.write("one-late.csv", [header.clone(), rows.concat(), rows[5].clone()].concat());
    desk.write("sorted.csv", header + &rows.concat());

    let failed = desk
        .run("replay swapped.csv --json")
        .ends(1, &format!("swapped.csv:{}; pass --sort", tuesday.len() + 2));
    assert_eq!(failed.summary()["dropped"]["late"], monday.len());
    assert!(
        desk.run("replay swapped.csv --json --sort").ok().sorted()
            == desk.run("replay sorted.csv --json").sorted()
    );
    assert_eq!(desk.run("replay one-late.csv --json").ok().summary()["dropped"]["late"], 1);
}
