//! The figures and the report of smrbench.
