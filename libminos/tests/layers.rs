//! The modules of the library are layered: each uses only those that `lib.rs` lists above it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// Segments from the crate's root.
type ItemPath = Vec<String>;

/// A file, or a `mod name { .. }` in one.
#[derive(Default)]
struct Module {
    /// In the order of their `mod` lines.
    children: Vec<String>,
    /// The paths in its code, as they are written.
    mentions: Vec<Vec<String>>,
    /// Those that `use` gives a name to.
    imports: BTreeMap<String, Vec<String>>,
}

#[derive(Default)]
struct Crate(BTreeMap<ItemPath, Module>);

impl Crate {
    fn libminos() -> Self {
        let mut library = Self::default();
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let mut entries = vec![root.clone()];
        while let Some(entry) = entries.pop() {
            if entry.is_dir() {
                entries.extend(fs::read_dir(entry).unwrap().map(|it| it.unwrap().path()));
            } else if entry.extension().is_some_and(|it| it == "rs") {
                let file = entry.strip_prefix(&root).unwrap().to_str().unwrap();
                library.add_file(file, &fs::read_to_string(&entry).unwrap());
            }
        }
        library
    }

    fn of(files: &[(&str, &str)]) -> Self {
        let mut sample = Self::default();
        for (file, source) in files {
            sample.add_file(file, source);
        }
        sample
    }

    fn add_file(&mut self, file: &str, source: &str) {
        let segments = file.trim_end_matches(".rs").split('/');
        let path = segments.filter(|it| !matches!(*it, "lib" | "mod"));
        self.add_module(path.map(String::from).collect(), &mut &tokens(source)[..]);
    }

    /// Reads up to the brace that ends the module.
    fn add_module(&mut self, path: ItemPath, tokens: &mut &[&str]) {
        let (mut module, mut depth) = (Module::default(), 0);
        loop {
            match **tokens {
                [] => break,
                ["mod", name, after, ..] => {
                    *tokens = &tokens[3..];
                    module.children.push(name.into());
                    if after == "{" {
                        self.add_module([&path[..], &[name.into()]].concat(), tokens);
                    }
                }
                ["use", ..] => {
                    *tokens = &tokens[1..];
                    for (name, path) in read_tree(tokens, Vec::new()) {
                        module.mentions.push(path.clone());
                        module.imports.insert(name, path);
                    }
                }
                [first, "::", ..] if is_word(first) => {
                    let paths = read_tree(tokens, Vec::new());
                    module.mentions.extend(paths.into_iter().map(|it| it.1));
                }
                [token, ..] => {
                    *tokens = &tokens[1..];
                    depth += i32::from(token == "{") - i32::from(token == "}");
                    if depth < 0 {
                        break;
                    }
                }
            }
        }
        self.0.insert(path, module);
    }

    /// The module that defines what `user` calls `written`. None if it is another crate's.
    fn resolve(&self, user: &[String], written: &[String]) -> Option<ItemPath> {
        let first = written.first()?;
        let is_ours = matches!(first.as_str(), "crate" | "super" | "self")
            || self.0[user].children.contains(first);
        let mut at = is_ours.then(|| user.to_vec())?;
        for (index, segment) in written.iter().enumerate() {
            let child = [&at[..], std::slice::from_ref(segment)].concat();
            match segment.as_str() {
                "crate" => at.clear(),
                "super" => _ = at.pop(),
                "self" => {}
                _ if self.0.contains_key(&child) => at = child,
                name => match self.0[&at].imports.get(name).filter(|_| name != "*") {
                    Some(source) => {
                        return self.resolve(&at, &[source, &written[index + 1..]].concat());
                    }
                    None => break,
                },
            }
        }
        Some(at)
    }

    /// The other modules that `user` uses.
    fn used_by(&self, user: &[String]) -> BTreeSet<ItemPath> {
        let mentions = self.0[user].mentions.iter();
        let used = mentions.filter_map(|written| self.resolve(user, written));
        used.filter(|used| used != user).collect()
    }

    fn upward_imports(&self) -> Vec<String> {
        let layers = &self.0[&Vec::new()].children;
        // The root itself comes after them all.
        let layer = |module: &[String]| {
            let listed = layers.iter().position(|it| Some(it) == module.first());
            listed.unwrap_or(layers.len())
        };
        let mut found = Vec::new();
        for user in self.0.keys() {
            let used = self.used_by(user).into_iter();
            let upward = used.filter(|used| layer(used) > layer(user));
            found.extend(upward.map(|used| chain([user, &used])));
        }
        found
    }

    /// At least one circle out of every tangle.
    fn circles(&self) -> Vec<String> {
        let (mut seen, mut found) = (BTreeSet::new(), Vec::new());
        for module in self.0.keys() {
            self.follow(&mut vec![module.clone()], &mut seen, &mut found);
        }
        found
    }

    fn follow(
        &self,
        trail: &mut Vec<ItemPath>,
        seen: &mut BTreeSet<ItemPath>,
        found: &mut Vec<String>,
    ) {
        let (last, before) = trail.split_last().unwrap();
        if let Some(start) = before.iter().position(|it| it == last) {
            found.push(chain(&trail[start..]));
        } else if seen.insert(last.clone()) {
            for used in self.used_by(last) {
                trail.push(used);
                self.follow(trail, seen, found);
                trail.pop();
            }
        }
    }
}

fn chain<'a>(modules: impl IntoIterator<Item = &'a ItemPath>) -> String {
    let names = modules.into_iter().map(|it| match it.is_empty() {
        true => "crate".into(),
        false => it.join("::"),
    });
    Vec::from_iter(names).join(" uses ")
}

