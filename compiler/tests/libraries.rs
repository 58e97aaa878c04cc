//! The built-in libraries compile, and their page lists them. `tests/e2e` runs them.

use std::path::Path;

use occrun_compiler::library::{self, Asker, Predefined};
use occrun_compiler::{MemoryFiles, Options, compile};

#[test]
fn every_unit_compiles_and_every_routine_has_its_signature_listed() {
    let page = include_str!("../../docs/libraries.md");
    let mut sources = Vec::new();
    let mut directives = String::new();
    for (unit, parts) in library::UNITS {
        assert!(page.contains(unit), "{unit}");
        sources.extend(*parts);
        let directive = if unit.ends_with(".inc") {
            "INCLUDE"
        } else {
            "USE"
        };
        directives += &format!("#{directive} \"{unit}\"\n");
    }
    let mut signatures = Vec::from_iter(sources.iter().flat_map(|source| source.routines()));
    for name in library::predefined_names() {
        match library::predefined(name, Asker::Library) {
            Some(Predefined::Source(source)) => {
                signatures.extend(source.routines().filter(|(routine, _)| *routine == name));
            }
            _ => assert!(page.contains(&format!(" {name} (")), "{name}"),
        }
    }
    assert!(signatures.len() > 300);
    for (_, signature) in signatures {
        assert!(page.contains(&format!("`{signature}`")), "{signature}");
    }
    let files = MemoryFiles::default().with("all.occ", directives + "SKIP\n");
    let compiled = compile(Path::new("all.occ"), &files, &Options::default()).unwrap();
    assert!(compiled.warnings.is_empty(), "{:?}", compiled.warnings);
}
