//! Which files may name another in an `#INCLUDE` or `#USE`.
//!
//! This goes by names alone and compiles nothing, so it finds too many and never too few.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::{Path, PathBuf};

use occrun_compiler::decode_text;

use super::documents::{Documents, Key, Stamp};
use crate::is_occam_file;

/// The search looks at this many names of files and folders, the nearest first.
const SEARCH_LIMIT: usize = 50_000;

/// A directive that names a file.
struct Mention {
    is_include: bool,
    stem: String,
}

/// What the files on disk mention.
#[derive(Default)]
pub(super) struct Survey {
    files: BTreeMap<Key, (PathBuf, Stamp, Vec<Mention>)>,
}

impl Survey {
    /// Looks under `trees` and in `folders`. Only what has changed is read again.
    pub(super) fn refresh(&mut self, trees: &[PathBuf], folders: &[&Path]) {
        let disk = Documents::default();
        let mut known = std::mem::take(&mut self.files);
        for path in occam_files(trees, folders) {
            let (key, stamp) = (Key::of(&path), disk.stamp(&path));
            self.files.entry(key).or_insert_with_key(|key| {
                let same = known.remove(key).filter(|(_, old, _)| *old == stamp);
                same.unwrap_or_else(|| {
                    let text = decode_text(&disk.read(&path).unwrap_or_default()).text;
                    (path, stamp, mentions(&text))
                })
            });
        }
    }

    /// The files that lead to `path`, by `#INCLUDE`s alone or by `#USE`s too. The outermost come
    /// first, and of those the open ones, then the nearest.
    pub(super) fn dependants(
        &self,
        path: &Path,
        documents: &Documents,
        only_includes: bool,
    ) -> Vec<PathBuf> {
        let open = documents
            .all()
            .map(|(key, open)| (key, &open.path, mentions(&open.text)));
        let open: Vec<_> = open.collect();
        let saved = self
            .files
            .iter()
            .filter(|(key, _)| documents.get(key).is_none());
        let files = (open.iter().map(|(key, path, named)| (*key, *path, named)))
            .chain(saved.map(|(key, (path, _, named))| (key, path, named)));
        let own = Key::of(path);
        let (mut seen, mut found) = (BTreeSet::from([&own]), Vec::new());
        let mut wanted = vec![stem(&path.to_string_lossy())];
        while let Some(name) = wanted.pop() {
            let names_it = |m: &Mention| m.stem == name && (m.is_include || !only_includes);
            for (key, file, named) in files.clone() {
                if named.iter().any(names_it) && seen.insert(key) {
                    wanted.push(stem(&file.to_string_lossy()));
                    found.push((key, file));
                }
            }
        }
        found.sort_by_cached_key(|(key, file)| {
            let name = stem(&file.to_string_lossy());
            let names_it = |m: &Mention| m.stem == name && (m.is_include || !only_includes);
            let is_inner = (files.clone())
                .any(|(other, _, named)| other != *key && named.iter().any(names_it));
            (
                is_inner,
                documents.get(key).is_none(),
                file.parent() != path.parent(),
            )
        });
        found.into_iter().map(|(_, file)| file.clone()).collect()
    }
}

fn occam_files(trees: &[PathBuf], folders: &[&Path]) -> Vec<PathBuf> {
    let flat = folders.iter().map(|folder| (folder.to_path_buf(), false));
    let mut queue: VecDeque<_> = flat
        .chain(trees.iter().map(|tree| (tree.clone(), true)))
        .collect();
    let (mut files, mut budget, mut seen) = (Vec::new(), SEARCH_LIMIT, BTreeSet::new());
    while let Some((folder, descend)) = queue.pop_front().filter(|_| budget > 0) {
        // Build tools mark their output in this way.
        if !seen.insert((folder.clone(), descend))
            || descend && folder.join("CACHEDIR.TAG").exists()
        {
            continue;
        }
        for entry in folder
            .read_dir()
            .into_iter()
            .flatten()
            .flatten()
            .take(budget)
        {
            budget -= 1;
            if entry.file_name().as_encoded_bytes().starts_with(b".") {
                continue;
            }
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                queue.extend(descend.then(|| (entry.path(), true)));
            } else if is_occam_file(&entry.path()) {
                files.push(entry.path());
            }
        }
    }
    files
}

fn mentions(text: &str) -> Vec<Mention> {
    let mention = |line: &str| {
        let line = line.trim_start_matches(['\u{FEFF}', ' ', '\t', '\x0C']);
        let mut words = ["#INCLUDE", "#USE", "#SC"].into_iter();
        let rest = words.find_map(|word| line.strip_prefix(word))?;
        let name = rest.split('"').nth(1).or(rest.split_whitespace().next())?;
        Some(Mention {
            is_include: line.starts_with("#INCLUDE"),
            stem: stem(name),
        })
    };
    text.split(['\n', '\r']).filter_map(mention).collect()
}

/// A directive may give another folder, case or extension than the file has.
fn stem(name: &str) -> String {
    let name = name.rsplit(['/', '\\']).next().unwrap_or(name);
    name.split('.').next().unwrap_or(name).to_ascii_lowercase()
}
