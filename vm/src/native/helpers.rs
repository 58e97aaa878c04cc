//! The Rust functions that native code calls, and the stubs between the two.

use std::mem::offset_of;

use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{self, AbiParam, InstBuilder, MemFlagsData, Signature, Value};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::FunctionBuilder;
use cranelift_module::FuncId;

use super::LoadError;
use super::code::RETURN_TASK;
use super::module::Linker;
use crate::channel::{Channel, LinkId};
use crate::context::stack::{self, Exit};
use crate::context::{Context, Local};
use crate::frame::{Frame, Header};
use crate::level::Level;
use crate::rendezvous::Word;

pub(super) const CURRENT: i32 = (offset_of!(Context, local) + offset_of!(Local, current)) as i32;
pub(super) const ANSWER: i32 = (offset_of!(Context, local) + offset_of!(Local, answer)) as i32;

/// A helper for a rare path. It takes the context and two words, and gives the context to go on with.
type Rare = unsafe extern "C" fn(*const Context, u64, u64) -> *const Context;

unsafe extern "C" fn poll(context: *const Context, safepoint: u64, base: u64) -> *const Context {
    // SAFETY: native code passes its context.
    unsafe {
        stack::suspend(
            context,
            Exit::Polled {
                safepoint: safepoint as u32,
                base: base as usize,
            },
        )
    }
}

unsafe extern "C" fn link_ready(context: *const Context, channel: u64, _: u64) -> *const Context {
    // SAFETY: native code passes its context, whose machine outlives it.
    unsafe {
        let Local { links, debt, .. } = *(*context).local();
        let ready = match (Word::load(Channel::at(channel as usize).word()), links) {
            (Word::Link(link), Some(links)) => links.as_ref().is_ready(LinkId(link), debt),
            (word, _) => matches!(word, Word::Output(_)),
        };
        (*context).local().answer = ready.into();
    }
    context
}

/// `channel` has the number of clauses in its top byte.
unsafe extern "C" fn expect(context: *const Context, channel: u64, address: u64) -> *const Context {
    let (clauses, channel) = (channel >> 56, Channel::at((channel << 8 >> 8) as usize));
    // SAFETY: native code passes its context, and the address of that many clauses.
    unsafe {
        let acceptance = std::slice::from_raw_parts(address as *const u64, clauses as usize);
        if let (Some(links), Some(link)) = ((*context).local().links, channel.marked()) {
            links.as_ref().expect(link, acceptance);
        }
    }
    context
}

/// The running process has met one whose level is not listed. Gives the one that goes on.
pub(super) unsafe extern "C" fn wake_across(context: &Context, me: Frame, partner: Frame) -> Frame {
    // SAFETY: native code calls this only while its worker runs alone.
    unsafe { context.wake_across(me, partner) }
}

/// The queue of the running level is empty. Gives the first frame of the next one's, or zero.
pub(super) unsafe extern "C" fn next_level(context: &Context, emptied: &Level) -> usize {
    // SAFETY: native code calls this only while its worker runs alone.
    unsafe { context.next_level(emptied) }.map_or(0, Frame::address)
}

unsafe extern "C" fn grow_guards(context: *const Context, _: u64, _: u64) -> *const Context {
    // SAFETY: native code passes its context.
    unsafe { (*context).local().guards.grow() };
    context
}

/// Never returns: the worker throws the stack away.
pub(super) unsafe extern "C" fn fail(
    context: *const Context,
    safepoint: u64,
    base: usize,
    first: u64,
    second: u64,
    third: u64,
) {
    let exit = Exit::Failed {
        safepoint: safepoint as u32,
        base,
        values: [first, second, third],
    };
    // SAFETY: native code passes its context.
    unsafe { stack::suspend(context, exit) };
}

pub(super) unsafe extern "C" fn move_bytes(destination: *mut u8, source: *const u8, bytes: usize) {
    // SAFETY: the code has checked both ranges.
    unsafe { destination.copy_from(source, bytes) };
}

pub(super) unsafe extern "C" fn fill_bytes(destination: *mut u8, value: u64, bytes: usize) {
    // SAFETY: the code has checked the range.
    unsafe { destination.write_bytes(value as u8, bytes) };
}

pub(super) fn signature(
    convention: CallConv,
    parameters: &[ir::Type],
    results: &[ir::Type],
) -> Signature {
    let mut signature = Signature::new(convention);
    signature
        .params
        .extend(parameters.iter().copied().map(AbiParam::new));
    signature
        .returns
        .extend(results.iter().copied().map(AbiParam::new));
    signature
}

/// The signature of a piece of a blocking function: it takes the frame, and gives a return code.
pub(super) fn piece_signature() -> Signature {
    signature(CallConv::Tail, &[I64], &[I32])
}

/// Calls a Rust function of words, with the C calling convention. The result means something
/// only if the function has one.
pub(super) fn call_rust(
    builder: &mut FunctionBuilder,
    convention: CallConv,
    function: *const (),
    arguments: &[Value],
) -> Value {
    let parameters = vec![I64; arguments.len()];
    let signature = builder.import_signature(signature(convention, &parameters, &[I64]));
    let address = builder.ins().iconst(I64, function as i64);
    let call = builder.ins().call_indirect(signature, address, arguments);
    builder.inst_results(call)[0]
}

/// The stubs that an image's code shares.
#[derive(Clone, Copy)]
pub(super) struct Stubs {
    pub(super) enter: FuncId,
    pub(super) task: FuncId,
    pub(super) poll: FuncId,
    pub(super) link_ready: FuncId,
    pub(super) expect: FuncId,
    pub(super) grow_guards: FuncId,
}

impl Stubs {
    pub(super) fn define(linker: &mut Linker) -> Result<Stubs, LoadError> {
        let convention = linker.c_convention();
        let enter = linker.stub(
            signature(convention, &[I64, I64], &[I32]),
            |builder, arguments| {
                // Cranelift does not save the pinned register, but the C convention needs it kept.
                let saved = builder.ins().get_pinned_reg(I64);
                builder.ins().set_pinned_reg(arguments[0]);
                let offset = offset_of!(Header, resume) as i32;
                let code = builder
                    .ins()
                    .load(I64, MemFlagsData::trusted(), arguments[1], offset);
                let piece = builder.import_signature(piece_signature());
                let call = builder.ins().call_indirect(piece, code, &arguments[1..]);
                let result = builder.inst_results(call)[0];
                builder.ins().set_pinned_reg(saved);
                builder.ins().return_(&[result]);
            },
        )?;
        let task = linker.stub(piece_signature(), |builder, arguments| {
            let context = builder.ins().get_pinned_reg(I64);
            builder
                .ins()
                .store(MemFlagsData::trusted(), arguments[0], context, CURRENT);
            let code = builder.ins().iconst(I32, i64::from(RETURN_TASK));
            builder.ins().return_(&[code]);
        })?;
        // These keep every register, so that a call that is seldom made costs its loop nothing.
        let mut rare = |helper: Rare| {
            linker.stub(
                signature(CallConv::PreserveAll, &[I64, I64], &[]),
                |builder, arguments| {
                    let context = builder.ins().get_pinned_reg(I64);
                    let arguments = [context, arguments[0], arguments[1]];
                    let context = call_rust(builder, convention, helper as *const (), &arguments);
                    builder.ins().set_pinned_reg(context);
                    builder.ins().return_(&[]);
                },
            )
        };
        Ok(Stubs {
            enter,
            task,
            poll: rare(poll)?,
            link_ready: rare(link_ready)?,
            expect: rare(expect)?,
            grow_guards: rare(grow_guards)?,
        })
    }
}
