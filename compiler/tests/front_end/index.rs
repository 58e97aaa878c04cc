//! What an editor can ask of a source.

use occrun_compiler::index::{Definition, DefinitionKind, comment, predefined};
use occrun_compiler::{FileId, Inspection, Options, Span, inspect};

use crate::{MAIN, one_file};

const SOURCE: &str = r#"#INCLUDE "shapes.inc"
#USE "course.lib"
VAL []REAL32 weights IS [0.5, 1.0E+20]:
-- Sends one point.
PROC source (CHAN OF SHAPE out!, VAL INT n)
  POINT p:
  SEQ
    p[x] := n
    out ! dot; p
    out ! done
:
PROC sink (CHAN OF SHAPE in?, CHAN OF BYTE screen!)
  SEQ i = 0 FOR 2
    in ? CASE
      POINT q:
      dot; q
        out.int (q[x], 0, screen)
      done
        SKIP
:
PROC main (CHAN OF BYTE screen)
  [2]CHAN OF SHAPE c:
  PLACED PAR
    PROCESSOR 3
      PAR
        source (c[0], 1)
        c[1] ! done
    PROCESSOR 4
      SEQ
        sink (c[0], screen)
        c[1] ? CASE done
:
"#;

const SHAPES: &str = "DATA TYPE POINT\n  RECORD\n    INT x: -- across\n:\nPROTOCOL SHAPE\n  CASE\n    dot; POINT\n    done\n:\n";

struct Editor(String, Inspection);

impl Editor {
    fn open(source: &str) -> Self {
        let files = one_file(source).with("shapes.inc", SHAPES);
        Self(
            source.into(),
            inspect(MAIN.as_ref(), &files, &Options::default()),
        )
    }

    fn at(&self, text: &str) -> u32 {
        self.0.find(text).unwrap() as u32
    }

    fn definition(&self, text: &str) -> &Definition {
        &self.1.index[self.1.index.name_at(FileId(0), self.at(text)).unwrap().1]
    }

    fn lines(&self, spans: Vec<Span>) -> Vec<u32> {
        spans
            .iter()
            .map(|&span| self.1.sources.position(span).line)
            .collect()
    }

    fn uses(&self, text: &str) -> Vec<u32> {
        let (_, id) = self.1.index.name_at(FileId(0), self.at(text)).unwrap();
        self.lines(self.1.index.uses(id))
    }

    fn scope(&self, text: &str) -> Vec<&str> {
        let ids = self.1.index.in_scope(FileId(0), self.at(text));
        ids.iter()
            .map(|&id| self.1.index[id].name.as_str())
            .collect()
    }
}

#[test]
fn names_have_definitions_in_every_kind_of_file() {
    let editor = Editor::open(SOURCE);
    assert_eq!(editor.1.diagnostics, []);
    let described = |text| {
        let definition = editor.definition(text);
        let file = &editor.1.sources.file(definition.span.unwrap().file).name;
        format!(
            "{file}: {} -- {}",
            definition.detail,
            comment(&editor.1.sources, definition).unwrap_or_default()
        )
    };
    assert_eq!(
        described("source (c"),
        "main.occ: PROC source (CHAN OF SHAPE out!, VAL INT n) -- Sends one point."
    );
    assert_eq!(described("x] :="), "shapes.inc: INT x -- across");
    assert_eq!(described("dot; q"), "shapes.inc: dot; POINT -- ");
    assert!(
        described("out.int").starts_with("<built-in>/course/output.occ: PROC out.int (VAL INT n,")
    );
    assert_eq!(
        editor.definition("weights").value.as_deref(),
        Some("[0.5, 1.0E+20]")
    );
    assert_eq!(
        editor.1.index[editor.definition("p:").parent.unwrap()].name,
        "source"
    );
    assert_eq!(
        editor.1.index[editor.definition("in?").ty.unwrap()]
            .members
            .len(),
        2
    );
    assert_eq!(editor.uses("done"), [10, 18, 27, 31]);
    assert_eq!(editor.uses("screen!"), [17]);
    assert_eq!(
        editor
            .1
            .index
            .file_at(FileId(0), editor.at("shapes"))
            .unwrap()
            .1,
        FileId(1)
    );
    let library = predefined(None);
    let unit = |name| {
        library
            .iter()
            .find(|routine| routine.name == name)
            .unwrap()
            .unit
    };
    assert_eq!(
        [unit("SQRT"), unit("ASSERT"), unit("so.open")],
        [None, None, Some("hostio.lib")]
    );
}

#[test]
fn a_broken_line_has_its_scope_and_its_uses() {
    let editor =
        Editor::open(&SOURCE.replace("out.int (q[x], 0, screen)", "out.int (q[x], screen +"));
    assert_eq!(editor.1.diagnostics.len(), 1);
    assert_eq!(
        editor.scope("out.int")[..6],
        ["q", "i", "screen", "in", "source", "weights"]
    );
    assert!(editor.scope("out.int").contains(&"out.string"));
    assert_eq!(editor.scope("PROC main")[..2], ["sink", "source"]);
    assert_eq!(editor.uses("screen!"), [17]);
    assert_eq!(editor.definition("sink (c").kind, DefinitionKind::Procedure);
}

#[test]
fn communications_and_processors_are_found_through_calls() {
    let editor = Editor::open(SOURCE);
    let ends = |text| editor.lines(editor.1.index.other_ends(FileId(0), editor.at(text)));
    assert_eq!(ends("out ! dot"), [14]);
    assert_eq!(ends("in ? CASE"), [9, 10]);
    assert_eq!(ends("dot; q"), [9]);
    assert_eq!(ends("c[1] ! done"), [31]);
    let numbers = |text| {
        let processors = editor.1.index.processors(FileId(0), editor.at(text));
        processors
            .iter()
            .flat_map(|processor| processor.numbers.clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        [numbers("p[x]"), numbers("SKIP"), numbers("[2]CHAN")],
        [vec![3], vec![4], vec![]]
    );
}
