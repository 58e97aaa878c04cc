//! Which instructions can suspend a process. The compiler and the VM must agree on this: the one
//! keeps few values alive across them, and the other saves those values in the frame.

use super::{FunctionId, Instruction};

enum Blocking {
    Never,
    /// It can if this function can.
    Like(FunctionId),
    /// It can, but it may also go on without giving other processes a turn.
    Sometimes,
    /// It can, and even when it need not wait it lets other processes in as a poll does.
    Polls,
}

impl Instruction {
    /// Whether the process may be suspended in it, given which functions may be.
    pub fn may_block(&self, callee_may_block: impl FnOnce(FunctionId) -> bool) -> bool {
        match self.blocking() {
            Blocking::Never => false,
            Blocking::Like(function) => callee_may_block(function),
            Blocking::Sometimes | Blocking::Polls => true,
        }
    }

    /// Whether the VM lets other processes in here, so that a loop around it needs no poll.
    pub fn polls(&self) -> bool {
        matches!(self.blocking(), Blocking::Polls)
    }

    /// It has no catch-all arm, so that a new instruction has to be classified.
    fn blocking(&self) -> Blocking {
        use Instruction as I;
        match self {
            I::Call { function, .. } => Blocking::Like(*function),
            I::Output { .. } | I::Input { .. } | I::AltWait { .. } | I::Yield { .. } => {
                Blocking::Polls
            }
            I::OutputBytes { .. }
            | I::InputBytes { .. }
            | I::Now { .. }
            | I::Delay { .. }
            | I::AltStart { .. }
            | I::Settle { .. }
            | I::Par { .. }
            | I::PlacedPar { .. }
            | I::MemoryMap { .. } => Blocking::Sometimes,
            I::Const { .. }
            | I::Copy { .. }
            | I::Unary { .. }
            | I::Binary { .. }
            | I::Checked { .. }
            | I::Compare { .. }
            | I::Select { .. }
            | I::Convert { .. }
            | I::Check { .. }
            | I::Load { .. }
            | I::Store { .. }
            | I::Move { .. }
            | I::Fill { .. }
            | I::Local { .. }
            | I::Outer { .. }
            | I::Constant { .. }
            | I::Intrinsic { .. }
            | I::Kernel { .. }
            | I::Ready { .. }
            | I::IsLink { .. }
            | I::Expect { .. }
            | I::Enable { .. }
            | I::EnableTimer { .. } => Blocking::Never,
        }
    }
}
