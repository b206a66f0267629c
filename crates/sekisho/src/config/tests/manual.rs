//! The reference lists every key that the loader takes, and no other.

use std::collections::BTreeSet;

use super::Site;

#[test]
fn the_reference_is_complete() {
    let path = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../../docs/reference/configuration.md"
    );
    let page = std::fs::read_to_string(path).unwrap();
    let (_, reference) = page.split_once("\n## Service\n").unwrap();
    let (reference, _) = reference.split_once("\n## Gateway\n").unwrap();
    let documented: BTreeSet<_> = (reference.lines())
        .filter_map(|row| Some(row.strip_prefix("| `")?.split_once("` |")?.0))
        .flat_map(|cell| cell.split("`, `").map(str::to_owned))
        .collect();

    let site = Site::new();
    let mut accepted = BTreeSet::new();
    for section in ["", "access[0].", "registration.id.", "federation.id."] {
        let keys = keys_under(&site, &format!("sekisho.{section}"));
        accepted.extend(keys.iter().map(|key| key.replace("[0]", "[n]")));
    }
    accepted.retain(|key| !key.starts_with("access[n]") && !key.starts_with("upstreams[n]"));
    // Each of these has a section of its own.
    for section in ["federation", "gateway", "oidc", "admin"] {
        assert!(accepted.remove(section), "{section}");
    }
    assert!(accepted.len() > 70);
    let differences: Vec<_> = accepted.symmetric_difference(&documented).collect();
    assert!(differences.is_empty(), "{differences:?}");
}

/// Asks the loader itself: its error for an unknown key lists the known ones.
fn keys_under(site: &Site, prefix: &str) -> Vec<String> {
    let outcome = site.load_as("probe.properties", &format!("{prefix}@.@=x"));
    let Err(error) = outcome else {
        return Vec::new();
    };
    let message = error.to_string();
    let Some((_, known)) = message.split_once("(known here: ") else {
        return Vec::new();
    };
    if error.key() != Some(&format!("{prefix}@")) {
        return Vec::new();
    }
    let mut keys = Vec::new();
    for name in known.trim_end_matches(')').split(", ") {
        let before = keys.len();
        for step in [format!("{name}."), format!("{name}[0].")] {
            let below = keys_under(site, &format!("{prefix}{step}"));
            keys.extend(below.iter().map(|key| format!("{step}{key}")));
        }
        if keys.len() == before {
            keys.push(name.to_string());
        }
    }
    keys
}
