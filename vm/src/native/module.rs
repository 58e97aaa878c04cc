//! Builds Cranelift functions, compiles them on the node's threads, and puts them in memory.

use std::sync::Mutex;

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, Signature, Value};
use cranelift_codegen::isa::{CallConv, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, ModuleReloc, default_libcall_names};

use super::LoadError;
use crate::sync::lock;

/// The address space kept for code. Direct calls reach this far on every supported processor.
const CODE_BYTES: usize = 128 << 20;
/// Functions start on this boundary, so that a loop's speed does not depend on its neighbours.
const ALIGNMENT: u64 = 32;
/// How many instructions a thread is started for. They take a few milliseconds.
const INSTRUCTIONS_PER_THREAD: usize = 1000;
/// How many instructions may wait to be compiled, which bounds the memory that they take.
const MOST_WAITING: usize = 64 * INSTRUCTIONS_PER_THREAD;

const SETTINGS: [(&str, &str); 8] = [
    ("opt_level", "speed"),
    ("enable_pinned_reg", "true"),
    ("preserve_frame_pointers", "true"),
    ("enable_multi_ret_implicit_sret", "true"),
    ("enable_probestack", "true"),
    ("probestack_strategy", "inline"),
    ("unwind_info", "false"),
    ("use_colocated_libcalls", "false"),
];

/// A function that has yet to be compiled.
struct Built {
    id: FuncId,
    name: String,
    function: Function,
}

struct Compiled {
    id: FuncId,
    alignment: u64,
    bytes: Vec<u8>,
    relocations: Vec<ModuleReloc>,
}

/// A Cranelift module that is being filled.
pub(super) struct Linker {
    module: JITModule,
    scratch: FunctionBuilderContext,
    threads: usize,
    waiting: Vec<Built>,
    waiting_instructions: usize,
}

impl Linker {
    pub(super) fn new(threads: usize) -> Result<Linker, LoadError> {
        crate::kernel::chosen_width().map_err(LoadError::Native)?;
        let mut flags = settings::builder();
        // Cranelift's check of its input takes nearly as long as compiling it.
        let checks = tracing::enabled!(target: "occrun::native", tracing::Level::DEBUG);
        let verifier = ("enable_verifier", if checks { "true" } else { "false" });
        for (name, value) in SETTINGS.into_iter().chain([verifier]) {
            flags.set(name, value).map_err(LoadError::native)?;
        }
        let native = cranelift_native::builder().map_err(LoadError::native)?;
        let isa = native
            .finish(settings::Flags::new(flags))
            .map_err(LoadError::native)?;
        let mut builder = JITBuilder::with_isa(isa, default_libcall_names());
        let arena = ArenaMemoryProvider::new_with_size(CODE_BYTES).map_err(LoadError::native)?;
        builder.memory_provider(Box::new(arena));
        Ok(Linker {
            module: JITModule::new(builder),
            scratch: FunctionBuilderContext::new(),
            threads,
            waiting: Vec::new(),
            waiting_instructions: 0,
        })
    }

    pub(super) fn c_convention(&self) -> CallConv {
        self.module.isa().default_call_conv()
    }

    pub(super) fn declare(&mut self, signature: &Signature) -> Result<FuncId, LoadError> {
        self.module
            .declare_anonymous_function(signature)
            .map_err(LoadError::native)
    }

    /// Defines a function. `body` starts in its first block, and gets its arguments.
    pub(super) fn define(
        &mut self,
        id: FuncId,
        name: &str,
        body: impl FnOnce(&mut JITModule, &mut FunctionBuilder, &[Value]),
    ) -> Result<(), LoadError> {
        let mut function = Function::new();
        let declaration = self.module.declarations().get_function_decl(id);
        function.signature = declaration.signature.clone();
        let mut builder = FunctionBuilder::new(&mut function, &mut self.scratch);
        let entry = builder.create_block();
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        builder.seal_block(entry);
        let arguments = builder.block_params(entry).to_vec();
        body(&mut self.module, &mut builder, &arguments);
        builder.seal_all_blocks();
        builder.finalize(self.module.target_config());

        self.waiting_instructions += function.dfg.num_insts();
        let name = name.to_owned();
        self.waiting.push(Built { id, name, function });
        if self.waiting_instructions >= MOST_WAITING {
            self.compile_waiting()?;
        }
        Ok(())
    }

    pub(super) fn stub(
        &mut self,
        signature: Signature,
        body: impl FnOnce(&mut FunctionBuilder, &[Value]),
    ) -> Result<FuncId, LoadError> {
        let id = self.declare(&signature)?;
        self.define(id, "stub", |_, builder, arguments| body(builder, arguments))?;
        Ok(id)
    }

    /// Makes all the functions ready to run.
    pub(super) fn finish(mut self) -> Result<JITModule, LoadError> {
        self.compile_waiting()?;
        let finalised = self.module.finalize_definitions();
        finalised.map_err(LoadError::native)?;
        Ok(self.module)
    }

    fn compile_waiting(&mut self) -> Result<(), LoadError> {
        let worth = std::mem::take(&mut self.waiting_instructions) / INSTRUCTIONS_PER_THREAD;
        let (isa, queue) = (self.module.isa(), Mutex::new(self.waiting.drain(..)));
        let work = || -> Result<Vec<Compiled>, LoadError> {
            let mut context = Context::new();
            std::iter::from_fn(|| lock(&queue).next())
                .map(|built| compile(isa, &mut context, built))
                .collect()
        };
        let mut compiled = std::thread::scope(|scope| {
            // If the system refuses a thread, the others do its part.
            let helpers: Vec<_> = (1..self.threads.min(worth))
                .flat_map(|_| std::thread::Builder::new().spawn_scoped(scope, work))
                .collect();
            let mut compiled = work()?;
            for helper in helpers {
                let crashed = |_| LoadError::native("the code generator failed");
                compiled.extend(helper.join().map_err(crashed)??);
            }
            Ok::<_, LoadError>(compiled)
        })?;
        drop(queue);
        compiled.sort_by_key(|function| function.id);
        compiled.iter().try_for_each(|f| {
            self.module
                .define_function_bytes(f.id, f.alignment, &f.bytes, &f.relocations)
                .map_err(LoadError::native)
        })
    }
}

fn compile(
    isa: &dyn TargetIsa,
    context: &mut Context,
    built: Built,
) -> Result<Compiled, LoadError> {
    let Built { id, name, function } = built;
    context.clear();
    context.func = function;
    context.set_disasm(tracing::enabled!(target: "occrun::native", tracing::Level::TRACE));
    let compiled = context.compile(isa, &mut ControlPlane::default());
    compiled.map_err(|error| LoadError::Native(format!("{:?}", error.inner)))?;
    let code = context.take_compiled_code();
    let code = code.ok_or_else(|| LoadError::native("the code generator gave nothing"))?;
    if let Some(listing) = &code.vcode {
        tracing::trace!(target: "occrun::native", "{id} of `{name}`:\n{listing}");
    }
    let relocations = code.buffer.relocs().iter();
    Ok(Compiled {
        id,
        alignment: u64::from(code.buffer.alignment).max(ALIGNMENT),
        bytes: code.code_buffer().to_vec(),
        relocations: relocations
            .map(|reloc| ModuleReloc::from_mach_reloc(reloc, &context.func, id))
            .collect(),
    })
}
