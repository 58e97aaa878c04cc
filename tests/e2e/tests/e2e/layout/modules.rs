//! No two top-level modules of a crate use each other, directly or in a circle.
//!
//! A module uses another if any path in it leads there from the crate's root: in an import, an
//! expression or a macro, and in its unit tests too. A name that the root imports stands for the
//! module that it comes from.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use occrun_e2e::{Folder, repository};
use proc_macro2::{Delimiter, TokenStream, TokenTree};

use super::{Graph, circles, packages};

/// What the source of one crate says.
#[derive(Default)]
struct SourceTree {
    /// For each top-level module, the names that it takes from the root, each with a file that does.
    uses: Graph,
    /// The names that the root imports, each with the first name of its path.
    imports: BTreeMap<String, String>,
}

/// Where in a crate some tokens are.
#[derive(Clone)]
struct Scope {
    file: PathBuf,
    /// Where the files of its modules are.
    folder: PathBuf,
    /// The module's path from the root.
    modules: Vec<String>,
}

fn is(token: Option<&TokenTree>, text: &str) -> bool {
    token.is_some_and(|token| !matches!(token, TokenTree::Group(_)) && token.to_string() == text)
}

/// The paths that `tokens` start with: one, or several if it has braces. The name after an `as`
/// ends its path, and `*` counts as a name.
fn paths(tokens: &[TokenTree]) -> Vec<Vec<String>> {
    match tokens {
        [TokenTree::Group(group), ..] if group.delimiter() == Delimiter::Brace => {
            let inner = Vec::from_iter(group.stream());
            let items = inner.split(|token| is(Some(token), ","));
            items.flat_map(paths).collect()
        }
        [name @ TokenTree::Ident(_), rest @ ..] => {
            let tails = match rest {
                _ if is(rest.first(), ":") && is(rest.get(1), ":") => paths(&rest[2..]),
                _ if is(rest.first(), "as") => paths(&rest[1..]),
                _ => Vec::new(),
            };
            let tails = if tails.is_empty() {
                vec![Vec::new()]
            } else {
                tails
            };
            let whole = |tail| [vec![name.to_string()], tail].concat();
            tails.into_iter().map(whole).collect()
        }
        _ if is(tokens.first(), "*") => vec![vec!["*".into()]],
        _ => Vec::new(),
    }
}

impl SourceTree {
    fn read(&mut self, scope: &Scope) {
        let file = scope.file.display();
        let text = std::fs::read_to_string(&scope.file).unwrap_or_else(|e| panic!("{file}: {e}"));
        self.scan(text.parse().unwrap(), scope);
    }

    fn scan(&mut self, tokens: TokenStream, scope: &Scope) {
        let tokens = Vec::from_iter(tokens);
        let mut rest = &tokens[..];
        while let [token, after @ ..] = rest {
            rest = match (token, after) {
                (TokenTree::Group(group), _) => {
                    self.scan(group.stream(), scope);
                    after
                }
                (_, [TokenTree::Ident(name), body, after @ ..]) if is(Some(token), "mod") => {
                    self.enter(name.to_string(), body, scope);
                    after
                }
                _ => {
                    if is(Some(token), "use") && scope.modules.is_empty() {
                        paths(after).iter().for_each(|path| self.import(path));
                    } else if is(Some(token), "crate") || is(Some(token), "super") {
                        paths(rest).iter().for_each(|path| self.follow(path, scope));
                    }
                    after
                }
            };
        }
    }

    fn enter(&mut self, name: String, body: &TokenTree, outer: &Scope) {
        let mut scope = outer.clone();
        scope.folder.push(&name);
        scope.modules.push(name);
        self.uses.entry(scope.modules[0].clone()).or_default();
        if let TokenTree::Group(body) = body {
            return self.scan(body.stream(), &scope);
        }
        scope.file = scope.folder.with_extension("rs");
        if !scope.file.exists() {
            scope.file = scope.folder.join("mod.rs");
        }
        self.read(&scope);
    }

    fn import(&mut self, path: &[String]) {
        let names = path
            .iter()
            .filter(|name| *name != "crate" && *name != "self");
        if let (Some(first), Some(last)) = (names.clone().next(), names.clone().next_back()) {
            assert_ne!(
                last, "*",
                "a crate's root must name what it takes from {first}"
            );
            self.imports.insert(last.clone(), first.clone());
        }
    }

    fn follow(&mut self, path: &[String], scope: &Scope) {
        let ups = path.iter().take_while(|name| *name == "super").count();
        let name = match ups {
            0 => path.get(1),
            _ => path.get(ups).filter(|_| ups == scope.modules.len()),
        };
        if let (Some(module), Some(name)) = (scope.modules.first(), name) {
            let file = scope
                .file
                .strip_prefix(repository(""))
                .unwrap_or(&scope.file);
            let uses = self.uses.entry(module.clone()).or_default();
            uses.entry(name.clone())
                .or_insert(file.display().to_string());
        }
    }
}

/// The top-level modules of the crate whose root is this file.
fn modules(root: &Path) -> Graph {
    let mut source_tree = SourceTree::default();
    source_tree.read(&Scope {
        file: root.into(),
        folder: root.parent().unwrap().into(),
        modules: Vec::new(),
    });
    let mut graph = Graph::new();
    for (module, names) in &source_tree.uses {
        let edges = names.iter().filter_map(|(name, file)| {
            let mut sources = [Some(name), source_tree.imports.get(name)]
                .into_iter()
                .flatten();
            let source = sources.find(|source| source_tree.uses.contains_key(*source))?;
            (source != module).then(|| (source.clone(), file.clone()))
        });
        graph.insert(module.clone(), edges.collect());
    }
    graph
}

#[test]
fn no_two_modules_use_each_other() {
    let targets = packages()
        .iter()
        .flat_map(|it| it["targets"].as_array().unwrap());
    let targets = targets.filter(|it| it["kind"][0] == "lib" || it["kind"][0] == "bin");
    let graphs = targets.map(|it| modules(Path::new(it["src_path"].as_str().unwrap())));
    let graphs: Vec<Graph> = graphs.collect();
    assert!(graphs.iter().flatten().count() > 50);
    let found: Vec<String> = graphs.iter().flat_map(circles).collect();
    assert!(
        found.is_empty(),
        "these are circles:\n\n{}",
        found.join("\n")
    );
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    let count = |last: &str| {
        let folder = Folder::new();
        folder.write("a.rs", "use crate::b::B;");
        folder.write("b/mod.rs", "fn f() { super::c::g() }");
        folder.write("c.rs", "mod inner;");
        folder.write("c/inner.rs", last);
        let root = "mod a; mod b; pub mod c; pub use a::{A, Old as New};";
        circles(&modules(&folder.write("lib.rs", root))).len()
    };
    for closing in [
        "use crate::a;",
        "use crate::{c::X, a::{A, Old}};",
        "use crate::New;",
        "fn f(_: super::super::A) {}",
        "macro_rules! m { () => { $crate::a::f() } }",
        "mod tests { use super::super::super::a::*; }",
    ] {
        assert_eq!(count(closing), 1, "{closing}");
    }
    for harmless in [
        "use super::a;",
        "use crate::c::a;",
        "/// [`crate::a`]\npub(crate) const A: &str = \"crate::a\";",
        "mod tests { use super::super::a; }",
    ] {
        assert_eq!(count(harmless), 0, "{harmless}");
    }
}
