//! The README and the pages in `docs/`, as a reader follows them.

use std::fs;
use std::path::{Path, PathBuf};

fn project() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn pages() -> Vec<PathBuf> {
    let entries = fs::read_dir(project().join("docs")).unwrap();
    entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|it| it == "md"))
        .collect()
}

/// The text of `page` outside its code blocks.
fn prose(page: &Path) -> String {
    let text = fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).collect()
}

/// The targets of the links and images in `page` that stay within the project.
fn links(page: &Path) -> Vec<String> {
    let text = prose(page);
    let tails = text.split("](").skip(1);
    tails
        .map(|tail| tail.split_once(')').unwrap().0.to_owned())
        .filter(|target| !target.contains("://"))
        .collect()
}

/// The anchor that GitHub gives `line`, if it is a heading.
fn anchor(line: &str) -> Option<String> {
    let title = line.strip_prefix('#')?.trim_start_matches('#').trim();
    let is_dropped = |it: char| !it.is_alphanumeric() && !"-_ ".contains(it);
    let kept = title.replace(is_dropped, "");
    Some(kept.to_lowercase().replace(' ', "-"))
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    for page in pages().into_iter().chain([project().join("README.md")]) {
        for link in links(&page) {
            let (file, section) = link.split_once('#').unwrap_or((&link, ""));
            let target = match file {
                "" => page.clone(),
                _ => page.with_file_name(file),
            };
            assert!(target.exists(), "{}: {link}", page.display());
            if !section.is_empty() {
                let text = prose(&target);
                let is_found = text.lines().filter_map(anchor).any(|it| it == section);
                assert!(is_found, "{}: {link}", page.display());
            }
        }
    }
}

#[test]
fn readme_lists_every_page() {
    let listed = links(&project().join("README.md"));
    for page in pages() {
        let link = format!("docs/{}", page.file_name().unwrap().display());
        assert!(listed.contains(&link), "{link}");
    }
}
