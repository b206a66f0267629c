//! The security page names its evidence, which must exist.

use std::{fs, path::Path};

#[test]
fn the_tests_that_the_security_page_names_exist() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let page = fs::read_to_string(root.join("docs/project/security.md")).unwrap();
    let sources = sources(&root.join("crates"));
    let is_test_name = |code: &&str| {
        code.matches('_').count() > 1
            && (code.bytes()).all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
    };
    let code = page.split('`').skip(1).step_by(2);
    let named: Vec<&str> = code.filter(is_test_name).collect();
    assert!(named.len() > 30, "{named:?}");
    let is_missing = |name: &&str| !sources.contains(&format!("fn {name}()"));
    let missing: Vec<&str> = named.into_iter().filter(is_missing).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

fn sources(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .map(|entry| sources(&entry.unwrap().path()))
            .collect(),
        Err(_) if path.extension().is_some_and(|kind| kind == "rs") => {
            fs::read_to_string(path).unwrap()
        }
        Err(_) => String::new(),
    }
}
