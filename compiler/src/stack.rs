//! A stack on which passes may recurse over the tree.

use std::cell::Cell;

use crate::limits;

/// Address space only: a page is not backed by memory until it is touched.
const STACK_BYTES: usize = 256 << 20;

/// Under a limit on address space the stack is halved, up to this many times.
const HALVINGS: usize = 5;

thread_local! {
    static NESTING: Cell<usize> = const { Cell::new(limits::NESTING) };
}

/// How deep a tree this thread's stack has room for.
pub(crate) fn nesting() -> usize {
    NESTING.get()
}

/// Runs a pass on a stack that is deep enough for any tree within [`crate::limits::NESTING`].
/// If the system will not give that much, the parser's limit is lowered to match.
pub fn with_deep_stack<T: Send>(pass: impl FnOnce() -> T + Send) -> T {
    let mut pass = Some(pass);
    let mut run = |halvings: usize| {
        let outer = NESTING.replace(limits::NESTING >> halvings);
        let result = pass.take().expect("a pass runs once")();
        NESTING.set(outer);
        result
    };
    for halvings in 0..=HALVINGS {
        let bytes = STACK_BYTES >> halvings;
        // The pass needs room for its heap as well.
        let mut room = Vec::<u8>::new();
        if room.try_reserve_exact(2 * bytes).is_err() {
            continue;
        }
        drop(std::hint::black_box(room));
        let joined = std::thread::scope(|scope| {
            let thread = std::thread::Builder::new()
                .name("compiler".into())
                .stack_size(bytes);
            thread
                .spawn_scoped(scope, || run(halvings))
                .map(|thread| thread.join())
        });
        if let Ok(joined) = joined {
            return joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        }
    }
    run(HALVINGS + 1)
}
