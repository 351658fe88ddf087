//! Chromium, driven through chromedriver.

use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Stdio};

use fantoccini::key::Key;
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

    /// It waits for the element to be there.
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

    /// As a link that is pasted into the open tab.
    pub fn go(&self, address: &str) {
        self.runtime.block_on(self.client.goto(address)).unwrap();
    }

    pub fn back(&self) {
        self.runtime.block_on(self.client.back()).unwrap();
    }

    pub fn reload(&self) {
        self.runtime.block_on(self.client.refresh()).unwrap();
    }

    pub fn press(&self, key: Key) {
        let strokes = ["keyDown", "keyUp"].map(|it| json!({"type": it, "value": char::from(key)}));
        self.post(
            "actions",
            json!({"actions": [{"type": "key", "id": "keys", "actions": strokes}]}),
        );
    }

    /// Presses the mouse at one place across an element, given as a share of its width, and lets go at another after `millis`.
    pub fn drag(&self, selector: &str, shares: [f64; 2], millis: u32) {
        let found = format!("document.querySelector({selector:?})");
        let area = self.evaluate(&format!(
            "({found}.scrollIntoView({{block: 'center'}}), {found}.getBoundingClientRect())"
        ));
        let [left, width, top, height] =
            ["left", "width", "top", "height"].map(|key| area[key].as_f64().unwrap());
        let [from, to] = shares.map(|it| json!({"type": "pointerMove", "x": (left + it * width) as i64, "y": (top + height / 3.0) as i64}));
        let [down, up] = ["pointerDown", "pointerUp"].map(|it| json!({"type": it, "button": 0}));
        let steps = json!([from, down, {"type": "pause", "duration": millis}, to, up]);
        self.post(
            "actions",
            json!({"actions": [{"type": "pointer", "id": "mouse", "actions": steps}]}),
        );
    }

    /// A command of Chromium's own protocol.
    pub fn command(&self, name: &str, parameters: Value) -> Value {
        self.post("goog/cdp/execute", json!({"cmd": name, "params": parameters}))
    }

    /// Asserts that at 360 px nothing is wider than the screen, and that the same cells can be read.
    #[track_caller]
    pub fn fits_a_phone(&self) {
        let cells = "[...document.querySelectorAll('td')].filter(it => it.textContent && it.checkVisibility()).length";
        let before = self.evaluate(cells);
        self.command(
            "Emulation.setDeviceMetricsOverride",
            json!({"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": false}),
        );
        let too_wide = "[document.documentElement, ...document.querySelectorAll('.scroll:has(table)')].some(it => it.scrollWidth > it.clientWidth)";
        eventually(|| (self.evaluate(too_wide) == false).then_some(()));
        assert_eq!(self.evaluate(cells), before);
        self.command("Emulation.clearDeviceMetricsOverride", json!({}));
    }

    /// How often Tab can be pressed before the focus leaves the page.
    pub fn tab_stops(&self) -> u64 {
        let all = "[...document.querySelectorAll('a, button, input, select, summary')]";
        self.evaluate(&format!(
            "{all}.filter(it => it.tabIndex >= 0 && it.checkVisibility()).length"
        ))
        .as_u64()
        .unwrap()
    }

    fn post(&self, route: &str, body: Value) -> Value {
        let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
        let answer =
            client.post(format!("{}/{route}", self.url)).body(body.to_string()).send().unwrap();
        let (status, text) = (answer.status(), answer.text().unwrap());
        assert!(status.is_success(), "{text}");
        serde_json::from_str::<Value>(&text).unwrap()["value"].take()
    }

    fn log(&self, kind: &str) -> Vec<Value> {
        self.post("se/log", json!({"type": kind})).as_array().unwrap().clone()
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
            .filter(|url| !["data:", "blob:", "chrome"].iter().any(|it| url.starts_with(it)))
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
