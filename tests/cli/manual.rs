//! The manual: its walk-throughs run as they are written, and its links lead somewhere.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

/// Each fenced block of a page, with its language and the text before it.
fn blocks(page: &str) -> Vec<[&str; 3]> {
    let parts: Vec<&str> = page.split("```").collect();
    let block = |pair: &[_; 2]| -> [&str; 3] {
        let [before, fenced]: [&str; 2] = *pair;
        let (language, text) = fenced.split_once('\n').unwrap();
        [before.trim_end(), language, text]
    };
    parts.as_chunks().0.iter().map(block).collect()
}

/// In what a page shows, `…` stands for any text.
fn is_like(printed: &str, shown: &str) -> bool {
    match shown.split_once('…') {
        None => printed == shown,
        Some((start, rest)) => printed.strip_prefix(start).is_some_and(|left| {
            left.char_indices()
                .map(|(at, _)| at)
                .chain([left.len()])
                .any(|at| is_like(&left[at..], rest))
        }),
    }
}

/// Saves the files that the page says to save, and runs the commands of its `console` blocks in one shell.
fn follow(guide: &str) {
    const NEXT: &str = "-- the next command --\n";
    let (desk, port) =
        (Desk::new(), TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
    let page = text_of(fixture(guide)).replace("127.0.0.1:9184", &port.to_string());
    let mut steps = Vec::new();
    for [before, language, text] in blocks(&page) {
        if let Some((_, name)) = before.rsplit_once("Save this as `") {
            desk.write(name.trim_end_matches("`:"), text);
        } else if language == "console" {
            let commands = text.strip_prefix("$ ").unwrap().split("\n$ ");
            steps.extend(commands.map(|it| it.split_once('\n').unwrap_or((it, ""))));
        }
    }
    let script: String =
        steps.iter().map(|(command, _)| format!("{command}\nprintf %s '{NEXT}'\n")).collect();
    let folder = Path::new(env!("CARGO_BIN_EXE_jumpwatch")).parent().unwrap();
    let ran = Command::new("timeout")
        .args([
            "300",
            "bash",
            "-ec",
            &format!("exec 2>&1; trap 'kill $(jobs -p) 2>&-' EXIT\n{script}"),
        ])
        .env_clear()
        .env("PATH", format!("{}:/usr/bin:/bin", folder.display()))
        .current_dir(desk.path(""))
        .output()
        .unwrap();
    let printed = String::from_utf8(ran.stdout).unwrap();
    assert!(steps.len() > 5 && printed.matches(NEXT).count() == steps.len(), "{printed}");
    for (printed, (command, shown)) in printed.split(NEXT).zip(steps) {
        assert!(is_like(printed.trim_end(), shown.trim_end()), "$ {command}\n{printed}");
    }
}

#[test]
#[ignore = "needs bash and curl"]
fn a_desk_is_paged_as_the_walk_through_shows() {
    follow("docs/guides/page-a-desk.md");
}

#[test]
fn the_walk_through_shows_the_shipped_config_of_a_risk_desk() {
    let page = text_of(fixture("docs/guides/page-a-desk.md"));
    let desk = Desk::new();
    for name in ["risk.toml", "book.csv", "actions.csv"] {
        let shipped = text_of(fixture(&format!("config/risk-desk/{name}")));
        assert!(page.contains(&shipped), "{name}");
        desk.write(name, shipped);
    }
    assert!(desk.run("check risk.toml").ok().stdout.contains("6 positions"));
}

#[test]
#[ignore = "needs bash"]
fn a_file_is_studied_as_the_walk_through_shows() {
    follow("docs/guides/study-a-file.md");
}

fn pages_in(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let pages = paths.flat_map(|path| if path.is_dir() { pages_in(&path) } else { vec![path] });
    pages.filter(|path| path.extension().is_some_and(|it| it == "md")).collect()
}

/// As GitHub makes them of the headings.
fn anchors(page: &str) -> Vec<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
    };
    page.lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn no_link_is_dead_and_the_index_has_every_page() {
    let (docs, index) = (PathBuf::from(fixture("docs")), text_of(fixture("docs/README.md")));
    for path in pages_in(&docs)
        .into_iter()
        .chain(["README.md", "CHANGELOG.md"].map(|it| fixture(it).into()))
    {
        let page = text_of(&path);
        let links = page.split("](").skip(1).map(|rest| rest.split_once(')').unwrap().0);
        for link in links.filter(|link| !link.starts_with("http")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let is_there = target.exists()
                && (anchor.is_empty() || anchors(&text_of(&target)).contains(&anchor.into()));
            assert!(is_there, "{}: {link}", path.display());
        }
        let name = path.strip_prefix(&docs).map_or("README.md".into(), Path::to_string_lossy);
        assert!(
            name == "README.md"
                || name.starts_with("study/")
                || index.contains(&format!("]({name})")),
            "{name}"
        );
    }
}

#[test]
fn completions_and_man_pages_have_the_flags() {
    let desk = Desk::new();
    for shell in ["bash", "zsh", "fish"] {
        assert!(desk.run(&format!("completions {shell}")).ok().stdout.contains("shock-days"));
    }
    assert!(desk.run("man").ok().stdout.contains("jumpwatch\\-replay(1)"));
    desk.run("man --out man1").ok();
    assert!(text_of(desk.path("man1/jumpwatch-replay.1")).contains("\\-\\-shock\\-days"));
}
