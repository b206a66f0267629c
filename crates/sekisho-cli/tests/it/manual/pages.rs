//! What holds for every page.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::blocks;
use crate::support::in_repository;

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let mut broken = Vec::new();
    for page in pages() {
        for link in links(&read(&page)) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = match file {
                "" => page.clone(),
                _ => page.with_file_name(file),
            };
            if !target.exists() || !(anchor.is_empty() || has_anchor(&read(&target), anchor)) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_index_lists_every_page() {
    let (folder, index) = (in_repository("docs"), in_repository("docs/README.md"));
    let listed: Vec<_> = links(&read(&index)).map(|link| folder.join(link)).collect();
    for page in pages_in(&folder) {
        assert!(page == index || listed.contains(&page), "{page:?}");
    }
}

/// Only rustdoc hides such lines, and the pages are read elsewhere.
#[test]
fn no_example_has_hidden_lines() {
    for page in pages() {
        let text = read(&page);
        for (_, code) in blocks(&text).filter(|(language, _)| language.starts_with("rust")) {
            let is_hidden = |line: &str| line.trim_start().starts_with("# ");
            assert!(!code.lines().any(is_hidden), "{page:?}");
        }
    }
}

fn pages() -> Vec<PathBuf> {
    let mut all = pages_in(&in_repository("docs"));
    assert!(all.len() > 20);
    all.extend(["README.md", "CHANGELOG.md", "SECURITY.md"].map(in_repository));
    all
}

fn pages_in(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| pages_in(&entry.unwrap().path()))
            .collect(),
        Err(_) => {
            Vec::from_iter((path.extension() == Some("md".as_ref())).then(|| path.to_owned()))
        }
    }
}

fn read(page: &Path) -> String {
    fs::read_to_string(page).unwrap()
}

fn links(page: &str) -> impl Iterator<Item = &str> {
    let targets = page
        .split("](")
        .skip(1)
        .filter_map(|rest| rest.split(')').next());
    targets.filter(|target| !target.contains("://"))
}

fn has_anchor(page: &str, anchor: &str) -> bool {
    let headings = page.lines().filter(|line| line.starts_with('#'));
    headings
        .map(|line| line.trim_start_matches(['#', ' ']))
        .any(|heading| {
            let mut slug = heading.to_lowercase().replace(' ', "-");
            slug.retain(|c| c.is_alphanumeric() || "-_".contains(c));
            slug == anchor
        })
}
