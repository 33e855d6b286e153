fn main() -> std::process::ExitCode {
    smrbench::Bench::new().main()
}
