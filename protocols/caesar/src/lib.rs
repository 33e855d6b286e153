//! Caesar for smrbench.
