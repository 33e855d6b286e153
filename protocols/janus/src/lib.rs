//! Janus* for smrbench.
