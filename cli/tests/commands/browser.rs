//! The report in a real browser, served from a private port that records each request.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::{env, fs, thread};

use serde_json::Value;

use super::report::with_samples;
use super::{items, succeed};

const HOSTILE: &str = "</li><img src=/leak><script>fetch('/leak')</script>\"&amp;";

/// Frames the page at each width, and replaces itself with what it finds there.
const HARNESS: &str = r#"<!doctype html><link rel="icon" href="data:,">
<iframe src="/page" width="1280" height="900"></iframe>
<iframe src="/page" width="380" height="900"></iframe>
<script>
onload = () => {
  const inspect = ({ contentWindow: view, contentDocument: page }) => {
    const all = selector => [...page.querySelectorAll(selector)];
    all('details').forEach(it => it.open = true);
    const spills = text => {
      const [own, chart] = [text, text.ownerSVGElement].map(it => it.getBoundingClientRect());
      return own.left < chart.left - 1 || own.right > chart.right + 1;
    };
    return {
      width: view.innerWidth,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      charts: all('svg').map(it => Math.min(it.clientWidth, it.clientHeight)),
      clipped: all('svg text').filter(spills).length,
      requests: view.performance.getEntriesByType('resource').length,
      active: all('script, img, iframe, link, [src], [href]').length,
      notes: all('li').map(it => [...it.textContent].map(c => c.codePointAt(0))),
    };
  };
  document.body.textContent = `@@${JSON.stringify([...document.querySelectorAll('iframe')].map(inspect))}@@`;
};
</script>"#;

fn chromium() -> Option<PathBuf> {
    let path = env::var_os("PATH")?;
    env::split_paths(&path)
        .map(|it| it.join("chromium"))
        .find(|it| it.is_file())
}

fn answer(mut stream: &TcpStream, page: &str, requests: &Mutex<Vec<String>>) -> Option<()> {
    let lines = BufReader::new(stream).lines().map_while(Result::ok);
    let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
    let path = head.first()?.split(' ').nth(1)?;
    requests.lock().unwrap().push(path.into());
    let body = if path == "/" { HARNESS } else { page };
    let head = "HTTP/1.0 200 OK\r\nContent-Type: text/html; charset=utf-8";
    write!(
        stream,
        "{head}\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
    .ok()
}

#[test]
fn page_fits_wide_and_narrow_screens_and_keeps_to_itself() {
    let Some(chromium) = chromium() else {
        assert!(env::var_os("CI").is_none(), "chromium is not on PATH");
        let _ = writeln!(
            std::io::stderr(),
            "skipped: the browser test needs chromium on PATH"
        );
        return;
    };
    let note = format!("{HOSTILE}{}", "W".repeat(300));
    let sandbox = with_samples(&note);
    let file = sandbox.0.path().join("page.html");
    succeed(sandbox.minos("report --saved-only --output").arg(&file));
    // The policy would hide a failure to escape.
    let page = fs::read_to_string(file)
        .unwrap()
        .replace("Content-Security-Policy", "");

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let requests = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&requests);
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            // The browser opens connections that it never uses.
            let (page, log) = (page.clone(), Arc::clone(&log));
            thread::spawn(move || answer(&stream, &page, &log));
        }
    });

    let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
        --disable-background-networking --disable-component-update --no-proxy-server --dump-dom";
    let (dom, _) = succeed(
        Command::new(chromium)
            .args(flags.split_whitespace())
            .args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"))
            .arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
            .arg(format!(
                "--user-data-dir={}/profile",
                sandbox.0.path().display()
            ))
            .arg(format!("http://{address}/"))
            .env("HOME", sandbox.0.path()),
    );
    let views: Value = serde_json::from_str(dom.split("@@").nth(1).expect(&dom)).expect(&dom);
    let note = Value::from_iter(note.chars().map(u32::from));
    assert_eq!(items(&views).len(), 2);
    for (view, width) in items(&views).iter().zip([1280, 380]) {
        assert_eq!(view["width"], width);
        for count in ["overflow", "clipped", "requests", "active"] {
            assert_eq!(view[count], 0, "{count} at {width}");
        }
        let charts = items(&view["charts"]);
        assert!(
            charts.len() >= 8 && charts.iter().all(|it| it.as_u64() >= Some(80)),
            "{charts:?}"
        );
        assert!(items(&view["notes"]).contains(&note));
    }
    let requests = requests.lock().unwrap();
    assert!(
        requests.iter().all(|it| it == "/" || it == "/page"),
        "{requests:?}"
    );
}
