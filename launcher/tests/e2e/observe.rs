//! Statistics, traces and reports.
