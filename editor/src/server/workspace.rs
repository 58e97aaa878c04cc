//! The programs that the open files are part of. Each is checked when it is first asked for.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use lsp_types::{Position, TextDocumentIdentifier, TextDocumentPositionParams};
use occrun_compiler::Options;
use serde_json::Value;

use super::dependants::Survey;
use super::documents::{Documents, Key, path_of};
use super::library::Library;
use super::program::{Place, Program};
use super::{FrontEnd, Settings};

pub(super) struct Workspace {
    pub(super) documents: Documents,
    /// Those that the client has open.
    pub(super) folders: Vec<PathBuf>,
    pub(super) options: Options,
    pub(super) library: Library,
    settings: Settings,
    front_end: FrontEnd,
    /// By the path of the main file.
    programs: RefCell<BTreeMap<PathBuf, Rc<Program>>>,
    survey: RefCell<Survey>,
    is_surveyed: Cell<bool>,
}

impl Workspace {
    pub(super) fn new(settings: Settings, front_end: FrontEnd) -> Self {
        Self {
            documents: Documents::default(),
            folders: Vec::new(),
            options: settings.options(Path::new("")),
            library: Library::new(settings.cache.as_deref()),
            settings,
            front_end,
            programs: RefCell::default(),
            survey: RefCell::default(),
            is_surveyed: Cell::new(false),
        }
    }

    /// Takes the settings that the client sent, or none of them if one is wrong.
    pub(super) fn configure(&mut self, sent: &Value) -> Result<(), String> {
        let outcome = self.settings.updated(sent).map(|new| self.settings = new);
        let root = self.folders.first().map_or(Path::new(""), PathBuf::as_path);
        self.options = self.settings.options(root);
        self.programs.get_mut().clear();
        self.forget_disk();
        outcome
    }

    /// Files may have come or gone.
    pub(super) fn forget_disk(&self) {
        self.is_surveyed.set(false);
    }

    /// Frees each program that nothing else holds.
    pub(super) fn release_programs(&self) {
        (self.programs.borrow_mut()).retain(|_, program| Rc::strong_count(program) > 1);
    }

    /// A program as it would be with other texts.
    pub(super) fn inspect(&self, path: &Path, documents: &Documents) -> Program {
        Program::inspect(
            path,
            documents,
            &self.options,
            &self.library,
            self.front_end,
        )
    }

    fn program(&self, path: &Path) -> Rc<Program> {
        let mut programs = self.programs.borrow_mut();
        let known = programs.get(path).filter(|p| p.is_current(&self.documents));
        let program = known.cloned();
        let program = program.unwrap_or_else(|| Rc::new(self.inspect(path, &self.documents)));
        programs.insert(path.into(), program.clone());
        program
    }

    /// The programs of other main files that have this one, the likeliest first.
    pub(super) fn users(
        &self,
        path: &Path,
        only_includes: bool,
    ) -> impl Iterator<Item = Rc<Program>> {
        let key = Key::of(path);
        let open = || {
            self.documents
                .all()
                .map(|(_, document)| document.path.as_path())
        };
        let candidates: Vec<PathBuf> = if self.library.contains(&key) {
            open()
                .filter(|path| !self.library.contains(&Key::of(path)))
                .map(Into::into)
                .collect()
        } else {
            if !self.is_surveyed.replace(true) {
                let include_dirs = self.options.include_dirs.iter().map(PathBuf::as_path);
                let near = open()
                    .chain([path])
                    .flat_map(|path| path.ancestors().skip(1).take(2));
                let folders: Vec<_> = near.chain(include_dirs).collect();
                self.survey.borrow_mut().refresh(&self.folders, &folders);
            }
            (self.survey.borrow()).dependants(path, &self.documents, only_includes)
        };
        let programs = candidates.into_iter().map(|main| self.program(&main));
        programs.filter(move |program| program.find(&key).is_some())
    }

    /// The program in which a file is checked: one that includes it, or else its own.
    pub(super) fn home(&self, path: &Path) -> Rc<Program> {
        (self.users(path, true).next()).unwrap_or_else(|| self.program(path))
    }

    pub(super) fn place(&self, at: &TextDocumentPositionParams) -> Option<Place> {
        self.place_in(&at.text_document, at.position)
    }

    pub(super) fn place_in(&self, file: &TextDocumentIdentifier, at: Position) -> Option<Place> {
        let path = path_of(&file.uri.0);
        let program = self.home(&path);
        let file = program.find(&Key::of(&path))?;
        Some(Place {
            offset: program.offset(file, at),
            program,
            file,
        })
    }

    /// A place in its own program, and in one that `#USE`s its file. Only the second knows what
    /// the unit's routines are joined to.
    pub(super) fn in_use(&self, place: &Place) -> impl Iterator<Item = Place> {
        let users = self.users(place.program.path(), false).take(1);
        let elsewhere = users.filter_map(|program| place.in_program(program));
        std::iter::once(place.clone()).chain(elsewhere)
    }

    /// A place in every program that has its file.
    pub(super) fn everywhere(&self, place: &Place) -> Vec<Place> {
        self.forget_disk();
        let users = self.users(place.program.file(place.file).key.path(), false);
        let others = users.filter(|program| !Rc::ptr_eq(program, &place.program));
        let elsewhere = others.filter_map(|program| place.in_program(program));
        std::iter::once(place.clone()).chain(elsewhere).collect()
    }
}
