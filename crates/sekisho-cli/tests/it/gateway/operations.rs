//! Start-up, reload, shutdown, metrics and logs.
#![cfg(unix)]

use std::process::Command;

use serde_json::Value;
use tokio::io::AsyncWriteExt;

use super::application::Application;
use super::fixture::{Gateway, alice, ask, cookie, read_through, reload, until_closed};
use crate::support::{IDP, Process, SP_KEY, agent, free_port, http_client, is_listening, wait_for};

pub(super) const METRICS: &str = "metrics.listen: '127.0.0.1:0'";

pub(super) fn run(gateway: &Gateway, command: &str, config: &str) -> Process {
    let path = gateway.sekisho.write("other.yml", config);
    let mut sekisho = Command::new(env!("CARGO_BIN_EXE_sekisho"));
    Process::spawn(
        sekisho
            .args([command, "--config"])
            .arg(path)
            .env("SEKISHO_LISTEN", "127.0.0.1:0"),
    )
}

pub(super) fn announced_port(output: &str, what: &str) -> u16 {
    let (_, rest) = output
        .split_once(&format!("{what} on http://127.0.0.1:"))
        .unwrap();
    rest.split(|c: char| !c.is_ascii_digit())
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

#[tokio::test]
async fn port_zero_is_announced_and_sessions_go_to_sqlite_by_default() {
    let gateway = Gateway::new(None);
    let mut process = run(
        &gateway,
        "serve",
        &gateway.config("").replace("store: memory", ""),
    );
    process.wait_for_output("Listening on").await;
    assert_eq!(
        ask(
            announced_port(&process.output(), "Listening"),
            "GET /saml2/health",
            &[]
        )
        .await
        .status(),
        200
    );
    assert!(gateway.sekisho.folder().join("sekisho.db").exists());
}

#[tokio::test]
async fn bad_settings_are_named_by_serve_and_by_check() {
    let mut gateway = Gateway::new(None);
    gateway.sekisho.write(
        "other.key",
        sekisho_testkit::KeyPair::ec().private_key_pem(),
    );
    for (upstream, settings, message) in [
        ("http://localhost:1/app", "", "has a path"),
        ("http://localhost:99999", "", "sekisho.upstream"),
        ("localhost:1", "", "sekisho.upstream"),
        ("unix:app.sock", "", "absolute path"),
        (
            "unix:/run/app.sock:/prefix",
            "",
            "more than the socket's path",
        ),
        (&format!("unix:/{}", "a".repeat(200)), "", "too long"),
        ("http://localhost:1", "trusted-proxy: []", "trusted-proxies"),
        (
            "http://localhost:1",
            "trusted-proxies: [proxy]",
            "10.0.0.0/8",
        ),
        (
            "http://localhost:1",
            "clients.idle-timeout: 0s",
            "above zero",
        ),
        (
            "http://localhost:1",
            "clients.max-header-bytes: 100",
            "8192",
        ),
        (
            "http://localhost:1",
            "forward-auth-path: auth",
            "expected a path",
        ),
        (
            "http://localhost:1",
            "identity.attributes: [{ attribute: a, header: Host }]",
            "host is already in use",
        ),
        (
            "http://localhost:1",
            "identity.attributes: [{ attribute: a, header: X_Forwarded_User }]",
            "already in use",
        ),
        (
            "https://localhost:1",
            "proxy.ca-location: missing.crt",
            "missing.crt",
        ),
        (
            "http://localhost:1",
            "tls: { certificate-location: sp.crt, private-key-location: other.key }",
            "does not belong",
        ),
        (
            "http://localhost:1",
            "jwt: { certificate-location: sp.crt, private-key-location: other.key }",
            "sekisho.gateway.jwt",
        ),
    ] {
        gateway.upstream = Some(upstream.into());
        for command in ["serve", "check"] {
            let mut process = run(&gateway, command, &gateway.config(settings));
            assert_eq!(
                process.wait_for_exit().await.code(),
                Some(2),
                "{command} {settings}"
            );
            assert!(process.output().contains(message), "{command} {settings}");
        }
    }
}

#[tokio::test]
async fn a_reload_applies_to_open_connections_and_keeps_sessions_and_pending_logins() {
    let (mut gateway, _) = Gateway::with_application("").await;
    let signed_in = gateway.alice().await;
    let mut browser = agent(&gateway.base_url);
    let pending = browser.get("/later").await.message().unwrap();
    let mut open = gateway.connect().await;
    let request =
        format!("HEAD /admin/ HTTP/1.1\r\nHost: localhost\r\nCookie: {signed_in}\r\n\r\n");
    let mut status_line = async || {
        open.write_all(request.as_bytes()).await.unwrap();
        read_through(&mut open, "\r\n\r\n").await.unwrap()[..12].to_owned()
    };
    assert_eq!(status_line().await, "HTTP/1.1 403");

    let config = gateway
        .config("workers: 7")
        .replace("authority: admins", "authority: staff");
    reload(&mut gateway, &config, "configuration reloaded").await;
    assert_eq!(status_line().await, "HTTP/1.1 200");
    let page = browser
        .deliver(&IDP.answer(&pending).user(&alice()).post())
        .await;
    assert!(
        page.text().contains("\"target\":\"/later\""),
        "{}",
        page.text()
    );
    assert!(
        gateway
            .sekisho
            .process()
            .output()
            .contains("sekisho.gateway.workers has changed, which takes a restart")
    );
}

#[tokio::test]
async fn a_bad_reload_keeps_the_old_configuration() {
    let (mut gateway, _) = Gateway::with_application("").await;
    let alice = cookie(&gateway.alice().await);
    // At start-up this would only be a warning. Here it would shut everyone out.
    let unreachable = format!("http://127.0.0.1:{}/mistyped", free_port());
    let open_to_all = gateway
        .config("")
        .replace("authority: admins", "allow: anyone");
    for (from, to, logged) in [
        ("gateway:", "gatewya:", "gatewya"),
        ("idp.xml", "gone.xml", "gone.xml"),
        ("idp.xml", &unreachable, "/mistyped"),
    ] {
        reload(&mut gateway, &open_to_all.replace(from, to), logged).await;
        assert_eq!(gateway.ask("GET /", &[&alice]).await.status(), 200);
        assert_eq!(gateway.ask("GET /admin/", &[&alice]).await.status(), 403);
    }
    wait_for("three failed reloads", async || {
        (gateway
            .sekisho
            .process()
            .output()
            .matches("reload failed")
            .count()
            == 3)
            .then_some(())
    })
    .await;
    let new_and_down =
        format!("  registration.new.assertingparty.metadata-uri: {unreachable}\n  store:");
    let open_to_all = open_to_all.replace("  store:", &new_and_down);
    reload(&mut gateway, &open_to_all, "configuration reloaded").await;
    assert_eq!(gateway.ask("GET /admin/", &[&alice]).await.status(), 200);
}

#[tokio::test]
async fn shutdown_lets_requests_finish_and_takes_no_more() {
    let (mut gateway, application) =
        Gateway::with_application(&format!("shutdown-timeout: 1h, {METRICS}")).await;
    let (port, probes) = (
        gateway.sekisho.port(),
        announced_port(&gateway.sekisho.process().output(), "Metrics"),
    );
    let mut idle = gateway.connect().await;
    let under_way = tokio::spawn(http_client().get(gateway.url("/public/held")).send());
    application.wait_for_requests(1).await;
    assert_eq!(ask(probes, "GET /ready", &[]).await.status(), 200);

    gateway.sekisho.process().signal("TERM");
    assert_eq!(until_closed(&mut idle).await, "");
    wait_for("the listener to close", async || {
        (!is_listening(port)).then_some(())
    })
    .await;
    assert_eq!(ask(probes, "GET /ready", &[]).await.status(), 503);
    assert_eq!(ask(probes, "GET /live", &[]).await.status(), 200);
    application.release();
    assert_eq!(under_way.await.unwrap().unwrap().status(), 200);
    assert!(gateway.sekisho.process().wait_for_exit().await.success());
}

#[tokio::test]
async fn shutdown_does_not_wait_for_ever() {
    for (timeout, second_signal) in [("200ms", false), ("1h", true)] {
        let (mut gateway, _) =
            Gateway::with_application(&format!("shutdown-timeout: {timeout}")).await;
        let _socket = gateway.websocket().await;
        let process = gateway.sekisho.process();
        process.signal("INT");
        process.wait_for_output("stopping").await;
        if second_signal {
            process.signal("INT");
        }
        assert!(process.wait_for_exit().await.success());
        assert!(process.output().contains("still open connections=1"));
    }
}

#[tokio::test]
async fn metrics_have_a_listener_of_their_own() {
    let mut gateway = Gateway::new(None);
    let url = format!(
        "http://127.0.0.1:{}/metadata",
        Application::start(None).await.port
    );
    let config =
        gateway.config(METRICS).replace("idp.xml", &url) + "\n  metadata.startup-wait: 90s";
    gateway.sekisho.start(&config).await;
    let port = announced_port(&gateway.sekisho.process().output(), "Metrics");
    gateway.alice().await;
    let forged = IDP
        .response("another-audience", &gateway.url("/login/saml2/sso/test"))
        .post();
    agent(&gateway.base_url).deliver(&forged).await;
    assert_eq!(gateway.ask("GET /metrics", &[]).await.status(), 302);

    let answer = ask(port, "GET /metrics", &[]).await;
    let value = |parts: &[&str]| {
        let mut lines = answer.body().lines().filter(|line| !line.starts_with('#'));
        let line = lines.find(|line| parts.iter().all(|part| line.contains(part)));
        line.unwrap_or_else(|| panic!("no {parts:?} in {}", answer.body()))
            .rsplit(' ')
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    assert_eq!(value(&["sekisho_logins_total", "result=\"success\""]), 1.0);
    assert_eq!(value(&["sekisho_logins_total", "invalid_assertion"]), 1.0);
    assert!(value(&["sekisho_requests_total", "2xx"]) >= 2.0);
    assert!(value(&["sekisho_request_duration_seconds_bucket", "+Inf"]) >= 6.0);
    assert!((0.0..600.0).contains(&value(&["sekisho_metadata_age_seconds", "\"test\""])));
    assert!(value(&["sekisho_certificate_expiry_seconds", "use=\"verification\""]) > 1.0);
    let ours = sekisho::Certificate::from_bytes(SP_KEY.certificate_pem()).unwrap();
    let seconds = ours
        .not_after()
        .unwrap()
        .duration_since(jiff::Timestamp::now())
        .as_secs_f64();
    assert!(
        (value(&[
            "sekisho_certificate_expiry_seconds",
            "use=\"signing\"",
            &ours.sha256_fingerprint()
        ]) - seconds)
            .abs()
            < 600.0
    );

    let manual =
        std::fs::read_to_string(crate::support::in_repository("docs/guides/operations.md"))
            .unwrap();
    for name in answer
        .body()
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next())
    {
        assert!(
            manual.contains(&format!("`{name}`")),
            "{name} is not in the manual"
        );
    }
}

#[tokio::test]
#[ignore = "needs promtool; run scripts/test"]
async fn promtool_accepts_the_metrics_and_each_counter_is_there_from_the_start() {
    let application = Application::start(None).await;
    let mut gateway = Gateway::new(None);
    let url = format!("http://127.0.0.1:{}/metadata", application.port);
    let config =
        gateway.config(METRICS).replace("idp.xml", &url) + "\n  metadata.startup-wait: 90s";
    gateway.sekisho.start(&config).await;
    let port = announced_port(&gateway.sekisho.process().output(), "Metrics");
    let counted = async || {
        let answer = ask(port, "GET /metrics", &[]).await;
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, answer.body()).unwrap();
        let mut promtool = Command::new("promtool");
        let check = promtool
            .args(["check", "metrics"])
            .stdin(file.reopen().unwrap())
            .output()
            .unwrap();
        assert!(check.status.success(), "{check:?}");
        let series = answer
            .body()
            .lines()
            .filter_map(|line| Some(line.rsplit_once(' ')?.0));
        let counters = series.filter(|name| {
            !name.starts_with('#') && (name.contains("_total") || name.contains("_count"))
        });
        counters
            .map(str::to_owned)
            .collect::<std::collections::BTreeSet<_>>()
    };
    let at_the_start = counted().await;
    for name in [
        "logins",
        "logouts",
        "requests",
        "connections_refused",
        "reloads",
    ] {
        let name = format!("sekisho_{name}_total");
        assert!(
            at_the_start.iter().any(|series| series.starts_with(&name)),
            "{name}"
        );
    }

    let alice = cookie(&gateway.alice().await);
    gateway
        .ask("POST /logout", &[&alice, "Sec-Fetch-Site: same-origin"])
        .await;
    let forged = IDP
        .response("another-audience", &gateway.url("/login/saml2/sso/test"))
        .post();
    agent(&gateway.base_url).deliver(&forged).await;
    gateway.ask("POST /login/saml2/sso/test", &[]).await;
    reload(&mut gateway, "sekisho: 1", "reload failed").await;
    reload(&mut gateway, &config, "configuration reloaded").await;
    assert_eq!(counted().await, at_the_start);
}

#[tokio::test]
async fn logs_are_json_with_one_audit_line_for_each_login_and_logout_and_no_secrets() {
    let (mut gateway, _) =
        Gateway::with_application("log: { format: json, level: debug, requests: true }").await;
    let mut browser = agent(&gateway.base_url);
    browser
        .sign_in(&IDP, "/page?secret=hunter2", &alice())
        .await;
    let session = browser.cookie_header("/");
    let confirmation = browser.get("/logout").await;
    browser.submit(&confirmation, &[]).await;

    let output = gateway.sekisho.process().output();
    let logged = output
        .lines()
        .filter(|line| !line.starts_with("Listening on"));
    let lines: Vec<Value> = logged
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let audit: Vec<_> = lines
        .iter()
        .filter(|line| line["target"] == "sekisho::audit")
        .collect();
    assert_eq!(audit.len(), 2, "{audit:?}");
    assert!(audit.iter().all(|line| line.to_string().contains("alice")));
    assert!(lines.iter().any(|line| line["path"] == "/page"
        && line["status"] == 200
        && line["client"] == "127.0.0.1"));
    assert!(!output.contains("hunter2") && !output.contains(session.split_once('=').unwrap().1));
}
