//! EPaxos for smrbench.
