//! The structure that `docs/development.md` describes.

use std::collections::BTreeSet;
use std::path::Path;

use crate::support::*;

/// Each module may use only those before it.
const LAYERS: [&str; 31] = [
    "market",
    "estimate",
    "detect",
    "clean",
    "event",
    "monitor",
    "figures",
    "settings",
    "universe",
    "alert",
    "pipeline",
    "timer",
    "private",
    "proxy",
    "queue",
    "metrics",
    "sim",
    "feed",
    "file",
    "health",
    "store",
    "sink",
    "view",
    "report",
    "empirical",
    "web",
    "output",
    "engine",
    "cluster",
    "config",
    "job",
];
/// So many of the first are the core.
const CORE: usize = 11;

/// The code of a module, without comments and tests.
fn code_of(module: &str) -> String {
    fn read(path: &Path, code: &mut String) {
        // The calendars' folder has a program that renews their tables, which is no part of the crate.
        if path.file_stem().is_some_and(|name| name == "tests")
            || path.ends_with("calendars/trading_times.rs")
        {
            return;
        }
        if let Ok(entries) = path.read_dir() {
            entries.for_each(|entry| read(&entry.unwrap().path(), code));
        } else if path.extension().is_some_and(|it| it == "rs") && path.exists() {
            let text = text_of(path);
            let lines = text.split("\nmod tests {").next().unwrap().lines();
            code.extend(
                lines
                    .filter(|line| !line.trim_start().starts_with("//"))
                    .flat_map(|line| [line, "\n"]),
            );
        }
    }
    let mut code = String::new();
    for name in [format!("src/{module}"), format!("src/{module}.rs")] {
        read(fixture(&name).as_ref(), &mut code);
    }
    assert!(!code.is_empty(), "there is no module {module}");
    code
}

/// The first names of the paths that start with `crate::`.
fn modules_used_in(code: &str) -> BTreeSet<&str> {
    let mut used = BTreeSet::new();
    for path in code.split("crate::").skip(1) {
        let paths = path
            .strip_prefix('{')
            .map_or(vec![path], |list| list.split('}').next().unwrap().split(',').collect());
        used.extend(
            paths
                .iter()
                .filter_map(|path| path.trim_start().split(|c: char| !c.is_alphanumeric()).next()),
        );
    }
    used
}

#[test]
fn no_module_uses_one_that_may_use_it() {
    for (index, module) in LAYERS.iter().enumerate() {
        let code = code_of(module);
        let used = modules_used_in(&code);
        let later: Vec<_> =
            LAYERS[index + 1..].iter().chain(&["cli"]).filter(|it| used.contains(*it)).collect();
        assert!(later.is_empty(), "{module} uses {later:?}");
    }
}

#[test]
fn the_core_has_no_clock_thread_or_file() {
    for module in &LAYERS[..CORE] {
        let code = code_of(module);
        for word in
            ["Instant", "SystemTime", "wall()", "std::thread", "std::fs", "std::env", "tracing"]
        {
            // `market` only defines the host's clock, for the edges.
            assert!(!code.replace("fn wall()", "").contains(word), "{module} has {word}");
        }
    }
}
