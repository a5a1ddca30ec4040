//! Damaged copies of an input, for the tests of parsers.

use std::{env, fs, path::Path, time::Instant};

fn mutate(bytes: &mut Vec<u8>, random: &mut fastrand::Rng) {
    const WORDS: [&[u8]; 10] =
        [b"-1", b"0", b"99999", b"18446744073709551615", b"2147483647", b"nan", b"\n", b"<", b"\"", b"\xc2\xb5"];
    // Headers lie near the start.
    let at = if random.bool() { random.usize(..=bytes.len()) } else { random.usize(..=bytes.len().min(400)) };
    let end = (at + random.usize(1..5)).min(bytes.len());
    match random.u8(..8) {
        0 => bytes.truncate(at),
        1 => drop(bytes.drain(at..end)),
        2 => drop(bytes.splice(at..end, WORDS[random.usize(..WORDS.len())].iter().copied())),
        3 => {
            let digit = bytes[at..].iter().position(u8::is_ascii_digit).map_or(at, |step| at + step);
            bytes.splice(digit..digit, WORDS[random.usize(..5)].iter().copied());
        }
        4 => bytes[at..end].fill([0, 0x7f, 0xff][random.usize(..3)]),
        _ => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte ^= 1 << random.u8(..8)),
    }
}

pub fn mutant(bytes: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    (0..random.usize(1..4)).for_each(|_| mutate(&mut bytes, random));
    bytes
}

/// The seconds and the seed of `make fuzz`, if that is running.
pub fn fuzzing() -> Option<(u64, u64)> {
    let setting = |name| env::var(name).ok()?.parse().ok();
    let (seconds, seed) = (setting("FUZZ_SECONDS")?, setting("FUZZ_SEED").unwrap_or(fastrand::u64(..)));
    println!("FUZZ_SEED={seed}");
    Some((seconds, seed))
}

/// The same thousand each time. Under `make fuzz` they are new ones, and go on for a twentieth of its time.
pub fn mutants(original: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let ((seconds, seed), started) = (fuzzing().unwrap_or((0, 7)), Instant::now());
    let mut random = fastrand::Rng::with_seed(seed);
    let rounds = (0..).take_while(move |&round| round < 1000 || (20 * started.elapsed()).as_secs() < seconds);
    rounds.map(move |_: u64| mutant(original, &mut random))
}

/// Some file systems wait for the disk when a file is truncated and rewritten, but not when it is new.
pub fn overwrite(file: &Path, bytes: &[u8]) {
    let _ = fs::remove_file(file);
    fs::write(file, bytes).unwrap();
}
