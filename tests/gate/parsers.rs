//! The fuzz targets on seeded mutations, so that they are built and run with every change.

#[path = "../fuzz/targets.rs"]
pub mod targets;

#[test]
fn each_parser_keeps_its_promises_on_damaged_input() {
    let mut random = fastrand::Rng::with_seed(1);
    for target in &targets::TARGETS {
        for seed in (target.seeds)() {
            for round in 0..200 {
                let mut input = seed.clone();
                for _ in 0..round % 4 {
                    let at = random.usize(..input.len());
                    match random.u8(..3) {
                        0 => input[at] = random.u8(..),
                        1 => input.insert(at, seed[random.usize(..seed.len())]),
                        _ => drop(input.remove(at)),
                    }
                }
                let outcome = std::panic::catch_unwind(|| (target.run)(&input));
                assert!(outcome.is_ok(), "{} fails on {}", target.name, input.escape_ascii());
            }
        }
    }
}
