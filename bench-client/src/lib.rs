//! The load generator of smrbench.
