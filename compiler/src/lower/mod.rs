//! From the checked tree to the intermediate form, with every run-time check.
//!
//! Each routine, each branch of a `PAR` and each placement becomes a procedure, and comes after
//! all the procedures that it calls or starts.

mod acceptance;
mod aggregate;
mod alternation;
mod arithmetic;
mod call;
mod communication;
mod conversion;
mod element;
mod escape;
mod expression;
mod parallel;
mod placed;
mod process;
mod settle;
mod specification;
mod starts;
mod workspace;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use occrun_proto::bytecode::{
    self, ConsoleChannel, ConstantId, Entry, ErrorMode, FaultKind, FunctionId, Image, Ownership,
    Site, SiteId, Start, Type,
};

use crate::ir::{Builder, Op, Procedure, Statement, Value};
use crate::tree::{self, NameId, RoutineId, Scalar};
use crate::{Analysis, Diagnostic, Span};
use element::{Place, Storage};
use escape::EscapeAnalysis;
use workspace::Workspace;

/// A program whose code is in the intermediate form.
pub(crate) struct Lowered {
    /// By function id.
    pub(crate) procedures: Vec<Procedure>,
    /// All but the functions.
    pub(crate) image: Image,
    pub(crate) sites: Vec<Site>,
    /// The source of each procedure.
    pub(crate) spans: Vec<Span>,
    pub(crate) ownership: Ownership,
}

/// Call it inside [`crate::with_deep_stack`].
pub(crate) fn lower(
    program: &tree::Program,
    analysis: &Analysis,
    error_mode: ErrorMode,
) -> Result<Lowered, Vec<Diagnostic>> {
    let escapes = EscapeAnalysis::of(program, analysis);
    let image = Image {
        error_mode,
        usage_checked: analysis.usage_checked,
        ..Image::default()
    };
    let mut lowering = Lowering {
        program,
        analysis,
        escapes: &escapes,
        output: Lowered {
            procedures: Vec::new(),
            image,
            sites: Vec::new(),
            spans: Vec::new(),
            ownership: analysis.ownership.table.clone(),
        },
        errors: Vec::new(),
        functions: HashMap::new(),
        site_ids: HashMap::new(),
        constant_ids: BTreeMap::new(),
        objects: 0,
        routine: "",
        routine_id: None,
        starts: Vec::new(),
        code: Builder::default(),
        names: HashMap::new(),
        workspace: Workspace::default(),
    };
    for id in (0..program.routines.len()).filter(|&id| escapes.called[id]) {
        lowering.routine(RoutineId(id as u32));
    }
    lowering.entry();
    lowering.insert_settlements();
    if lowering.errors.is_empty() {
        Ok(lowering.output)
    } else {
        Err(lowering.errors)
    }
}

struct Lowering<'a> {
    program: &'a tree::Program,
    analysis: &'a Analysis,
    escapes: &'a EscapeAnalysis,
    output: Lowered,
    errors: Vec<Diagnostic>,
    functions: HashMap<RoutineId, FunctionId>,
    site_ids: HashMap<Span, SiteId>,
    /// By the address of their bytes in the tree, so that a large table is never compared.
    constant_ids: BTreeMap<*const u8, ConstantId>,
    /// How many small records and arrays have been allocated.
    objects: u32,
    /// The name and the id of the routine that is being lowered. The main process has neither.
    routine: &'a str,
    routine_id: Option<RoutineId>,
    // The rest belongs to the procedure that is being written.
    code: Builder,
    names: HashMap<NameId, Place>,
    workspace: Workspace,
    starts: Vec<Start>,
}

fn register_type(scalar: Scalar) -> Type {
    match scalar {
        Scalar::Bool | Scalar::Byte => Type::I8,
        Scalar::Int16 => Type::I16,
        Scalar::Int32 => Type::I32,
        Scalar::Int64 => Type::I64,
        Scalar::Real32 => Type::F32,
        Scalar::Real64 => Type::F64,
    }
}

/// The register that holds a value of this type, if one can.
fn scalar_type(ty: &tree::Type) -> Option<Type> {
    ty.scalar().map(register_type)
}

