//! Damaged files must be read or refused, with no panic and no hang.

use super::formats::{read, samples};
use crate::{
    Error,
    error::catch,
    image::read::Request,
    parallel::Serial,
    testing::mutants::{fuzzing, mutant, overwrite},
};
use std::{
    collections::HashSet,
    fs,
    path::{Path, PathBuf},
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

/// A read of a few kilobytes that takes longer has hung.
const PATIENCE: Duration = Duration::from_secs(60);

/// A file to damage, and the sample of which it is the whole or a part.
struct Target {
    sample: PathBuf,
    file: PathBuf,
    request: Request,
    original: Vec<u8>,
}

fn targets(samples: Vec<(PathBuf, Request)>) -> Vec<Target> {
    let of_sample = |(sample, request): (PathBuf, Request)| {
        let listed = fs::read_dir(&sample).map(|entries| entries.map(|entry| entry.unwrap().path()).collect());
        let mut files = listed.unwrap_or(vec![sample.clone()]);
        files.sort();
        // Without a limit, a false header is believed until the data runs out.
        let request = Request { memory: Some(1e8), ..request };
        // A header and its data, or the two ends of a series.
        files.drain(1..files.len().max(2) - 1);
        files.into_iter().map(move |file| Target {
            original: fs::read(&file).unwrap(),
            sample: sample.clone(),
            file,
            request: request.clone(),
        })
    };
    samples.into_iter().flat_map(of_sample).collect()
}

impl Target {
    /// Reads the sample with `bytes` in the file's place. Alone, a slice's shape is not checked against the others'.
    fn try_with(&self, bytes: &[u8], is_alone: bool) -> Result<(), Error> {
        overwrite(&self.file, bytes);
        let outcome =
            catch(|| read(if is_alone { &self.file } else { &self.sample }, &self.request, &Serial).map(drop));
        overwrite(&self.file, &self.original);
        outcome
    }
}

#[test]
fn no_mutation_of_any_format_panics() {
    const ROUNDS: usize = 100;
    let (_folder, samples) = samples();
    let (targets, mut random, mut refusals) = (targets(samples), fastrand::Rng::with_seed(7), 0);
    for (target, round) in targets.iter().flat_map(|target| (0..ROUNDS).map(move |round| (target, round))) {
        match target.try_with(&mutant(&target.original, &mut random), round % 2 == 0) {
            Err(Error::Internal(panic)) => panic!("round {round} of {:?}: {panic}", target.file),
            outcome => refusals += usize::from(outcome.is_err()),
        }
    }
    assert!(refusals > targets.len() * ROUNDS / 3, "the mutations are too mild");
}

/// A mutant that draws a new message has reached new code, so it is kept to be mutated further.
#[test]
#[ignore = "`make fuzz` runs it"]
fn fuzz() {
    let (seconds, seed) = fuzzing().expect("FUZZ_SECONDS is set");
    let (folder, samples) = samples();
    // After a hang or an abort, the damaged file is still in its place.
    println!("the files are in {}", folder.path().display());
    let (pulse, pulses) = mpsc::channel::<PathBuf>();
    thread::spawn(move || {
        let mut last = PathBuf::new();
        loop {
            match pulses.recv_timeout(PATIENCE) {
                Ok(file) => last = file,
                Err(RecvTimeoutError::Timeout) => {
                    eprintln!("reading {} hangs", last.display());
                    std::process::exit(1);
                }
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    });

    let (targets, started, mut random) = (targets(samples), Instant::now(), fastrand::Rng::with_seed(seed));
    let mut corpus: Vec<_> = targets.iter().map(|target| vec![target.original.clone()]).collect();
    let (mut seen, mut failures, mut runs) = (HashSet::new(), Vec::new(), 0);
    while started.elapsed().as_secs() < seconds {
        let index = random.usize(..targets.len());
        let (target, kept) = (&targets[index], &mut corpus[index]);
        let parent = if random.bool() { 0 } else { random.usize(..kept.len()) };
        let bytes = mutant(&kept[parent], &mut random);
        pulse.send(target.file.clone()).unwrap();
        runs += 1;
        let Err(error) = target.try_with(&bytes, random.bool()) else { continue };
        // Numbers and quoted text come from the file, and say nothing of the code.
        let words: String = error.to_string().split('"').step_by(2).collect::<String>().replace(char::is_numeric, "");
        if let Error::Internal(panic) = error {
            if seen.insert((0, words)) {
                let name = format!("{}-{}", failures.len(), target.file.file_name().unwrap().display());
                let saved = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/fuzz").join(name);
                fs::create_dir_all(saved.parent().unwrap()).and_then(|()| fs::write(&saved, &bytes)).unwrap();
                failures.push(format!("{}: {panic}", saved.display()));
            }
        } else if kept.len() < 200 && seen.insert((index, words)) {
            kept.push(bytes);
        }
    }
    println!("{runs} mutants of {} files, of which {} were kept", targets.len(), seen.len());
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
