//! A subcommand's life under MPI: PETSc starts, the work runs, and a failure ends every rank with one message.

use super::console;
use crate::{
    Error, Result,
    error::catch,
    petsc::objects::{Runtime, World},
};
use mpi::{
    topology::SimpleCommunicator,
    traits::{Communicator, CommunicatorCollectives},
};
use std::{
    env,
    ffi::OsString,
    process::ExitCode,
    thread,
    time::{Duration, Instant},
};

/// How long a rank that has failed waits for the others, which may be stuck in a call that it never made.
const PATIENCE: Duration = Duration::from_secs(20);

/// How the names begin of the variables by which a launcher or a scheduler may make a process one rank of several.
const LAUNCHERS: [&str; 7] = ["PMI", "OMPI_COMM_", "MPI", "MV2_", "SLURM_", "PALS_", "ALPS_"];

/// As [`run`], for `work` that needs PETSc only for its ranks and its options. With neither, it is not started, which
/// would take as long as a small solve.
pub(super) fn run_lightly(words: &[String], is_json: bool, work: impl FnOnce() -> Result<()>) -> ExitCode {
    let is_launcher = |name: OsString| LAUNCHERS.iter().any(|start| name.to_string_lossy().starts_with(start));
    if !words.is_empty() || Runtime::may_find_options() || env::vars_os().any(|(name, _)| is_launcher(name)) {
        return run(words, is_json, work);
    }
    catch(work).map_or_else(|error| fail_before_start(&error), |()| ExitCode::SUCCESS)
}

/// Runs `work` on every rank, with PETSc started on `words`.
pub(super) fn run(words: &[String], is_json: bool, work: impl FnOnce() -> Result<()>) -> ExitCode {
    if is_json && let Err(error) = console::keep_stdout_for_json() {
        return fail_before_start(&Error::Host(format!("cannot keep standard output for the JSON: {error}")));
    }
    if launcher_rank().is_none() {
        start_alone();
    }
    let _runtime = match Runtime::start(words) {
        Ok(runtime) => runtime,
        Err(error) => return fail_before_start(&error),
    };
    let finish_line = SimpleCommunicator::world().duplicate();
    let outcome = catch(work);

    let (mut arrival, since) = (finish_line.immediate_barrier(), Instant::now());
    while let Err(waiting) = arrival.test() {
        arrival = waiting;
        if let (Err(error), true) = (&outcome, since.elapsed() > PATIENCE) {
            console::fail(error);
            finish_line.abort(status(error).into());
        }
        thread::sleep(Duration::from_millis(1));
    }
    let Err(error) = World.agree(outcome) else { return ExitCode::SUCCESS };
    if World.rank() == 0 {
        console::fail(&error);
    }
    ExitCode::from(status(&error))
}

pub(super) fn fail_before_start(error: &Error) -> ExitCode {
    before_start(status(error), || console::fail(error))
}

/// Ends a run in which MPI has not started, with a message from the first rank alone.
pub(super) fn before_start(status: u8, message: impl FnOnce()) -> ExitCode {
    if launcher_rank().is_none_or(|rank| rank == "0") {
        message();
    } else if status != 0 {
        // The launcher kills every rank as soon as one fails, so let the first one speak.
        thread::sleep(Duration::from_secs(1));
    }
    ExitCode::from(status)
}

/// This process's rank, if a launcher started it.
fn launcher_rank() -> Option<String> {
    ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"].into_iter().find_map(|name| env::var(name).ok())
}

/// Spares a lone process Open MPI's daemon and its search for networks, which take longer than a small solve.
fn start_alone() {
    // Such processes would all share one folder, which one of them may remove while another is starting.
    let base = env::var_os("OMPI_MCA_orte_tmpdir_base").map_or_else(env::temp_dir, Into::into);
    let folder = base.join(format!("ompi.plmm.{}.{:08x}", std::process::id(), fastrand::u32(..)));
    for (name, value) in [
        ("OMPI_MCA_ess_singleton_isolated", "1".as_ref()),
        ("OMPI_MCA_pml", "ob1".as_ref()),
        ("OMPI_MCA_orte_top_session_dir", folder.as_os_str()),
    ] {
        if env::var_os(name).is_none() {
            // SAFETY: the command has started no other thread yet.
            unsafe { env::set_var(name, value) };
        }
    }
}

fn status(error: &Error) -> u8 {
    match error {
        Error::Input(_) | Error::Memory(_) => 2,
        Error::NotConverged(_) | Error::Numerical(_) => 3,
        Error::Host(_) | Error::Internal(_) => 1,
    }
}
