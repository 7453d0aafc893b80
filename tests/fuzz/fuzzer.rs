//! Hands the target that `FUZZ_TARGET` names to libFuzzer. `run` builds and starts it.
#![no_main]

mod targets;

use std::sync::OnceLock;
use targets::{TARGETS, Target};

static TARGET: OnceLock<&Target> = OnceLock::new();

libfuzzer_sys::fuzz_target!(init: choose(), |input: &[u8]| (TARGET.get().unwrap().run)(input));

fn choose() {
    let name = std::env::var("FUZZ_TARGET").unwrap_or_default();
    let target = TARGETS.iter().find(|target| target.name == name).expect("FUZZ_TARGET names a target");
    if let Some(corpus) = std::env::var_os("FUZZ_CORPUS") {
        for (number, seed) in (target.seeds)().iter().enumerate() {
            std::fs::write(std::path::Path::new(&corpus).join(format!("seed-{number}")), seed).unwrap();
        }
    }
    TARGET.get_or_init(|| target);
}
