//! Tempo for smrbench.
