//! Translates the instruction that runs a kernel, and gives the kernel its own function.

use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, StackSlotData, StackSlotKind, Value};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Module};
use occrun_proto::bytecode::{Kernel, Reg, Type};

use super::helpers::signature;
use super::translate::Translator;
use crate::kernel::{self, Width, portable};

/// The code's constants are aligned to a whole vector.
const ALIGNMENT: u64 = 64;

/// Compiles a kernel, and gives its function and where in that it is entered. It is no error to give
/// nothing, since the scalar loop can do every trip.
fn define(module: &mut JITModule, kernel: &Kernel, width: Width) -> Option<(FuncId, usize)> {
    let program = Some(kernel::legalise(kernel, width)).filter(kernel::is_wanted)?;
    let signature = signature(module.isa().default_call_conv(), &[I64], &[]);
    let id = module.declare_anonymous_function(&signature).ok()?;
    let (defined, entry) = if width == Width::Portable {
        let (mut context, mut scratch) = (module.make_context(), FunctionBuilderContext::new());
        context.func.signature = signature;
        let mut builder = FunctionBuilder::new(&mut context.func, &mut scratch);
        let start = builder.create_block();
        builder.append_block_params_for_function_params(start);
        builder.switch_to_block(start);
        let words = builder.block_params(start)[0];
        portable::translate(&program, &mut builder, words);
        builder.seal_all_blocks();
        builder.finalize(module.target_config());
        (module.define_function(id, &mut context), 0)
    } else {
        let code = kernel::assemble(&program)?;
        (
            module.define_function_bytes(id, ALIGNMENT, &code.bytes, &[]),
            code.entry,
        )
    };
    let (lanes, bits) = (program.lanes(), 8 * width.bytes());
    match &defined {
        Ok(()) => tracing::debug!(target: "occrun::kernel", "{lanes} lanes in {bits} bits"),
        Err(error) => tracing::warn!(target: "occrun::kernel", "a loop has no vectors: {error:?}"),
    }
    defined.ok().map(|()| (id, entry))
}

impl Translator<'_, '_> {
    pub(super) fn kernel(&mut self, kernel: &Kernel, arguments: &[Reg], results: &[Reg]) {
        let values = self.read_all(arguments);
        let width = kernel::chosen_width().ok().flatten();
        let Some((id, entry)) = width.and_then(|width| define(self.module, kernel, width)) else {
            let none = self.builder.ins().iconst(I32, 0);
            self.write(results[0], none);
            for (carry, &result) in kernel.carried.iter().zip(&results[1..]) {
                self.write(result, values[carry.initial as usize]);
            }
            return;
        };
        let words = self.kernel_words(arguments.len().max(results.len()));
        for ((value, ty), position) in values.into_iter().zip(&kernel.parameters).zip(0..) {
            let word = match ty {
                Type::I16 | Type::I32 => self.builder.ins().sextend(I64, value),
                _ => self.bits_of(value),
            };
            self.put(word, words, 8 * position);
        }
        let function = self.function(id);
        let signature = self.builder.func.dfg.ext_funcs[function].signature;
        let start = self.builder.ins().func_addr(I64, function);
        let entry = self.builder.ins().iadd_imm_s(start, entry as i64);
        self.builder.ins().call_indirect(signature, entry, &[words]);
        for (&result, position) in results.iter().zip(0..) {
            let value = self.get(self.type_of(result), words, 8 * position);
            self.write(result, value);
        }
    }

    /// The address of room for this many words, which all the kernels of a piece share.
    fn kernel_words(&mut self, count: usize) -> Value {
        let empty = StackSlotData::new(StackSlotKind::ExplicitSlot, 0, 3);
        let create = || self.builder.create_sized_stack_slot(empty);
        let slot = *self.kernel_words.get_or_insert_with(create);
        let size = &mut self.builder.func.sized_stack_slots[slot].size;
        *size = (*size).max(8 * count as u32);
        self.builder.ins().stack_addr(I64, slot, 0)
    }
}
