//! Scheduling: fairness, priority and threads.
