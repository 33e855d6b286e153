mod election;
mod log;
mod raft;
mod replication;

fn main() -> std::process::ExitCode {
    smrbench::Bench::new().with::<raft::Raft>().main()
}
