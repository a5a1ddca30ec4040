//! The `plmm` command.

fn main() -> std::process::ExitCode {
    plmm::cli::main()
}
