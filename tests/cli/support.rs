use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use assert_cmd::Command;
use serde_json::Value;
use tempfile::TempDir;

pub const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/sample-taq.csv.gz");

pub fn fixture(name: &str) -> String {
    format!("{}/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// The path of a file of real market data, which has to be there.
pub fn real_data(name: &str) -> String {
    let folder = std::env::var("JUMPWATCH_TEST_DATA").unwrap_or_else(|_| fixture("../shared/data"));
    let path = format!("{folder}/{name}");
    assert!(Path::new(&path).exists(), "{path} is missing");
    path
}

/// A file's text, inflated if need be.
pub fn text_of(path: impl AsRef<Path>) -> String {
    let bytes = std::fs::read(path).unwrap();
    if !bytes.starts_with(b"\x1f\x8b") {
        return String::from_utf8(bytes).unwrap();
    }
    let mut text = String::new();
    flate2::read::MultiGzDecoder::new(&bytes[..]).read_to_string(&mut text).unwrap();
    text
}

pub fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// The rows of a CSV file as objects of text, with numbers where the text is one.
pub fn table(path: impl AsRef<Path>) -> Vec<Value> {
    let mut reader = csv::Reader::from_path(path).unwrap();
    let names = reader.headers().unwrap().clone();
    let cell = |text: &str| text.parse::<f64>().map_or_else(|_| text.into(), Value::from);
    let row = |row: csv::StringRecord| {
        names.iter().zip(&row).map(|(name, text)| (name, cell(text))).collect()
    };
    reader.records().map(|record| row(record.unwrap())).collect()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
pub fn assert_close(actual: &Value, expected: f64, relative: f64) {
    assert!(
        (number(actual) - expected).abs() <= relative * expected.abs(),
        "{actual} is not {expected}"
    );
}

pub fn measures(day: &Value, seconds: u32) -> &Value {
    day["measures"].as_array().unwrap().iter().find(|grid| grid["bar_seconds"] == seconds).unwrap()
}

pub fn test_of<'a>(day: &'a Value, name: &str, seconds: u32) -> &'a Value {
    let mut tests = day["tests"].as_array().unwrap().iter();
    tests.find(|test| test["test"] == name && test["bar_seconds"] == seconds).unwrap()
}

/// An empty folder in which the binary runs.
pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    /// The command for `arguments`, split at spaces, with each `{}` standing for one of `paths`.
    pub fn command(&self, arguments: &str, paths: &[&str]) -> Command {
        let mut paths = paths.iter();
        let mut command = Command::new(env!("CARGO_BIN_EXE_jumpwatch"));
        command.args(
            arguments
                .split(' ')
                .map(|word| if word == "{}" { paths.next().unwrap() } else { word }),
        );
        command.current_dir(self.0.path()).env_clear().env("TZ", "Asia/Tokyo");
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments, &[]))
    }

    pub fn run_on(&self, arguments: &str, path: &str) -> Ran {
        Ran::of(&mut self.command(arguments, &[path]))
    }
}

pub struct Ran {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(!stderr.contains("panicked") && !stdout.contains("NaN"), "{stderr}");
        Self { status: output.status.code().unwrap(), stdout, stderr }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        self.ends(0, "")
    }

    /// Asserts the exit status, and that standard error has `message` in it.
    #[track_caller]
    pub fn ends(self, status: i32, message: &str) -> Self {
        assert!(
            self.status == status && self.stderr.contains(message),
            "status {}: {}",
            self.status,
            self.stderr
        );
        self
    }

    pub fn lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    pub fn events(&self, kind: &str) -> Vec<Value> {
        self.lines().into_iter().filter(|event| event["type"] == kind).collect()
    }

    /// The last line, whose counts have to add up.
    pub fn summary(&self) -> Value {
        let summary = self.lines().pop().unwrap();
        let dropped: f64 = summary["dropped"].as_object().unwrap().values().map(number).sum();
        assert_eq!(dropped + number(&summary["ticks"]), number(&summary["rows"]));
        summary
    }

    /// Every line, in an order that does not depend on that of the input.
    pub fn sorted(&self) -> Vec<&str> {
        let mut lines: Vec<&str> = self.stdout.lines().collect();
        lines.sort_unstable();
        lines
    }
}
