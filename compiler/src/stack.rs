//! A stack on which passes may recurse over the tree.

/// Runs a pass on a stack that is deep enough for any tree within [`crate::limits::NESTING`].
pub fn with_deep_stack<T: Send>(pass: impl FnOnce() -> T + Send) -> T {
    /// Address space only: a page is not backed by memory until it is touched.
    const STACK_BYTES: usize = 256 << 20;
    std::thread::scope(|scope| {
        std::thread::Builder::new()
            .name("compiler".into())
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, pass)
            .expect("the system can start one more thread")
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