impl Lowering<'_> {
    fn entry(&mut self) {
        let console = &self.program.console;
        let channels = [
            (console.keyboard, ConsoleChannel::Keyboard),
            (console.screen, ConsoleChannel::Screen),
            (console.error, ConsoleChannel::Error),
            (console.from_server, ConsoleChannel::FromServer),
            (console.to_server, ConsoleChannel::ToServer),
        ];
        let present = channels
            .into_iter()
            .filter_map(|(name, channel)| Some((name?, channel)));
        let (names, channels): (Vec<NameId>, _) = present.unzip();
        (self.routine, self.routine_id) = ("", None);
        let main = &self.program.main;
        let function = self.procedure("the program".into(), main.span, |this| {
            for name in names {
                let address = this.code.parameter(Type::ADDRESS);
                this.names.insert(
                    name,
                    Place::single(Storage::Words {
                        address,
                        table: None,
                    }),
                );
            }
            this.process(main);
            Vec::new()
        });
        self.output.image.entry = Some(Entry { function, channels });
    }

    /// Writes a whole procedure, which returns what `body` gives, then goes back to this one.
    fn procedure(
        &mut self,
        name: String,
        span: Span,
        body: impl FnOnce(&mut Self) -> Vec<Value>,
    ) -> FunctionId {
        use std::mem::{replace, take};
        let outer = (
            take(&mut self.code),
            take(&mut self.names),
            take(&mut self.workspace),
            take(&mut self.starts),
        );
        let values = body(self);
        let results = values.iter().map(|&value| self.code.ty(value)).collect();
        self.code.push(Statement::Return(values));
        self.names = outer.1;
        let code = replace(&mut self.code, outer.0).finish();
        let (locals, channels) = replace(&mut self.workspace, outer.2).finish();
        self.output.procedures.push(Procedure {
            name,
            shared: self.analysis.sharing.reaches(span),
            results,
            locals,
            channels,
            ..code
        });
        self.output.spans.push(span);
        let id = FunctionId(self.output.procedures.len() as u32 - 1);
        let starts = replace(&mut self.starts, outer.3);
        if !starts.is_empty() {
            self.output.ownership.starts.insert(id, starts);
        }
        id
    }

    fn site(&mut self, span: Span) -> SiteId {
        let sites = &mut self.output.sites;
        *self.site_ids.entry(span).or_insert_with(|| {
            sites.push(Site {
                file: bytecode::FileId(span.file.0),
                start: span.start,
                end: span.end,
                routine: self.routine.to_owned(),
                inlined_at: None,
            });
            SiteId(sites.len() as u32 - 1)
        })
    }

    /// The address of constant bytes.
    fn constant_bytes(&mut self, bytes: &Arc<[u8]>) -> Value {
        let constants = &mut self.output.image.constants;
        let id = *self.constant_ids.entry(bytes.as_ptr()).or_insert_with(|| {
            let id = ConstantId(constants.len() as u32);
            constants.insert(id, bytes.to_vec());
            id
        });
        self.code.make(Type::ADDRESS, Op::Constant(id))
    }

    /// A check that is made in every error mode, since memory or control depends on it.
    fn require(&mut self, ok: Value, kind: FaultKind, values: &[Value], span: Span) {
        if !matches!(self.code.as_int(ok), Some(1..)) {
            let site = self.site(span);
            self.code.check(ok, kind, values, site);
        }
    }

    /// A check that the undefined error mode leaves out.
    fn check(&mut self, ok: Value, kind: FaultKind, values: &[Value], span: Span) {
        if self.is_checked() {
            self.require(ok, kind, values, span);
        }
    }

    fn is_checked(&self) -> bool {
        self.output.image.error_mode != ErrorMode::Undefined
    }

    fn fail(&mut self, kind: FaultKind, values: &[Value], span: Span) {
        if self.code.is_reachable() {
            let never = self.code.int(Type::I8, 0);
            self.require(never, kind, values, span);
        }
    }

    /// The address of bytes that last until the end of the current process.
    fn allocate(&mut self, bytes: u64) -> Value {
        let offset = self.workspace.allocate(bytes);
        self.code.local(offset)
    }

    /// Lowers something whose locals are free again after it.
    fn scoped(&mut self, lower: impl FnOnce(&mut Self)) {
        let mark = self.workspace.mark();
        lower(self);
        self.workspace.release(mark);
    }
}
