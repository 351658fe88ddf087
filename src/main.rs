fn main() -> std::process::ExitCode {
    jumpwatch::run_command_line()
}
