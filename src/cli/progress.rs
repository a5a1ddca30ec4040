//! Work under way: a line that moves on a terminal, and a line now and then in a log.

use super::caller::Caller;
use crate::stage::{self, Listener};
use indicatif::{ProgressBar, ProgressStyle};
use std::{
    cell::Cell,
    fmt::Display,
    io::{Write, stderr},
    rc::Rc,
    time::Duration,
};

/// A log gets its first line after this long, and then the pauses grow with the time.
const FIRST_PAUSE: Duration = Duration::from_secs(10);

/// Shows a task, and the stages of any set-up within it, until it is dropped.
pub(super) struct Progress {
    line: Rc<Line>,
    outer: Option<Listener>,
}

struct Line {
    bar: ProgressBar,
    caller: Option<Rc<dyn Caller>>,
    /// When the next line is due, if standard error is a log.
    due: Cell<Option<Duration>>,
}

impl Progress {
    pub fn new(task: String, is_shown: bool, caller: Option<Rc<dyn Caller>>) -> Self {
        let bar = if is_shown { ProgressBar::new(100) } else { ProgressBar::hidden() }.with_prefix(task);
        let line = Rc::new(Line { due: Cell::new((is_shown && bar.is_hidden()).then_some(FIRST_PAUSE)), bar, caller });
        line.show(None, &"");
        if !line.bar.is_hidden() {
            line.bar.enable_steady_tick(Duration::from_millis(200));
        }
        let shared = Rc::clone(&line);
        Self { line, outer: stage::listen(Some(Rc::new(move |stage| shared.show(None, &stage)))) }
    }

    /// Shows how far the work is, from 0 to 1, and what it is doing.
    pub fn set(&self, share: f64, text: impl Display) {
        self.line.show(Some(share), &text);
    }

    /// Shows a relative residual on its way down to `tolerance`.
    pub fn iteration(&self, iteration: usize, residual: f64, tolerance: f64) {
        self.set(residual.ln() / tolerance.ln(), format_args!("iteration {iteration}, residual {residual:.1e}"));
    }
}

impl Line {
    /// Without a share, the work is as far as it was.
    fn show(&self, share: Option<f64>, text: &dyn Display) {
        let Self { bar, caller, due } = self;
        // Clamping would keep a NaN, and a zero's minus sign.
        let share = share.map(|share| if share > 0.0 { share.min(1.0) } else { 0.0 });
        share.inspect(|share| bar.set_position((100.0 * share) as u64));
        let share = share.unwrap_or(bar.position() as f64 / 100.0);
        caller.iter().for_each(|caller| caller.show_progress(&bar.prefix(), share, &text.to_string()));
        if !bar.is_hidden() {
            let template = format!(
                "{{spinner}} {{prefix}} {}{{wide_msg}} [{{elapsed}}]",
                if share > 0.0 { "{bar:12} " } else { "" }
            );
            bar.set_style(ProgressStyle::with_template(&template).expect("the template is valid"));
            bar.set_message(text.to_string());
        }
        let elapsed = bar.elapsed();
        if due.get().is_some_and(|due| elapsed >= due) {
            due.set(Some(elapsed + FIRST_PAUSE.max(elapsed / 8)));
            let _ = writeln!(stderr(), "{}: {text} [{} s]", bar.prefix(), elapsed.as_secs());
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        stage::listen(self.outer.take());
        self.line.bar.finish_and_clear();
    }
}
