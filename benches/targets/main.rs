//! Measures the figures of `docs/performance.md` and `docs/cluster.md`: `cargo bench --bench targets [-- PART…]`.

mod cluster;
mod daemon;
mod replay;
mod rig;

use std::path::Path;

use rig::Outcome;

type Part = fn(&Path) -> Outcome<()>;

const PARTS: [(&str, Part); 10] = [
    ("replay", |folder| replay::compare(folder, 1)),
    ("replay-large", |folder| replay::compare(folder, 10)),
    ("scaling", replay::scaling),
    ("live", daemon::live),
    ("idle", daemon::idle),
    ("market", daemon::whole_market),
    ("market-large", daemon::many_days),
    ("broker-file", cluster::broker_file),
    ("broker-live", cluster::broker_live),
    ("build", build),
];

fn main() -> Outcome<()> {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let names = PARTS.map(|(name, _)| name);
    if let Some(unknown) = wanted.iter().find(|word| !names.contains(&word.as_str())) {
        return Err(format!("{unknown} is none of {}", names.join(", ")).into());
    }
    let mut chosen = PARTS
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name));
    chosen.try_for_each(|(_, part)| part(tempfile::tempdir()?.path()))
}

/// A first release build, with the crates already downloaded.
fn build(folder: &Path) -> Outcome<()> {
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    let (seconds, spent) = rig::spend(
        folder,
        &format!(
            "taskset -c 0,1 cargo build --release --manifest-path {manifest} --target-dir target"
        ),
    )?;
    println!("a first build: {seconds:.0} s, {spent:.0} s of processor time");
    Ok(())
}
