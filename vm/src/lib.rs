//! Native code, scheduler, channels and timers for occam bytecode.
