//! Compares state-machine replication protocols in a simulator, on a cluster or on EC2.
