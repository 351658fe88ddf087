//! Chromium, driven through chromedriver.

use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Stdio};

use fantoccini::{Client, ClientBuilder, Locator};
use hyper_util::client::legacy::connect::HttpConnector;
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::daemon::rig::eventually;

pub struct Browser {
    runtime: Runtime,
    client: Client,
    driver: Child,
    url: String,
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

impl Browser {
    pub fn open(page: &str) -> Self {
        let port = free_port();
        let driver = Command::new("chromedriver")
            .arg(format!("--port={port}"))
            .env("TZ", "Asia/Tokyo")
            .stdout(Stdio::null())
            .spawn()
            .expect("chromedriver is needed");
        eventually(|| TcpStream::connect(("127.0.0.1", port)).ok());
        let mut arguments = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--disable-dev-shm-usage",
            "--window-size=1200,900",
        ];
        // Chromium does not start as root with its sandbox.
        if tempfile::tempfile().unwrap().metadata().unwrap().uid() == 0 {
            arguments.push("--no-sandbox");
        }
        let wanted = json!({"goog:chromeOptions": {"args": arguments}, "goog:loggingPrefs": {"browser": "ALL", "performance": "ALL"}});
        let (runtime, url) = (Runtime::new().unwrap(), format!("http://127.0.0.1:{port}"));
        let mut builder = ClientBuilder::new(HttpConnector::new());
        let client = runtime
            .block_on(builder.capabilities(wanted.as_object().unwrap().clone()).connect(&url))
            .unwrap();
        let url =
            format!("{url}/session/{}", runtime.block_on(client.session_id()).unwrap().unwrap());
        runtime.block_on(client.goto(page)).unwrap();
        Self { runtime, client, driver, url }
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.runtime
            .block_on(self.client.execute(&format!("return {expression}"), Vec::new()))
            .unwrap()
    }

    /// What a person can read in the elements of `selector`.
    pub fn text(&self, selector: &str) -> String {
        let texts = format!(
            "[...document.querySelectorAll({selector:?})].filter(it => it.checkVisibility()).map(it => it.innerText ?? it.textContent).join('|')"
        );
        self.evaluate(&texts).as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn shows(&self, selector: &str, words: &str) {
        eventually(|| self.text(selector).contains(words).then_some(()));
    }

    /// The live page replaces its rows, so a click may have to be tried again.
    pub fn click(&self, selector: &str) {
        eventually(|| {
            self.runtime
                .block_on(async { self.client.find(Locator::Css(selector)).await?.click().await })
                .ok()
        });
    }

    pub fn type_into(&self, selector: &str, text: &str) {
        self.runtime
            .block_on(async {
                self.client.find(Locator::Css(selector)).await?.send_keys(text).await
            })
            .unwrap();
    }

    fn log(&self, kind: &str) -> Vec<Value> {
        let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
        let answer = client
            .post(format!("{}/se/log", self.url))
            .body(json!({"type": kind}).to_string())
            .send()
            .unwrap();
        serde_json::from_str::<Value>(&answer.text().unwrap()).unwrap()["value"]
            .as_array()
            .unwrap()
            .clone()
    }

    /// Asserts that the console has no error, and that all requests were for `origin`.
    #[track_caller]
    pub fn has_kept_to(&self, origin: &str) {
        let errors: Vec<Value> =
            self.log("browser").into_iter().filter(|entry| entry["level"] == "SEVERE").collect();
        assert_eq!(errors, [] as [Value; 0]);
        let url = |entry: &Value| {
            let message: Value = serde_json::from_str(entry["message"].as_str()?).ok()?;
            Some(message["message"]["params"]["request"]["url"].as_str()?.to_owned())
        };
        let urls: Vec<String> = self
            .log("performance")
            .iter()
            .filter_map(url)
            .filter(|url| !url.starts_with("data:") && !url.starts_with("chrome"))
            .collect();
        assert!(!urls.is_empty() && urls.iter().all(|url| url.starts_with(origin)), "{urls:?}");
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}\n{:?}", self.text("body"), self.log("browser"));
        }
        _ = self.runtime.block_on(self.client.clone().close());
        _ = self.driver.kill().and_then(|()| self.driver.wait());
    }
}
