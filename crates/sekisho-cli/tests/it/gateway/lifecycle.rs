//! What systemd and Kubernetes expect of the process.
#![cfg(unix)]

use std::process::Command;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;

use super::fixture::{Gateway, ask, read_through};
use super::operations::{METRICS, announced_port, run};
use crate::support::{IDP, is_listening};

#[tokio::test]
async fn signals_during_start_up_are_obeyed() {
    for signal in ["HUP", "TERM"] {
        let idp = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let gateway = Gateway::new(None);
        let url = format!("http://{}/metadata", idp.local_addr().unwrap());
        let config = gateway.config("").replace("idp.xml", &url) + "\n  metadata.startup-wait: 90s";
        let mut process = run(&gateway, "serve", &config);
        let (mut fetch, _) = idp.accept().await.unwrap();
        read_through(&mut fetch, "\r\n\r\n").await.unwrap();
        gateway.sekisho.write("other.yml", gateway.config(""));
        process.signal(signal);
        if signal == "TERM" {
            assert!(process.wait_for_exit().await.success());
            assert!(!process.output().contains("Listening on"));
            continue;
        }
        let metadata = IDP.metadata();
        let length = metadata.len();
        let response = format!("HTTP/1.1 200 OK\r\nContent-Length: {length}\r\n\r\n{metadata}");
        fetch.write_all(response.as_bytes()).await.unwrap();
        process.wait_for_output("configuration reloaded").await;
    }
}

#[tokio::test]
async fn the_log_names_the_store_and_who_chose_it() {
    let mut gateway = Gateway::new(None).start("").await;
    let output = gateway.sekisho.process().output();
    assert!(output.contains(r#"store="memory" set_by="sekisho.store""#));

    let mut gateway = Gateway::new(None);
    let mut command = Command::new(env!("CARGO_BIN_EXE_sekisho"));
    command.env("SEKISHO_STORE", "sqlite://other.db?synchronous=full");
    let config = gateway.config("");
    gateway.sekisho.start_by(command, &config).await;
    let output = gateway.sekisho.process().output();
    assert!(output.contains(r#"store="sqlite://other.db" set_by="SEKISHO_STORE""#));
}

#[tokio::test]
async fn idle_connections_never_use_up_the_files_that_the_probes_need() {
    for (limit, status) in [("-Sn 128", 401), ("-n 128", 503)] {
        let mut gateway = Gateway::new(None);
        let mut command = Command::new("sh");
        let script = format!("ulimit {limit} && exec \"$0\" \"$@\"");
        command.args(["-c", &script, env!("CARGO_BIN_EXE_sekisho")]);
        let config = gateway.config(&format!(
            "workers: 1, clients.header-timeout: 1h, {METRICS}"
        ));
        gateway.sekisho.start_by(command, &config).await;
        let mut idle = Vec::new();
        for _ in 0..150 {
            idle.push(gateway.connect().await);
        }
        assert_eq!(
            gateway.ask("GET /saml2/session", &[]).await.status(),
            status
        );
        let output = gateway.sekisho.process().output();
        let probes = announced_port(&output, "Metrics");
        assert_eq!(ask(probes, "GET /live", &[]).await.status(), 200);
        assert!(!output.contains("cannot accept"));
        assert_eq!(output.contains("room for 96 connections"), status == 503);
    }
}

#[tokio::test]
async fn during_the_shutdown_delay_only_readiness_fails() {
    let (mut gateway, _) =
        Gateway::with_application(&format!("shutdown-delay: 1h, {METRICS}")).await;
    let probes = announced_port(&gateway.sekisho.process().output(), "Metrics");
    assert_eq!(ask(probes, "GET /ready", &[]).await.status(), 200);
    gateway.sekisho.process().signal("TERM");
    gateway
        .sekisho
        .process()
        .wait_for_output("no longer ready")
        .await;
    assert_eq!(ask(probes, "GET /ready", &[]).await.status(), 503);
    assert_eq!(ask(probes, "GET /live", &[]).await.status(), 200);
    let alice = super::fixture::cookie(&gateway.alice().await);
    assert_eq!(gateway.ask("GET /", &[&alice]).await.status(), 200);
    gateway.sekisho.process().signal("TERM");
    assert!(gateway.sekisho.process().wait_for_exit().await.success());
}

#[tokio::test]
async fn the_shutdown_follows_its_delay() {
    let (mut gateway, _) = Gateway::with_application("shutdown-delay: 500ms").await;
    let start = std::time::Instant::now();
    gateway.sekisho.process().signal("TERM");
    assert!(gateway.sekisho.process().wait_for_exit().await.success());
    assert!(start.elapsed().as_millis() >= 500 && !is_listening(gateway.sekisho.port()));
}
