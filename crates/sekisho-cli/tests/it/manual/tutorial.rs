//! Follows the tutorial, with free ports and the binary under test.

use std::{fs, os::unix::fs::symlink, path::Path, process::Command};

use sekisho_testkit::{Browser, Page};

use super::blocks;
use crate::support::{Process, agent, free_port, in_repository};

#[tokio::test]
#[ignore = "needs SimpleSAMLphp; run scripts/test"]
async fn the_tutorials_commands_give_the_output_that_it_shows() {
    let mut page = fs::read_to_string(in_repository("docs/getting-started/tutorial.md")).unwrap();
    let ports @ [site, _, application] = [(); 3].map(|()| free_port());
    // In two passes, as a free port may contain a written one.
    let written = ["8080", "8081", "3000"];
    for port in written {
        page = page.replace(port, &format!("<{port}>"));
    }
    for (port, free) in written.iter().zip(ports) {
        page = page.replace(&format!("<{port}>"), &free.to_string());
    }
    let clone = tempfile::tempdir().unwrap();
    symlink(in_repository("scripts"), clone.path().join("scripts")).unwrap();
    let binaries = Path::new(env!("CARGO_BIN_EXE_sekisho")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    let mut shell = Process::spawn(
        Command::new("bash")
            .args(["-ec", &script(&page)])
            .current_dir(&clone)
            .env("PATH", path),
    );
    shell.wait_for_output("Listening on").await;
    shell.wait_for_port(application).await;

    let [generated, edited] = ["generated.yml", "sekisho.yml"]
        .map(|name| fs::read_to_string(clone.path().join("tutorial").join(name)).unwrap());
    assert_eq!(generated.matches("# ").count(), 5);
    assert_eq!(generated.replace("# ", ""), edited);

    let mut browser = agent(&format!("http://127.0.0.1:{site}"));
    let home = sign_in(&mut browser, "/", "alice").await;
    let seen = shell.output() + home.text();
    for (_, expected) in blocks(&page).filter(|(language, _)| *language == "text") {
        let mut rest = seen.as_str();
        for part in expected.split('…').map(str::trim) {
            let found = rest.split_once(part);
            (_, rest) = found.unwrap_or_else(|| panic!("expected {part:?} in {seen}"));
        }
    }

    assert_eq!(browser.get("/admin").await.text(), home.text());
    assert!(
        browser
            .get("/saml2/session")
            .await
            .text()
            .contains("displayName")
    );
    let question = browser.get("/logout").await;
    let farewell = browser.submit(&question, &[]).await;
    assert!(farewell.url().ends_with("/login?logout"), "{farewell:?}");
    assert!(browser.get("/public").await.text().starts_with("USER: \n"));
    assert_eq!(sign_in(&mut browser, "/admin", "bob").await.status(), 403);
}

/// The commands after the installation, with what the reader does between them.
fn script(page: &str) -> String {
    let mut script = "trap 'kill $(jobs -p)' EXIT".to_owned();
    for (language, text) in blocks(page).skip(1) {
        match language {
            "sh" => script += &format!("\n{text}"),
            "yaml" => {
                script += &format!(
                    "\nmv sekisho.yml generated.yml\ncat >sekisho.yml <<'END'\n{text}\nEND"
                )
            }
            _ => {}
        }
    }
    // A shell that waits in the foreground would put off its trap.
    script + " &\nwait $!"
}

async fn sign_in(browser: &mut Browser, path: &str, user: &str) -> Page {
    let form = browser.get(path).await;
    browser
        .submit(&form, &[("username", user), ("password", user)])
        .await
}
