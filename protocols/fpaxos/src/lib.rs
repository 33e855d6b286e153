//! Flexible Paxos for smrbench.
