fn main() -> std::process::ExitCode {
    git_http_gate::main()
}