/// Reads a path such as `a::{self, b::c as d}`, and returns the name and the path of each leaf.
fn read_tree(tokens: &mut &[&str], mut path: Vec<String>) -> Vec<(String, Vec<String>)> {
    loop {
        match **tokens {
            ["{", ..] => {
                let mut leaves = Vec::new();
                while *tokens.split_off_first().unwrap() != "}" {
                    if tokens[0] != "}" {
                        leaves.extend(read_tree(tokens, path.clone()));
                    }
                }
                return leaves;
            }
            [segment, ..] if is_word(segment) || segment == "*" => {
                *tokens = &tokens[1..];
                if segment != "self" || path.is_empty() {
                    path.push(segment.into());
                }
                match tokens.strip_prefix(&["::"]) {
                    Some(rest) => *tokens = rest,
                    None => break,
                }
            }
            _ => break,
        }
    }
    let mut name = path.last().cloned().unwrap_or_default();
    if let ["as", alias, ..] = **tokens {
        (name, *tokens) = (alias.into(), &tokens[2..]);
    }
    vec![(name, path)]
}

fn is_word(token: &str) -> bool {
    token.starts_with(|it: char| it.is_alphanumeric() || it == '_')
}

/// Words and punctuation. Comments are left out, and a literal is one token.
fn tokens(mut source: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    loop {
        source = source.trim_start();
        if source.is_empty() {
            return tokens;
        }
        let (token, rest) = source.split_at(token_len(source));
        if !token.starts_with("//") && !token.starts_with("/*") {
            tokens.push(token);
        }
        source = rest;
    }
}

fn token_len(source: &str) -> usize {
    let through = |from: usize, end: &str| {
        let found = source[from..].find(end);
        found.map_or(source.len(), |at| from + at + end.len())
    };
    let word = source.find(|it: char| !it.is_alphanumeric() && it != '_');
    let word = word.unwrap_or(source.len());
    let after_hashes = source[word..].trim_start_matches('#');
    if matches!(&source[..word], "r" | "br" | "cr") && after_hashes.starts_with('"') {
        let quote = source.len() - after_hashes.len();
        return through(quote + 1, &format!("\"{}", &source[word..quote]));
    }
    let mut chars = source.chars();
    match (chars.next().unwrap(), chars.next(), chars.next()) {
        _ if word > 0 => word,
        ('/', Some('/'), _) => through(2, "\n"),
        ('/', Some('*'), _) => through(2, "*/"),
        (':', Some(':'), _) => 2,
        ('\'', Some('\\'), _) => through(3, "'"),
        ('\'', Some(letter), Some('\'')) => 2 + letter.len_utf8(),
        ('"', ..) => {
            let mut at = 1;
            while source.as_bytes()[at] != b'"' {
                at += 1 + usize::from(source.as_bytes()[at] == b'\\');
            }
            at + 1
        }
        (other, ..) => other.len_utf8(),
    }
}

#[test]
fn each_module_uses_only_those_listed_above_it() {
    let library = Crate::libminos();

    assert_eq!(library.upward_imports(), [""; 0]);
    // Or else the sources have not been understood.
    assert!(!library.used_by(&["job".into()]).is_empty());
}

/// The upward imports of a crate whose file `low/inner.rs` is `source`.
fn upward_imports_of(source: &str) -> Vec<String> {
    let root = "mod base; mod low; pub mod high; pub use high::Thing as Renamed; struct Own;";
    let files = [
        ("lib.rs", root),
        ("base.rs", ""),
        ("low/mod.rs", "mod inner;"),
        ("low/inner.rs", source),
        ("high.rs", "use crate::{base, low}; pub struct Thing;"),
    ];
    Crate::of(&files).upward_imports()
}

#[test]
fn an_upward_import_is_rejected_however_it_is_written() {
    for source in [
        "use crate::high::Thing;",
        "use crate::{base, high};",
        "use crate::{\n    base::{self, A as B},\n    high::*,\n};",
        "use crate::Renamed;",
        "use super::super::high;",
        "fn f() { crate::high::g::<u8>() }",
        "fn f<'a>() { g('\"', '\\'', '}', \"\\\"//\", r#\"\"\"#, crate::high::X) }",
    ] {
        let found = upward_imports_of(source);
        assert_eq!(found, ["low::inner uses high"], "{source}");
    }
    let found = upward_imports_of("use crate::Own;");
    assert_eq!(found, ["low::inner uses crate"]);
}

#[test]
fn downward_imports_comments_and_strings_are_accepted() {
    let source = r#"
        //! See [`crate::high`].
        use crate::base::high;
        /// Unlike [`Thing`](crate::high::Thing).
        pub(crate) const NAME: &str = /* crate::high */ "crate::high";
        mod tests { use super::super::*; }
    "#;

    assert_eq!(upward_imports_of(source), [""; 0]);
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    assert_eq!(Crate::libminos().circles(), [""; 0]);
}

#[test]
fn a_circle_is_found_through_a_name_that_the_folder_exports() {
    let circles_if_c_has = |source| {
        let folder = "mod a; mod b; mod c; pub use a::A; mod shim { pub use std::fmt; }";
        let files = [
            ("lib.rs", "mod f;"),
            ("f/mod.rs", folder),
            ("f/a.rs", "use super::b::B; pub struct A;"),
            ("f/b.rs", "pub struct B(super::c::C);"),
            ("f/c.rs", source),
        ];
        Crate::of(&files).circles()
    };

    assert_eq!(circles_if_c_has("use super::shim::fmt;"), [""; 0]);
    for source in ["use super::A;", "use crate::f::A;", "use super::{a};"] {
        let circle = "f::a uses f::b uses f::c uses f::a";
        assert_eq!(circles_if_c_has(source), [circle], "{source}");
    }
}
