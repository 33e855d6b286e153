//! Atlas for smrbench.
