//! Internal to occrun: reports, statistics, traces and drawings.
